"""Agent and worker on a virtual clock, with their work charged from a cost table."""
