"""STC power and the five parameters over time: degradation rates and step changes."""

from tracer.analysis.trends.history import History, Trend, trends

__all__ = ["History", "Trend", "trends"]
