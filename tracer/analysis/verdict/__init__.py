"""The verdict on a module: `judge` turns its `ModuleHistory` into a level and plain words."""

from tracer.analysis.levels import LEVELS
from tracer.analysis.verdict.history import ModuleHistory
from tracer.analysis.verdict.rules import Verdict, judge

__all__ = ["LEVELS", "ModuleHistory", "Verdict", "judge"]
