"""How a sound module's losses scatter, because of the sensors, the model and the fit.

Each source of error moves the five losses (photocurrent, voltage, knee, series, shunt; shares of
the power) in a pattern of its own. Every figure is a standard uncertainty.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from operator import itemgetter

import numpy as np

from tracer.analysis.agreement import CURRENT_SIGMA
from tracer.analysis.diagnose.losses import LossSplit
from tracer.analysis.record import Record
from tracer.physics.diode import STC_TEMPERATURE, Array, thermal_voltage
from tracer.physics.model import ModuleModel
from tracer.quantities import PARAMETERS

# Sensors. The irradiance sensor's scatter comes from `agreement`.
TEMPERATURE = 2.0  # K: the sensor, and the step from back sheet to cell
DOUBTFUL_TEMPERATURE = {
    "temperature_from_air": 7.0,
    "no_temperature": 8.0,  # beyond the range that a cell can have, if Voc implies that
    "temperature_spread": 12.0,
    "temperature_sensor_fault": 12.0,
}
DRIFT_LEFT = 0.3  # of the irradiance drift, after its correction

# The datasheet and its translation
VOLTAGE_SIGMA = 0.01
FILL_FACTOR = 0.005  # through each of knee, series and shunt
ALPHA = 0.0002  # 1/K
BETA = 0.1  # of β
IDEALITY = 0.15  # of a, which the datasheet's three points leave open
FILL_FACTOR_PER_KELVIN = 0.00015
FILL_FACTOR_PER_DIMMING = 0.005  # for each factor e of irradiance
CALIBRATION_LEAVES = 0.5  # of the errors in Voc and a. Those that grow away from STC stay whole
WEAKEST_RATED = 0.2  # suns; below it datasheets say nothing, and the error grows faster
USUAL_FILL_FACTOR = 0.75  # the model's errors grow with 1 − FF: thin films are less well known
LOWEST_CELL_VOLTAGE = 0.58  # V; a bound on the cell count, which half-cut modules often double

# In place of the fit's errors, where shade has spoilt it. A tenth of G costs 2.3·a of Voc.
UNEVEN_IRRADIANCE = (0.01, 0.04, 0.0, 0.05, 0.0)

MEASURED_ISC = 0.003  # in place of the fit's error in IL, where a small step has bent it

KNEE_PER_IDEALITY = 0.17  # −d(ln Pmp)/d(ln a) at constant Voc, for Voc near 22·a
POWER_PER_VOLTAGE = 1.2  # d(ln Pmp)/d(ln Voc) at constant a

_OPEN = dict.fromkeys(PARAMETERS, (0.0, np.inf))

Pattern = tuple[Array | float, ...]


def covariances(
    records: Sequence[Record],
    split: LossSplit,
    model: ModuleModel,
    *,
    g_sigma: Array,
    fitted: Sequence[bool],
    small_step: Array,
) -> Array:
    """A 5 × 5 covariance of each sweep's losses.

    `g_sigma` is the irradiance sensor's scatter. `fitted` is False for a stand-in.
    `small_step` is the cost of a step that is no finding, which the fit takes for a shunt or a
    rounder knee.
    """
    readings = [(r.cell_temperature, r.drift_percent or 0.0) for r in records]
    temperature, drift = np.array(readings, dtype=float).T
    kelvin = np.array([_temperature_error(record.flags) for record in records])
    sheet = model.datasheet
    suns = np.asarray(split.actual.photocurrent) / sheet.i_sc
    beta = POWER_PER_VOLTAGE * abs(sheet.beta_voc) / sheet.v_oc
    fit_errors = np.where(fitted, _fit_errors(records, split), np.array(UNEVEN_IRRADIANCE)[:, None])
    fit_errors[0] = np.where(small_step > 0, np.minimum(fit_errors[0], MEASURED_ISC), fit_errors[0])
    sources = [
        *_sensors(g_sigma, kelvin, drift / 100, beta),
        *_model(suns, temperature - STC_TEMPERATURE, beta, model),
        *_fit(*fit_errors),
        (0, 0, -0.3 * small_step, 0, 0.7 * small_step),
        (0, 0, 0.7 * small_step, -0.3 * small_step, 0),
    ]
    patterns = np.zeros((len(records), len(sources), 5))
    for row, source in enumerate(sources):
        for column, effect in enumerate(source):
            patterns[:, row, column] = effect
    return np.asarray(patterns.swapaxes(1, 2) @ patterns)


def _sensors(g_sigma: Array, kelvin: Array, drift: Array, beta: float) -> list[Pattern]:
    return [
        (g_sigma, 0, 0, 0, 0),
        (0, beta * kelvin, KNEE_PER_IDEALITY * kelvin / 300, 0, 0),
        (DRIFT_LEFT * drift, 0, 0, 0, -DRIFT_LEFT * drift),
    ]


def _model(suns: Array, warming: Array, beta: float, model: ModuleModel) -> list[Pattern]:
    sheet, own = model.datasheet, model.sensor_agreement is not None
    too_square, left = (0.0, CALIBRATION_LEAVES) if own else (_too_square(model), 1.0)
    softness = (1 - sheet.fill_factor) / (1 - USUAL_FILL_FACTOR)
    dimming = -np.log(suns)
    thermal, dusk = FILL_FACTOR_PER_KELVIN * warming, FILL_FACTOR_PER_DIMMING * dimming
    unrated = np.maximum(dimming / np.log(1 / WEAKEST_RATED), 1) ** 2
    dusk = dusk * unrated
    knee = KNEE_PER_IDEALITY * np.hypot(left * IDEALITY * softness * unrated, too_square)
    current = 0.0 if own else CURRENT_SIGMA  # the agreement with the sensor holds it
    return [
        # With a larger a, the same three points need less Rs and less shunt. That leaves the power
        # at STC alone, but not at low irradiance, where Rs matters less and Voc falls faster.
        (0, 0.2 * dimming * knee, knee, -0.8 * suns * knee, -0.15 * knee),
        (current, 0, -CURRENT_SIGMA, 0, 0),  # a datasheet is surer of Pmp than of Isc
        (softness * np.hypot(current, ALPHA * warming), 0, 0, 0, 0),
        (0, softness * np.hypot(left * VOLTAGE_SIGMA, BETA * beta * warming), 0, 0, 0),
        (0, 0, softness * np.sqrt(FILL_FACTOR**2 + thermal**2 + dusk**2), 0, 0),
        # Real cells lose fill factor at low irradiance in ways that a fit takes for more Rs.
        (0, 0, 0, softness * np.hypot(suns * np.hypot(FILL_FACTOR, thermal), dusk), 0),
        (0, 0, 0, 0, softness * np.hypot(FILL_FACTOR, dusk)),
    ]


def _too_square(model: ModuleModel) -> float:
    """The share by which a falls short of an ideal diode's: the datasheet's Imp is too high."""
    sheet = model.datasheet
    cells = min(sheet.cells_in_series, sheet.v_oc / LOWEST_CELL_VOLTAGE)
    return max(1 - model.stc.nNsVth / (cells * thermal_voltage(STC_TEMPERATURE)), 0.0)


def _fit(
    photocurrent: Array, voltage: Array, knee: Array, series: Array, shunt: Array
) -> list[Pattern]:
    """In a fit, a trades against Rs and Rsh; a share of each one's error is its own."""
    return [
        (photocurrent, 0, 0, 0, 0),
        (0, voltage, 0, 0, 0),
        (0, 0, knee, -0.9 * series, -0.6 * shunt),
        (0, 0, 0, 0.3 * series, 0),
        (0, 0, 0, 0, 0.8 * shunt),
    ]


