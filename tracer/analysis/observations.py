"""One module's sweeps, as the arrays that are translated or set against a model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tracer.analysis.curves.block import Index, Mask
from tracer.analysis.flags import doubts
from tracer.analysis.record import Record
from tracer.errors import InputError
from tracer.physics.diode import Array, KeyPoints, ParamArrays, Params, stack_points
from tracer.physics.model import ModuleModel

_SAME_MODULE = (0.55, 1.6)  # measured over expected: beyond this it is another module or wiring

# More take longer, and change nothing. A rating is one mean; a calibration has one for each hour.
MOST_SWEEPS, MOST_RATED = 5000, 1500
NO_PARAMS = Params(*[np.nan] * 5)


@dataclass(frozen=True, eq=False)
class Observations:
    """An element for each sweep."""

    irradiance: Array
    temperature: Array
    measured: Array  # Isc, Voc, Imp, Vmp and Pmp along the first axis
    fitted: ParamArrays  # NaN where one diode does not describe the curve

    @classmethod
    def of(cls, records: Sequence[Record]) -> "Observations":
        """From records that have key points and conditions."""
        return cls(
            np.array([r.light for r in records], dtype=float),
            np.array([r.cell_temperature for r in records], dtype=float),
            stack_points([r.measured for r in records]),
            ParamArrays.stack([r.params or NO_PARAMS for r in records]),
        )

    def __len__(self) -> int:
        return len(self.irradiance)

    def __getitem__(self, rows: Mask | Index) -> "Observations":
        light, heat = self.irradiance[rows], self.temperature[rows]
        return Observations(light, heat, self.measured[:, rows], self.fitted.take(rows))

    def errors(self, params: ParamArrays) -> Array:
        """100·(expected − measured)/measured for each key point of each sweep."""
        return 100 * (params.key_points() / self.measured - 1)

    def rms_errors(self, model: ModuleModel) -> KeyPoints:
        """The RMS of `errors`, in percent."""
        return rms(self.errors(model.at_many(self.irradiance, self.temperature)))

    def require_same_module(self, model: ModuleModel) -> None:
        """Refuse sweeps that are plainly of another module, or in other units."""
        expected = model.at_many(self.irradiance, self.temperature).key_points()
        amps, volts = np.median(self.measured[:2] / expected[:2], axis=1)
        for name, ratio, advice in (
            ("Voc", volts, "its `series`, and the unit of voltage"),
            ("Isc", amps, "its `parallel`, and the units of current and irradiance"),
        ):
            if not _SAME_MODULE[0] < ratio < _SAME_MODULE[1]:
                raise InputError(
                    f"{name} is {ratio:.3g} times what the module file leads one to expect. "
                    f"Check that it is the right file, {advice}."
                )


def rms(errors: Array) -> KeyPoints:
    """The root mean square of each key point's errors."""
    return KeyPoints(*np.sqrt(np.mean(errors**2, axis=1)).tolist())


def objection(record: Record) -> str | None:
    """The status, flag or finding that keeps a sweep from being set against a model."""
    if not record.good:
        return doubts(record.flags)[0] if record.status == "ok" else record.status
    if record.irradiance is None:
        return "no_irradiance"
    if record.cell_temperature is None:
        return "no_temperature"
    if any(finding.code == "steps" for finding in record.findings):
        return "steps"
    if "own_shape" in record.flags:
        return "poor_fit"
    k = record.measured
    return None if k and k.i_sc > 0 and k.v_oc > 0 and k.p_mp > 0 else "no_key_points"


def sift(records: Sequence[Record], least: int) -> tuple[list[int], dict[str, int]]:
    """The positions of the good sweeps, and a count of the others by reason."""
    reasons = list(map(objection, records))
    good = [k for k, reason in enumerate(reasons) if reason is None]
    rejected = dict(Counter(filter(None, reasons)).most_common())
    if len(good) < least:
        why = f" (left out: {tally(rejected)})" if rejected else ""
        raise InputError(
            f"too few good sweeps: {len(good)} of {len(records):,}{why}. Give at least {least}, "
            "each with its irradiance and temperature; `tracer fit` explains each sweep."
        )
    return good, rejected


def tally(counts: dict[str, int]) -> str:
    """Counts by reason, in words."""
    return ", ".join(f"{count:,} {reason}" for reason, count in counts.items())
