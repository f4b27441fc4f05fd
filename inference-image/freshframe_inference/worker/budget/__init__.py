"""What the worker spends, and what it may."""
