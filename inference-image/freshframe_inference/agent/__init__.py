"""The agent: holds one camera, and sends its worker the newest frame at the agreed pace."""
