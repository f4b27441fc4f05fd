"""The planner against the best fixed setting, on one site of unlike cameras, by their labels."""
