"""Instruments that answer their vendors' wire protocols."""
