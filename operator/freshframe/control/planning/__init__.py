"""From states to decisions: admission of agents, and each pool's plan. No I/O."""
