"""From decisions to orders for the runtime and statuses for users. No I/O."""
