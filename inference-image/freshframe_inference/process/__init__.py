"""What every program needs of its machine: logs, sockets, signals and metrics."""
