"""What is wrong with the module: findings, the split of the lost power, and sensor checks."""

from tracer.analysis.diagnose.batch import diagnose
from tracer.analysis.diagnose.wording import TITLES

__all__ = ["TITLES", "diagnose"]
