"""Irradiance and temperature sensors."""
