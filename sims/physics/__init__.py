"""The light, and the modules in it."""
