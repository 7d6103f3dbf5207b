"""From raw sweeps to records: correct, fit, measure, compare, translate, diagnose."""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tracer.analysis.conditions import Conditions, all_conditions
from tracer.analysis.curves import fast_sweep
from tracer.analysis.curves.correct import Corrected, correct
from tracer.analysis.curves.key_points import Measured, measure_curves
from tracer.analysis.curves.loops import by_voltage, measure_legs
from tracer.analysis.curves.orientation import orient, orient_curves
from tracer.analysis.diagnose import diagnose
from tracer.analysis.expected import efficiency, expectations, fill_factor, ratio
from tracer.analysis.fit import fit_curves
from tracer.analysis.record import Fit, Legs, Record
from tracer.analysis.screening import screen, without_failed_readings
from tracer.analysis.stabilised import stabilised_power
from tracer.analysis.stc import to_stc
from tracer.analysis.sweep import Sweep
from tracer.errors import InputError
from tracer.physics.diode import Array, KeyPoints
from tracer.physics.model import ModuleModel

log = logging.getLogger(__name__)

_BATCH_SWEEPS, _BATCH_POINTS = 2000, 400_000
_SERIES = 5  # batches of a stream that are screened together
_OF_TIME = frozenset({"light_corrected", "mounting_mismatch", "impossible_time"})


@dataclass(frozen=True)
class AnalysisOptions:
    """Choices that are not part of the module's model."""

    cells_in_series: int | None = None
    fixed: Mapping[str, float] | None = None
    stc: str | None = None  # the procedure, in place of the module file's


def batches(sweeps: Iterable[Sweep], size: int = 1) -> Iterator[list[Sweep]]:
    """Groups large enough to be analysed quickly, and small enough to keep memory flat."""
    batch: list[Sweep] = []
    points = 0
    for sweep in sweeps:
        batch.append(sweep)
        points += len(sweep.voltage)
        if len(batch) >= size * _BATCH_SWEEPS or points >= size * _BATCH_POINTS:
            yield batch
            batch, points = [], 0
    if batch:
        yield batch


def series_of(sweeps: Iterable[Sweep]) -> Iterator[list[Sweep]]:
    """A stream of any length, in the longest parts that `analyse` can be given at once."""
    return batches(sweeps, _SERIES)


def prepare(sweep: Sweep) -> Corrected:
    """The curve as it is fitted: corrected, with generated current positive."""
    corrected = correct(sweep)
    voltage, current, _ = orient(corrected.voltage, corrected.current)
    return replace(corrected, voltage=voltage, current=current)


def in_order(sweep: Sweep) -> tuple[Array, Array]:
    """The voltages and currents of `prepare` that are numbers, by rising voltage."""
    curve = prepare(sweep)
    return by_voltage((curve.voltage, curve.current))


def analyse(
    sweeps: Sequence[Sweep],
    model: ModuleModel | None = None,
    options: AnalysisOptions | None = None,
) -> list[Record]:
    """A record for each sweep. Together they also show a stuck sensor, or a wrong clock."""

    def each(group: Sequence[Sweep]) -> list[Record]:
        return [r for batch in batches(group) for r in analyse_each(batch, model, options)]

    return screen(sweeps, model, each)


def analyse_each(
    sweeps: Sequence[Sweep],
    model: ModuleModel | None = None,
    options: AnalysisOptions | None = None,
) -> list[Record]:
    """Each sweep on its own. One that breaks the analysis gets a status, and stops no other."""
    try:
        return _analyse(
            list(map(without_failed_readings, sweeps)), model, options or AnalysisOptions()
        )
    except (InputError, Warning):
        raise
    except Exception as error:
        if half := len(sweeps) // 2:
            halves = (sweeps[:half], sweeps[half:])
            return [record for part in halves for record in analyse_each(part, model, options)]
        log.debug("analysis failed", exc_info=True)
        message = f"The analysis failed ({error!r}). The points are intact; please report this."
        (s,) = sweeps
        failed = Record(sweep_name(s), s.module, s.timestamp, "analysis_failed", message)
        return [replace(failed, flags=s.flags)]


def rests_on_time(flags: Collection[str], model: ModuleModel | None) -> bool:
    """Whether another time could change a record: by the sun's position, or by the season."""
    return not _OF_TIME.isdisjoint(flags) or bool(model and model.sensor_agreement)


