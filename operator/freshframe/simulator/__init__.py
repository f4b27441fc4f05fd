"""Runs the planner over many slots of capacity traces, and checks its models frame by frame."""
