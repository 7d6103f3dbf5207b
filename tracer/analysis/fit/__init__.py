"""The five single-diode parameters of a measured curve, at the least-squares optimum."""

from tracer.analysis.fit.batch import fit_curve, fit_curves

__all__ = ["fit_curve", "fit_curves"]
