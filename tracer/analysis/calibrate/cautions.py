"""What a user should know before trusting a calibration."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from tracer.analysis.calibrate.level import Sky, at_implied_g, brightest
from tracer.analysis.diagnose import TITLES
from tracer.analysis.observations import Observations
from tracer.analysis.record import Record
from tracer.analysis.robust import sigma_about_zero
from tracer.analysis.stc.translate import LONG_IRRADIANCE
from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE
from tracer.physics.model import CALIBRATED, ModuleModel

FAR_KELVIN = 15.0
POOR_SENSOR, POOR_MODEL = 3.0, 1.5  # % RMS error in Pmp, at the measured and the implied G
BELOW_DATASHEET = 6.0  # % of the power: more than a maker's tolerance and a sensor's gain explain
CHANGED = 3.0  # % of the power, on one bench
LEAST_DAYS = 3  # over fewer, a change against the sensor may be the hour's


def of_the_range(used: Observations, offered: int, undetermined: Sequence[str]) -> Iterator[str]:
    """Where the sweeps are far from STC, or many were left out."""
    if used.irradiance.max() < STC_IRRADIANCE - LONG_IRRADIANCE:
        yield "No sweep comes near 1000 W/m², so the STC values are a long extrapolation."
    if np.abs(used.temperature - STC_TEMPERATURE).min() > FAR_KELVIN and "beta" in undetermined:
        yield "No sweep comes near 25 °C, so the STC values rest on the coefficients kept."
    if len(used) < 0.75 * offered:
        yield (
            "Over a quarter of the sweeps disagree with the rest. Check the sensors and for shade, "
            "or choose a period in which nothing changed."
        )


def of_the_errors(at_sensor: float, at_implied: float) -> Iterator[str]:
    """Whether a large held-out error in Pmp is the model's or the sensor's."""
    if at_implied > POOR_MODEL:
        yield (
            "The held-out error is large. Check the temperature sensor and for shade, and that all "
            "the sweeps are of one module."
        )
    elif at_sensor > POOR_SENSOR:
        yield (
            f"The held-out error is large ({at_sensor:.1f} %) because the irradiance sensor and "
            "the module disagree: at the irradiance that Isc implies it is "
            f"{at_implied:.1f} %. Diagnosis will allow for that, and miss some soiling at such "
            "times. See that the sensor lies in the module's plane, and that its mounting is given."
        )


def of_the_module(
    records: Sequence[Record], seen: Observations, sky: Sky, before: ModuleModel, after: ModuleModel
) -> Iterator[str]:
    """A loss that the calibration takes for normal, and a change while the sweeps were taken."""
    bright = np.flatnonzero(brightest(seen, sky))
    again = before.method == CALIBRATED
    lost = 100 * (1 - after.stc.key_points().p_mp / before.stc.key_points().p_mp)
    found = Counter(finding.code for k in bright.tolist() for finding in records[k].findings)
    usual = [TITLES[code].lower() for code, n in found.items() if 2 * n > len(bright)]
    if lost > (CHANGED if again else BELOW_DATASHEET) or (usual and lost > CHANGED):
        shown = f", and most bright sweeps show {' and '.join(usual)}" if usual else ""
        yield (
            f"The module gives {lost:.1f} % less than its "
            f"{'earlier calibration' if again else 'datasheet'}{shown}. Calibration removes no "
            "fault: it makes this loss the baseline, so no finding will name it. Rule out soiling, "
            "a fault and the sensor's gain first."
        )
    bright = bright[np.argsort(sky.time[bright], kind="stable")]
    assert after.coefficients is not None
    if (sky.days or 0) < LEAST_DAYS:
        seen = at_implied_g(seen, after.coefficients)
    errors = seen.errors(after.at_many(seen.irradiance, seen.temperature))[4, bright]
    if (quarter := len(bright) // 4) >= 3:
        ends = np.array([errors[:quarter], errors[-quarter:]])
        first, last = middles = np.median(ends, axis=1)
        scatter = sigma_about_zero(ends - middles[:, None])
        if abs(last - first) > max(CHANGED, 5 * scatter / np.sqrt(quarter)):
            yield (
                f"The power {'fell' if last > first else 'rose'} by {abs(last - first):.1f} % from "
                "the first of these sweeps to the last. Choose a period in which the module was "
                "clean and sound, with --since and --until."
            )
