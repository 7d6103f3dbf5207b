"""A module's key points at STC, with their uncertainty, from its sweeps outdoors."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, fields, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from tracer import notebook
from tracer.analysis.calibrate import calibrate
from tracer.analysis.irradiance import Irradiance, for_calibration, irradiance_of, mounted
from tracer.analysis.observations import Observations, objection
from tracer.analysis.pipeline import AnalysisOptions, analyse
from tracer.analysis.rate.budget import Sensors, assumed_terms, budget, check_terms, combined
from tracer.analysis.rate.cautions import cautions, changed_lately, days_of, temperature_gap
from tracer.analysis.rate.estimate import Estimate, estimate
from tracer.analysis.rate.matrix import Node, matrix
from tracer.analysis.rate.nmot import Nmot, nmot
from tracer.analysis.rate.selection import select
from tracer.analysis.record import Record, plain
from tracer.analysis.sweep import Sweep
from tracer.errors import InputError
from tracer.physics.coefficients import Coefficients
from tracer.physics.diode import Array, KeyPoints, stack_points
from tracer.physics.model import Choices, ModuleModel, build_model
from tracer.physics.mounting import Mounting
from tracer.physics.technology import is_narrow_band
from tracer.quantities import KEY_POINTS, count, fixed, number

if TYPE_CHECKING:
    import pandas as pd

_MOST_SCATTER = 0.08  # of Isc against the sensor: beyond it, they see different skies


@dataclass(frozen=True, slots=True, repr=False)
class Rating:
    """Key points at STC in A, V and W. Every uncertainty is expanded, with k = 2."""

    module: str  # its name
    i_sc: float  # A
    v_oc: float  # V
    i_mp: float  # A
    v_mp: float  # V
    p_mp: float  # W
    uncertainty_percent: float  # of Pmp
    budget: dict[str, float]  # each term's part in that, in % of Pmp; they add as squares
    sweeps: int  # that the rating rests on
    matrix: tuple[Node, ...]  # key points at the conditions of IEC 61853-1
    nmot: Nmot | None  # the operating temperature, where air and wind were measured
    key_point_uncertainty_percent: KeyPoints  # of each key point
    nameplate_percent: float  # 100·Pmp over the module file's
    terms: dict[str, float]  # the sensors' own uncertainties, in % or K
    assumed: tuple[str, ...]  # those of them that were not given
    sensor: str | None  # "pyranometer" or "reference-cell", where known
    corrections_percent: dict[str, float]  # to the irradiance, for angle, spectrum and the rear
    days: int | None  # on which the sweeps were taken
    period: tuple[datetime, datetime] | None  # the first and the last of them
    irradiance_range: tuple[float, float]  # W/m², effective
    temperature_range: tuple[float, float]  # °C
    rejected: dict[str, int]  # sweeps left out, by reason
    notes: tuple[str, ...]  # cautions: read them

    def to_dict(self) -> dict[str, Any]:
        """The rating as `--json` prints it.

        Returns:
            Values of strict JSON.

        Example:
            budget = tracer.rate(sweeps, model).to_dict()["budget"]
        """
        return dict(plain(self))

    def to_frame(self) -> "pd.DataFrame":
        """The matrix, one condition a row.

        Returns:
            `irradiance` (W/m²), `cell_temperature` (°C), the key points, and whether they were
            `measured` or modelled.

        Example:
            matrix = tracer.rate(sweeps, model).to_frame()
        """
        import pandas as pd

        return pd.DataFrame(map(astuple, self.matrix), columns=[f.name for f in fields(Node)])

    def __repr__(self) -> str:
        cautions = count(len(self.notes), "note") if self.notes else None
        return notebook.summary("Rating", notebook.brief(self.module), self._result(), cautions)

    def _repr_html_(self) -> str:
        spread = self.key_point_uncertainty_percent
        rows = [
            (q.heading, number(getattr(self, key)), fixed(getattr(spread, key), 1))
            for key, q in KEY_POINTS.items()
        ]
        title = f"{self.module}: {self._result()}"
        return notebook.html(title, ("At STC", "Rated", "± %"), rows, self.notes)

    def _result(self) -> str:
        power = f"{number(self.p_mp)} W ± {self.uncertainty_percent:.1f} % (k = 2)"
        return f"{power} at STC, from {count(self.sweeps)}"


def rate(
    sweeps: Sequence[Sweep],
    model: ModuleModel,
    *,
    mounting: Mounting | None = None,
    uncertainties: Mapping[str, float] | None = None,
    with_matrix: bool = True,
) -> Rating:
    """Rate one module from its sweeps. Raises `InputError` if they cannot support a rating.

    `model` gives only relative coefficients and optics, never the power. `mounting` stands in
    for what the sweeps' bench said. `uncertainties` sets terms of `SETTABLE`, with k = 2, as in
    `{"irradiance": 1.5, "temperature": 2}`. The matrix takes a calibration, so it can be left out.
    """
    given = dict(uncertainties or {})
    check_terms(given)
    sweeps = [mounted(sweep, mounting) for sweep in sweeps]
    if len(names := sorted({sweep.module for sweep in sweeps if sweep.module})) > 1:
        raise InputError(f"the sweeps are of {', '.join(names):.200}. Give those of one module.")
    # An earlier calibration holds its sensor's errors, so the law is the datasheet's. As a
    # calibrated model it gives every sweep the same corrections.
    model = for_calibration(model, sweeps).calibrated(_datasheet_law(model))
    options = AnalysisOptions(stc="model")
    records = analyse(sweeps, model, options)
    at_cells = irradiance_of(sweeps, model)
    chosen, rejected, stepped = select(records, at_cells)
    found = _estimate(bright := [records[k] for k in chosen], model)
    if outliers := int((~found.kept).sum()):
        rejected["outlier"] = outliers
    chosen = np.array(chosen)[found.kept].tolist()
    used, at_cells = [records[k] for k in chosen], [at_cells[k] for k in chosen]

    sensors = _sensors(used, at_cells, model)
    assumed = assumed_terms(sensors)
    terms = {name: float(given.get(name, value)) for name, value in assumed.items()}
    if (gap := temperature_gap(used)) and "temperature" not in given:
        terms["temperature"] = max(terms["temperature"], abs(gap))
    effects = budget(terms, sensors, found, model)
    uncertainty, points = KeyPoints(*combined(effects)), KeyPoints(*found.points.tolist())
    notes = [*cautions(used, found, sensors, stepped, model), *changed_lately(bright, found)]
    try:
        operating = nmot(records)
    except InputError as reason:
        operating, notes = None, [*notes, f"No NMOT: {reason}"]
    times = sorted(record.timestamp for record in used if record.timestamp)
    seen = Observations.of(used)
    return Rating(
        used[0].module or model.name,
        *(points.i_sc, points.v_oc, points.i_mp, points.v_mp, points.p_mp),
        uncertainty_percent=uncertainty.p_mp,
        budget={name: float(effect[-1]) for name, effect in effects.items()},
        sweeps=len(used),
        matrix=_matrix(records, used, found.points, model, stepped) if with_matrix else (),
        nmot=operating,
        key_point_uncertainty_percent=uncertainty,
        nameplate_percent=100 * points.p_mp / model.datasheet.p_mp,
        terms=terms,
        assumed=tuple(name for name in terms if name not in given),
        sensor=sensors.kind,
        corrections_percent=_corrections(at_cells, sensors),
        days=len(set(days_of(used))) if times else None,
        period=(times[0], times[-1]) if times else None,
        irradiance_range=(float(seen.irradiance.min()), float(seen.irradiance.max())),
        temperature_range=(float(seen.temperature.min()), float(seen.temperature.max())),
        rejected=rejected,
        notes=tuple(notes),
    )


def _datasheet_law(model: ModuleModel) -> Coefficients:
    law = build_model(model.name, model.datasheet, Choices("auto")).coefficients
    assert law is not None
    return law


def _estimate(records: Sequence[Record], model: ModuleModel) -> Estimate:
    seen = Observations.of(records)
    seen.require_same_module(model)
    at_stc = stack_points([record.stc for record in records])
    expected = model.at_many(seen.irradiance, seen.temperature).key_points()[4]
    by_ratio = seen.measured[4] / expected * model.stc.key_points().p_mp
    gap = float(np.median(np.log(at_stc[4] / by_ratio)))
    found = estimate(at_stc, seen.measured[0], seen.temperature, days_of(records), gap)
    if found.scatter > _MOST_SCATTER:
        raise InputError(
            f"Isc scatters by {100 * found.scatter:.0f} % against the irradiance in full sun, "
            "too much for a rating. Check that the sensor is beside the module and in its plane, "
            "or choose a clear, clean period with --since and --until."
        )
    return found


def _sensors(used: Sequence[Record], at_cells: Sequence[Irradiance], model: ModuleModel) -> Sensors:
    def mostly(values: Iterator[bool]) -> bool:
        return 2 * sum(values) > len(used)

    return Sensors(
        kind=Counter(g.sensor for g in at_cells).most_common(1)[0][0],
        angle_corrected=mostly(g.incidence is not None for g in at_cells),
        spectrum_corrected=mostly(g.spectrum != 1 for g in at_cells),
        narrow_band=is_narrow_band(model.datasheet),
        rear_share=float(np.mean([g.rear / (g.effective or 1) for g in at_cells])),
        blind_bifaciality=0.0 if model.light.rear else model.datasheet.bifaciality or 0.0,
        temperature_from_air=mostly("temperature_from_air" in r.flags for r in used),
    )


def _corrections(at_cells: Sequence[Irradiance], sensors: Sensors) -> dict[str, float]:
    factors: dict[str, Any] = {
        "angle": np.mean([g.angle for g in at_cells]),
        "spectrum": np.mean([g.spectrum for g in at_cells]),
        "rear_irradiance": 1 / (1 - sensors.rear_share),
    }
    return {name: 100 * float(factor - 1) for name, factor in factors.items() if factor != 1}


def _matrix(
    records: Sequence[Record], used: list[Record], rated: Array, model: ModuleModel, stepped: bool
) -> tuple[Node, ...]:
    """With steps, the few smooth sweeps are not the module that was rated."""
    if stepped:
        return matrix(Observations.of(used), rated, model)
    with suppress(InputError):  # too few sweeps: the module file's law serves
        law, usual = calibrate(records, model).model.coefficients, model.coefficients
        assert law is not None and usual is not None
        exponent = usual.photocurrent_exponent  # how Isc follows the sensor is not the module's
        model = model.calibrated(replace(law, alpha=usual.alpha, photocurrent_exponent=exponent))
    return matrix(Observations.of([r for r in records if not objection(r)]), rated, model)
