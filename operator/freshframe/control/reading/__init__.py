"""Takes in what workers report, and what a spec names."""
