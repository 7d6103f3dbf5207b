"""A module's past: which sweeps, with which annotations, under which model, in which zone."""

from tracer.history.store import History

__all__ = ["History"]
