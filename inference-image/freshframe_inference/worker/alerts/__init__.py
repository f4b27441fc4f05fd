"""Runs a stream's alert rules, and sees their alerts delivered."""
