"""The commands that run cameras and models: one module for each."""
