"""Talking SCPI through PyVISA."""
