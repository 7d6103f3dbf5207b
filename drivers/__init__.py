"""Drivers for loads, SMUs, sensors and switches. Internal: import from `tracer` instead."""