@lru_cache(maxsize=256)
def _temperature_error(flags: tuple[str, ...]) -> float:
    return max([TEMPERATURE, *(DOUBTFUL_TEMPERATURE.get(flag, 0.0) for flag in flags)])


def _fit_errors(records: Sequence[Record], split: LossSplit) -> Array:
    """The fit's 95 % intervals as standard uncertainties of the five losses; at most 1."""
    ends = itemgetter("photocurrent", "nNsVth", "resistance_series", "resistance_shunt")
    flat = chain.from_iterable(chain.from_iterable(ends(r.intervals or _OPEN) for r in records))
    il, a, rs, rsh = np.fromiter(flat, dtype=float).reshape(-1, 4, 2).transpose(1, 2, 0)
    fit = split.actual
    with np.errstate(all="ignore"):
        ohms = split.power[-1] / (0.9 * fit.photocurrent) ** 2  # about Vmp/Imp
        widths = [
            (il[1] - il[0]) / fit.photocurrent,
            np.zeros(len(records)),
            KNEE_PER_IDEALITY * (a[1] - a[0]) / fit.nNsVth,
            (rs[1] - rs[0]) / ohms,
            ohms * (1 / rsh[0] - 1 / rsh[1]),
        ]
    return np.asarray(np.fmin(np.array(widths) / 4, 1.0))
