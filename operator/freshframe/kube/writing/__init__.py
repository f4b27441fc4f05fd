"""From orders and statuses to calls on the API server."""
