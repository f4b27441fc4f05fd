"""The parts of the soak: its streams, its faults, what goes on beside them, and its record."""
