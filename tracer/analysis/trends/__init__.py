"""STC power and the five parameters over time: their rates and their sudden changes."""

from tracer.analysis.trends.history import Change, History, Rate, Trend, trends

__all__ = ["Change", "History", "Rate", "Trend", "trends"]
