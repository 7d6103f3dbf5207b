"""A module against a control beside it: yield gain, soiling and degradation, with no sensor.

sweeps → pairs → daily ratios → cleanings → soiling, degradation
log, or else pairs → energy → gain
"""

from tracer.analysis.comparison.result import Comparison, compare_modules

__all__ = ["Comparison", "compare_modules"]
