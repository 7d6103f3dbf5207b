"""The bench: its file, one sweep, safety and the schedule."""
