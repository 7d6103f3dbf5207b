"""The default method, and the coefficients of our law from a datasheet alone."""

from dataclasses import astuple

from tracer.physics.coefficients import Coefficients
from tracer.physics.datasheet import Datasheet
from tracer.physics.diode import Params
from tracer.physics.three_points import peaked, softest


def auto(d: Datasheet, ideality: float | None = None) -> Params:
    """The curve through all three points."""
    if ideality is not None:
        return peaked(d, ideality * d.thermal_voltage)
    return peaked(d, min(d.v_oc / 21, 0.97 * softest(d)))


def auto_coefficients(d: Datasheet, stc: Params) -> Coefficients:
    """Our law around `stc`."""
    return Coefficients(*astuple(stc), d.alpha_sc / d.i_sc, d.beta_voc / d.v_oc, 0.5)
