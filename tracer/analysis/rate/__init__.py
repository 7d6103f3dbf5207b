"""Rate a module at STC from its outdoor sweeps."""

from tracer.analysis.rate.matrix import Node
from tracer.analysis.rate.rating import Rating, rate

__all__ = ["Node", "Rating", "rate"]