def _analyse(
    sweeps: Sequence[Sweep], model: ModuleModel | None, options: AnalysisOptions
) -> list[Record]:
    corrected = [correct(sweep) for sweep in sweeps]
    oriented = orient_curves([(c.voltage, c.current) for c in corrected])
    curves = [(voltage, current) for voltage, current, _ in oriented]
    conditions = all_conditions(sweeps, model)
    cells = model.datasheet.cells_in_series if model else None
    fits = fit_curves(
        curves,
        cells_in_series=options.cells_in_series or cells,
        cell_temperature=[
            None if "implausible_conditions" in c.flags else c.cell_temperature for c in conditions
        ],
        fixed=options.fixed,
    )
    cleaned = list(map(_without_outliers, curves, fits))
    measured = measure_curves(cleaned)
    legs = measure_legs(
        [c.legs if f.status != "dark" else None for c, f in zip(corrected, fits, strict=True)]
    )
    signs = [flags for _, _, flags in oriented]
    for k, fit in enumerate(fits):
        if fit.status == "dark":  # noise has no key points, and no sign to reverse
            measured[k], signs[k] = Measured(None), ()
    points = [m.points for m in measured]
    comparisons = expectations(points, conditions, model)
    translated = to_stc(cleaned, fits, points, conditions, model, options.stc)
    storage = fast_sweep.storage_time(model.datasheet) if model else 0.0
    records = []
    for k, (sweep, curve, fit) in enumerate(zip(sweeps, corrected, fits, strict=True)):
        at, key, versus = conditions[k], measured[k], comparisons[k]
        flags = sweep.flags + curve.flags + signs[k] + at.flags + fit.flags + key.flags
        stabilised = stabilised_power(sweep)
        if sweep.tracking and stabilised is None:
            flags += ("not_stabilised",)
        if model and model.datasheet.is_perovskite:
            flags = tuple("own_hysteresis" if flag == "hysteresis" else flag for flag in flags)
            flags += ("metastable",)
        if error := fast_sweep.likely_error(sweep, key.points, storage):
            flags += ("fast_sweep",)
        channels: dict[str, Any] = sweep.channels | {"irradiance": at.reading}
        record = Record(
            sweep=sweep_name(sweep),
            module=sweep.module or (model.name if model else None),
            timestamp=sweep.timestamp,
            status=fit.status,
            message=fit.message,
            cell_temperature=at.cell_temperature,
            params=fit.params,
            intervals=fit.intervals,
            ideality=fit.ideality,
            rmse=fit.rmse,
            points=len(curve.voltage),
            outliers=len(fit.outliers),
            measured=key.points,
            expected=versus.expected,
            expected_params=versus.params,
            error_percent=versus.error_percent,
            stc=translated[k],
            drift_percent=curve.drift_percent,
            hysteresis_percent=curve.hysteresis_percent,
            flags=tuple(dict.fromkeys(flags + versus.flags)),
            source=sweep.source,
            effective_irradiance=at.irradiance,
            irradiance_sensor=at.sensor,
            stabilised_power=stabilised,
            remark=fast_sweep.in_words(error) if error else None,
            legs=legs[k],
            hysteresis_index=_hysteresis_index(legs[k]),
            **channels,
            **_ratios(key.points, versus.expected, at, model),
        )
        records.append(record)
    return diagnose(records, curves, model)


def _ratios(
    measured: KeyPoints | None,
    expected: KeyPoints | None,
    at: Conditions,
    model: ModuleModel | None,
) -> dict[str, Any]:
    """Those of the fill factor, the efficiency and the performance that can be known."""
    if measured is None or not measured.p_mp > 0:
        return {}
    area = model.datasheet.area if model else None
    return {
        "fill_factor": fill_factor(measured),
        "efficiency": efficiency(measured, area, at.irradiance, at.flags),
        "performance_percent": ratio(measured.p_mp, expected.p_mp / 100) if expected else None,
    }


def _hysteresis_index(legs: Legs | None) -> float | None:
    return 1 - legs.forward.p_mp / legs.reverse.p_mp if legs else None


def _without_outliers(curve: tuple[Array, Array], fit: Fit) -> tuple[Array, Array]:
    if not fit.outliers:
        return curve
    return np.delete(curve[0], fit.outliers), np.delete(curve[1], fit.outliers)


def sweep_name(sweep: Sweep) -> int | str | None:
    """Its number in the database, else its label in the file: as a number, if it is one."""
    label = sweep.label
    if sweep.id is not None or label is None:
        return sweep.id
    whole = label.isdecimal() and len(label) < 16 and str(int(label)) == label
    return int(label) if whole else label
