"""Where results and events wait for their readers."""
