"""What the controller learns over time, as parts of its state."""
