"""Relay multiplexers."""
