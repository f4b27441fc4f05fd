"""Our solver for one slot's problem, the paper's P2."""
