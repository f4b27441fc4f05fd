"""What every program needs of its machine: logs, sockets, HTTP, signals and metrics."""
