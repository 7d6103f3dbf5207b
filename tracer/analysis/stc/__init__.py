"""Measured curves, translated to standard test conditions."""

from tracer.analysis.stc.translate import to_stc

__all__ = ["to_stc"]
