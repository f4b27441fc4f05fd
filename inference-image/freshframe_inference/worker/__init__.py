"""The worker: serves one stream under its assignment, and learns what its variants are worth."""
