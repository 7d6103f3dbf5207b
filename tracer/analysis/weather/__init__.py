"""Conditions from a logger's table: joined to sweeps by time, and the check of the two clocks."""
