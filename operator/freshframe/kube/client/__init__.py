"""Talks to the API server: calls, watches and the Lease."""
