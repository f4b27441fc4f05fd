"""The runtime for one machine: nodes are budgets, and workers and agents are processes."""
