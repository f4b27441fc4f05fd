"""The worker's routes, and who may use them."""
