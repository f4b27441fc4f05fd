"""What an agent and its worker exchange."""
