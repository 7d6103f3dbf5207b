"""Modules whose true curves come from pvlib, and sweeps of them."""

import numpy as np
from pvlib.pvsystem import calcparams_desoto, calcparams_pvsyst

from tracer.analysis.sweep import Sweep
from tracer.physics.datasheet import Datasheet
from tracer.physics.diode import ParamArrays
from tracer.physics.model import Choices, build_model

# Technology: cells, pvlib's law, and that law's arguments after G and T.
TRUTHS = {
    "mono-si": (60, calcparams_desoto, (0.005, 1.5415, 10.004, 2.8e-11, 600, 0.25)),
    "multi-si": (72, calcparams_pvsyst, (0.004, 1.05, -4e-4, 9.5, 2e-10, 400, 1600, 0.35, 72)),
    "cdte": (116, calcparams_pvsyst, (7e-4, 1.5, 8e-4, 1.85, 5e-9, 2500, 3e4, 4.5, 116, 5.5, 1.5)),
    "cigs": (100, calcparams_pvsyst, (2e-4, 1.6, 0, 2.2, 2e-7, 600, 2400, 3.5, 100, 5.5, 1.15)),
    "a-si": (100, calcparams_pvsyst, (1e-3, 2.2, 3e-3, 1.3, 2e-7, 500, 6000, 10, 100, 3, 1.7)),
}


def true_params(irradiance, temperature, technology="mono-si"):
    _, law, arguments = TRUTHS[technology]
    light, heat = np.asarray(irradiance, dtype=float), np.asarray(temperature, dtype=float)
    return ParamArrays(*np.broadcast_arrays(*law(light, heat, *arguments)))


def datasheet_model(technology="mono-si", flattering=False):
    """A flattering datasheet is 6 % high in power, 40 % out in α and 10 % out in β."""
    cool, stc, warm = true_params(1000, [24, 25, 26], technology).key_points().T
    values = np.append(stc, (warm - cool)[:2] / 2)
    if flattering:
        values *= [1.03, 1.015, 1.03, 1.03, 1.061, 1.4, 1.1]
    sheet = Datasheet(TRUTHS[technology][0], *values.tolist(), technology=technology)
    return build_model(technology, sheet, Choices())


def trace(params, irradiance, temperature, seed=0):
    """A sweep of one curve with a little noise, labelled with the conditions given."""
    voltage = np.linspace(0, float(params.voltage(0.0)), 60)
    noise = np.random.default_rng(seed).normal(0, 3e-4 * params.photocurrent, 60)
    conditions = {"irradiance": float(irradiance), "cell_temperature": float(temperature)}
    return Sweep(voltage, params.current(voltage) + noise, **conditions)
