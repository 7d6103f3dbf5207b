"""STC power and the five parameters over time: degradation rates and step changes."""

from tracer.analysis.trends.history import Trend, TrendInput, trend_rows, trends

__all__ = ["Trend", "TrendInput", "trend_rows", "trends"]
