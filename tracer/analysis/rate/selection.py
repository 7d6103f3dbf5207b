"""Which sweeps a rating rests on, and why the others are left out."""

from collections import Counter
from collections.abc import Sequence

from tracer.analysis.flags import doubts
from tracer.analysis.irradiance import Irradiance
from tracer.analysis.observations import objection, tally
from tracer.analysis.record import Record
from tracer.analysis.thresholds import CLOUD_EDGE, STRONG_SUN
from tracer.errors import InputError
from tracer.physics.diode import stack_points

LEAST_SWEEPS = 5
_ENOUGH_SWEEPS = 20  # with fewer, dimmer sweeps are taken too
# W/m². The brightest band with enough sweeps is used: in it, sensor and module agree best.
_FLOORS = (800.0, 700.0, 600.0, STRONG_SUN)
_STEEPEST = 55.0  # ° of incidence; beyond, the correction exceeds 3 % and differs between glasses
_ALWAYS = 0.9  # of the bright sweeps: a step that shows so often is the module's own
_MOST_MISMATCHED = 0.1  # of the bright sweeps
_STEPPED = ("steps", "poor_fit")


def select(
    records: Sequence[Record], irradiances: Sequence[Irradiance]
) -> tuple[list[int], dict[str, int], bool]:
    """The positions of the sweeps to rate, the others' count by reason, and whether with steps."""
    reasons = list(map(_objection, records, irradiances))
    bright = [why for why, r in zip(reasons, records, strict=True) if (r.light or 0) >= _FLOORS[-1]]
    if (mismatched := bright.count("mounting_mismatch")) > _MOST_MISMATCHED * len(bright):
        raise InputError(
            f"{mismatched:,} of {len(bright):,} bright sweeps read more than the sun can "
            "give at their time. Check the time zone, the sign of the longitude (east is "
            "positive) and the azimuth (180 is south)."
        )
    steps = sum(map(bright.count, _STEPPED))
    if stepped := steps > _ALWAYS * (steps + bright.count(None)):
        reasons = [None if why in _STEPPED else why for why in reasons]
    level = [0.0 if why else r.light or 0.0 for why, r in zip(reasons, records, strict=True)]
    enough = (floor for floor in _FLOORS if sum(g >= floor for g in level) >= _ENOUGH_SWEEPS)
    floor = next(enough, _FLOORS[-1])
    reasons = [why or ("dim" if g < floor else None) for why, g in zip(reasons, level, strict=True)]
    chosen = [k for k, why in enumerate(reasons) if why is None]
    rejected = dict(Counter(filter(None, reasons)).most_common())
    if len(chosen) < LEAST_SWEEPS:
        why = f" (left out: {tally(rejected)})" if rejected else ""
        advice = "Sweep around noon on a clear day."
        if rejected.get("low_sun", 0) >= LEAST_SWEEPS:
            advice = (
                f"By the mounting, the sun was over {_STEEPEST:g}° from the module's normal: check "
                "the azimuth (0 is north, 180 south), the latitude's sign and the time zone."
            )
        raise InputError(
            f"{len(chosen)} of {len(records):,} sweeps can be rated{why}. A rating needs "
            f"{LEAST_SWEEPS} good sweeps above {_FLOORS[-1]:g} W/m², each with its irradiance and "
            f"temperature. {advice}"
        )
    return chosen, rejected, stepped


def _objection(record: Record, light: Irradiance) -> str | None:
    if record.light is None:
        return "no_irradiance"
    if record.light < _FLOORS[-1]:
        return "dim"
    why = objection(record)
    if why in _STEPPED:
        why = next((flag for flag in doubts(record.flags) if flag != "poor_fit"), why)
    if why not in (None, *_STEPPED):
        return why
    if record.cell_temperature is None:
        return "no_temperature"
    objections = {
        "mounting_mismatch": "mounting_mismatch" in record.flags,
        "snow_suspected": "snow_suspected" in record.flags,
        "cloud_edge": record.light > CLOUD_EDGE,
        "low_sun": (light.incidence or 0.0) > _STEEPEST,
        "no_rear_irradiance": "no_rear_irradiance" in record.flags,
        "no_key_points": not (stack_points([record.stc, record.measured]) > 0).all(),
    }
    return next((name for name, holds in objections.items() if holds), why)
