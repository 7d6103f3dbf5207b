"""STC power and the five parameters over time: degradation rates and step changes."""

from tracer.analysis.trends.history import Change, DegradationRate, History, Trend, trends

__all__ = ["Change", "DegradationRate", "History", "Trend", "trends"]
