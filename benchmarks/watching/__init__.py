"""Results against human labels, and what they cost, on a busy, a far and a quiet scene."""
