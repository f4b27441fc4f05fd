"""What the worker learns of its scene and its options."""
