"""The live path, from what the agent sends to a result."""
