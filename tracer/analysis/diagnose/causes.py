"""Which faults explain a sweep's losses.

A fault adds a pattern to the five losses. The answer is the set of faults with the lowest χ² after
a price for each, so a fault is named only where the errors of sensors, model and fit cannot stand
in for it.
"""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from tracer.analysis.agreement import measured_band
from tracer.physics.diode import Array
from tracer.physics.mounting import SensorAgreement

CODES = ("low_current", "low_voltage", "round_knee", "series_resistance", "shunt")  # as the losses
PATTERNS = [
    ("low_current", (1, 0, 0, 0, 0)),
    ("low_voltage", (0, 1, 0, 0, 0)),
    ("round_knee", (0, 0, 1, 0, 0)),
    # A second diode, mild or strong, takes voltage too, and the fit takes some of it for a shunt.
    ("round_knee", (0, 0.25, 0.7, -0.05, 0.1)),
    ("round_knee", (0, 0.5, 0.5, 0, 0)),
    ("series_resistance", (0, 0, 0, 1, 0)),
    ("shunt", (0, 0, 0, 0, 1)),
]

FIRST_COVERAGE = 2.6  # standard deviations; 0.5 % of a normal distribution lies beyond, on one side
FURTHER_COVERAGE = 3.5  # for each fault after the first
MIN_COST = 0.03  # of the power: less is not worth a visit, however sure
MIN_SHOWN = 0.025  # of the power, missing in fact; a module may have been a little above its file
MIN_OWN_LOSS = 0.005  # a fault must show in the loss it is named for, not only in the others
MAX_GAIN = 2.0  # standard deviations; more current or voltage than that is a sensor's doing

# A large loss is not split exactly: row k is the error in each loss, as a share of loss k.
SPILL = np.array(
    [
        [0, 0.02, 0.02, 0.02, 0.03],
        [0, 0, 0.04, 0.04, 0.04],
        [0, 0.15, 0, 0.08, 0.08],
        [0.02, 0.02, 0.08, 0, 0.08],
        [0.02, 0.05, 0.08, 0.08, 0],
    ]
)


def faults_in(
    losses: Array, covariance: Array, withheld: Sequence[frozenset[str]]
) -> dict[int, dict[str, float]]:
    """For each row with a fault, the share of the power that each fault costs, by its code.

    `losses` has a row for each sweep: the logarithm of the power before and after each cause.
    """
    masks = {codes: [code in codes for code in CODES] for codes in set(withheld)}
    hidden = np.array([masks[codes] for codes in withheld])
    spread = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    losses = np.where(hidden, 0.0, losses)
    losses[:, :2] = np.maximum(losses[:, :2], -MAX_GAIN * spread[:, :2])
    extra = np.maximum(losses, 0) ** 2 @ SPILL**2 + hidden  # a hidden loss could be of any size
    precision = np.linalg.inv(covariance + extra[:, None] * np.eye(5))
    pull = (precision @ losses[..., None])[..., 0]
    unexplained = (pull * losses).sum(axis=1)

    faults: dict[int, dict[str, float]] = {}
    best = unexplained.copy()
    # Where the module gives its expected power, even a first fault needs the stronger evidence.
    first = np.where(losses.sum(axis=1) > 0, FIRST_COVERAGE, FURTHER_COVERAGE)
    for count in range(1, len(CODES) + 1):
        price = first**2 + (count - 1) * FURTHER_COVERAGE**2
        rows = np.flatnonzero(best > price)
        for chosen in combinations(PATTERNS, count) if len(rows) else ():
            codes = [code for code, _ in chosen]
            if len(set(codes)) < count:
                continue
            sizes, gain = _sizes(np.array([p for _, p in chosen]), precision[rows], pull[rows])
            own = losses[rows][:, [CODES.index(code) for code in codes]]
            score = unexplained[rows] - gain + price[rows]
            wins = (score < best[rows]) & ((sizes > MIN_COST) & (own > MIN_OWN_LOSS)).all(axis=1)
            best[rows[wins]] = score[wins]
            for row, costs in zip(rows[wins].tolist(), -np.expm1(-sizes[wins]), strict=True):
                faults[row] = dict(zip(codes, costs.tolist(), strict=True))
    return faults


def _sizes(patterns: Array, precision: Array, pull: Array) -> tuple[Array, Array]:
    """Generalised least squares: each pattern's size, and the fall in χ² from them all."""
    toward = patterns @ pull[..., None]
    sizes = np.linalg.solve(patterns @ precision @ patterns.T, toward)
    return np.asarray(sizes[..., 0], dtype=float), (sizes * toward).sum(axis=(1, 2))


def shown_by_power(faults: dict[str, float], losses: Array) -> dict[str, float]:
    """Those of one sweep's faults that its power bears out, at no more than the cost it shows.

    Voltage and shape are judged at the Isc-implied irradiance, so that an irradiance sensor can
    neither hide their loss nor lend them one. A shape is judged at the module's own Voc too.
    """
    current, voltage, *shape = losses.tolist()
    most = dict.fromkeys(CODES, max(voltage, 0) + sum(shape))
    most["low_voltage"] = voltage + min(sum(shape), 0)
    most["low_current"] = current + min(voltage + sum(shape), 0)
    shown = {code: -math.expm1(-max(most[code], 0)) for code in faults}
    return {
        code: shown[code] if code == "low_current" else min(cost, shown[code])
        for code, cost in faults.items()
        if shown[code] > MIN_SHOWN
    }


def least_soiling(learnt: SensorAgreement, irradiance: Sequence[float]) -> list[float]:
    """The share of the current that must be missing for a finding, over all hours together."""
    band = measured_band(learnt, np.full(len(irradiance), np.nan), np.array(irradiance))
    return list(-np.expm1(band.lowest - np.maximum(FIRST_COVERAGE * band.below, MIN_COST)))
