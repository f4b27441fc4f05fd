"""From tracked objects to events and steady counts, and where both are kept for a while."""
