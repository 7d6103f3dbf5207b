"""Read I-V curves from files as people and instruments save them."""

from tracer.storage.curves.options import ReadOptions
from tracer.storage.curves.reader import read_curves

__all__ = ["ReadOptions", "read_curves"]
