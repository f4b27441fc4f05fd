"""From frames to tracks and events. Pure: time is an argument."""
