"""Short clips of what a camera has just shown."""
