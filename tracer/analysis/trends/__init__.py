"""STC power and the five parameters over time: degradation rates and step changes."""

from tracer.analysis.trends.history import Trend, TrendInput, trends

__all__ = ["Trend", "TrendInput", "trends"]
