"""Calibrate a model, and find its error on sweeps that it has not seen."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from tracer import notebook
from tracer.analysis.agreement import learn
from tracer.analysis.calibrate import cautions, figures, level
from tracer.analysis.calibrate.coverage import Gap, gaps
from tracer.analysis.calibrate.level import Sky, at_implied_g
from tracer.analysis.calibrate.misfit import PARTS
from tracer.analysis.calibrate.solver import BETA_SHARE, LawFit, Space, solve
from tracer.analysis.curves.block import Mask
from tracer.analysis.irradiance import for_calibration, mounted
from tracer.analysis.observations import Observations, sift, tally
from tracer.analysis.pipeline import analyse
from tracer.analysis.record import Record, plain
from tracer.analysis.robust import day_numbers
from tracer.analysis.stc.iec import Procedures
from tracer.analysis.sweep import Sweep
from tracer.analysis.thresholds import FAIR_SUN
from tracer.errors import InputError
from tracer.physics.coefficients import Coefficients
from tracer.physics.datasheet import Iec60891
from tracer.physics.diode import KeyPoints
from tracer.physics.model import CALIBRATED, Choices, ModuleModel, build_model
from tracer.physics.mounting import Mounting, SensorAgreement
from tracer.quantities import count

LEAST_TO_CALIBRATE = 8
_BLOCKS, _EVERY = 50, 5  # runs of neighbouring sweeps, of which every fifth is held out
_ODD_DAY = 3  # bright sweeps of one day that disagree with the sensor, if they are most of them
# The IEC 60891 coefficients that the sweeps determine if they determine this one of the law's.
_IEC_NEEDS = {
    "beta": {"kappa", "kappa_prime"},
    "delta": {"rs", "rs_prime", "b1"},
    "series_exponent": {"b2"},
}


@dataclass(frozen=True, slots=True)
class HeldOut:
    """RMS errors in percent, on sweeps that a trial calibration did not see."""

    sweeps: int  # those that were not rejected
    rms_percent: KeyPoints
    rms_percent_before: KeyPoints  # of the model that calibration started from
    rms_percent_with_outliers: KeyPoints
    rms_percent_in_own_light: KeyPoints  # at the irradiance that Isc implies: the model's share


@dataclass(frozen=True, slots=True, repr=False)
class Calibration:
    """A calibrated model, and how far to trust it."""

    model: ModuleModel  # the module's own
    used: int  # sweeps
    rejected: dict[str, int]  # sweeps left out, by reason
    irradiance_range: tuple[float, float]  # W/m², of the sweeps used
    temperature_range: tuple[float, float]  # °C
    held_out: HeldOut  # errors in % on sweeps kept out of a trial, as in `rms_percent.p_mp`
    undetermined: tuple[str, ...]  # coefficients that keep their starting values
    notes: tuple[str, ...]  # cautions: read them
    total: int = 0  # the sweeps that there were, before any sample was taken

    def summary(self) -> list[str]:
        """The sweeps behind it, and its error."""
        (dim, bright), (cool, hot) = self.irradiance_range, self.temperature_range
        return [
            figures.usage(self.used, self.rejected),
            f"They span {dim:.0f} to {bright:.0f} W/m² and {cool:.1f} to {hot:.1f} °C.",
            *figures.coverage(self.model.sensor_agreement),
            f"RMS error in Pmp on held-out sweeps: {self.held_out.rms_percent.p_mp:.2f} %.",
        ]

    def to_dict(self) -> dict[str, Any]:
        """The calibration as `--json` prints it.

        Returns:
            Values of strict JSON.

        Example:
            slopes = tracer.calibrate(sweeps, model).to_dict()["percent_per_kelvin"]
        """
        model = self.model
        values = {
            "module": model.name,
            **figures.figures_of(model),
            "datasheet": figures.datasheet_figures(model),
            "iec60891": model.iec60891,
            "sweeps": {"total": self.total, "used": self.used, "rejected": self.rejected},
            "irradiance_range": self.irradiance_range,
            "temperature_range": self.temperature_range,
            "held_out": self.held_out,
            "sensor_agreement": model.sensor_agreement,
            "undetermined": self.undetermined,
            "warnings": self.notes,
        }
        return dict(plain(values))

    def __repr__(self) -> str:
        return notebook.summary(
            "Calibration",
            notebook.brief(self.model.name),
            f"{count(self.used)} used",
            f"{self.held_out.rms_percent.p_mp:.2f} % RMS error in held-out Pmp",
            count(len(self.notes), "note") if self.notes else None,
        )

    def _repr_html_(self) -> str:
        rows = figures.beside_datasheet(self.model, self.undetermined)
        remarks = [" ".join(self.summary()), *self.notes]
        return notebook.html(f"{self.model.name} at STC", figures.HEADINGS, rows, remarks)


@dataclass(frozen=True, eq=False)
class _Fitted:
    law: Coefficients
    shape: LawFit
    agrees: Mask  # with the irradiance sensor
    gaps: list[Gap]

    @property
    def kept(self) -> Mask:
        return self.shape.kept & self.agrees


def calibrate_sweeps(
    sweeps: Sequence[Sweep], model: ModuleModel, mounting: Mounting | None = None
) -> Calibration:
    """Analyse one module's sweeps with every irradiance correction they allow, and calibrate."""
    sweeps = [mounted(sweep, mounting) for sweep in sweeps]
    model = for_calibration(model, sweeps)
    return calibrate(analyse(sweeps, model), model)


def calibrate(records: Sequence[Record], model: ModuleModel) -> Calibration:
    """Fit our translation law to one module's records, given in the order they were measured.

    Voltage and shape are fitted at the irradiance that each Isc implies, so the irradiance sensor
    decides only the level of the current.
    """
    good, rejected = sift(records, LEAST_TO_CALIBRATE)
    records = [records[k] for k in good]
    seen, sky = Observations.of(records), Sky.of(records)
    seen.require_same_module(model)
    hidden = np.arange(len(seen)) * min(_BLOCKS, len(seen)) // len(seen) % _EVERY == _EVERY // 2
    with np.errstate(all="ignore"):
        trial = _fit(seen[~hidden], sky[~hidden], model)
        final = _fit(seen, sky, model, trial.shape)
    rejected |= _outliers(final)
    used = seen[final.kept]
    if len(used) < max(LEAST_TO_CALIBRATE - 2, len(seen) / 2):
        raise InputError(
            f"only {len(used):,} sweeps agree with each other (left out: {tally(rejected)}). "
            "Check the sensors, and choose a period in which the module did not change."
        )

    unseen, tried = seen[hidden & final.kept], model.calibrated(trial.law)
    unseen = unseen if len(unseen) else seen[hidden]
    held_out = HeldOut(
        len(unseen),
        unseen.rms_errors(tried),
        unseen.rms_errors(model),
        seen[hidden].rms_errors(tried),
        at_implied_g(unseen, trial.law).rms_errors(tried),
    )
    undetermined = tuple(dict.fromkeys(name for gap in final.gaps for name in gap.names))
    calibrated = model.calibrated(final.law)
    source = "earlier calibration" if model.method == CALIBRATED else "datasheet"
    notes = [f"{gap.message}. The {source}'s values are kept." for gap in final.gaps]
    notes += cautions.of_the_range(used, len(seen), undetermined)
    notes += cautions.of_the_module(records, seen, sky, model, calibrated)
    notes += cautions.of_the_errors(
        held_out.rms_percent.p_mp, held_out.rms_percent_in_own_light.p_mp
    )
    if any("temperature_from_air" in record.flags for record in records):
        notes.append("Temperatures are estimated from the air, so the results share their error.")
    return Calibration(
        model=replace(
            calibrated,
            iec60891=_iec_coefficients(calibrated, at_implied_g(used, final.law), undetermined),
            sensor_agreement=_agreement(records, seen, sky, final),
        ),
        used=len(used),
        rejected=rejected,
        irradiance_range=(float(used.irradiance.min()), float(used.irradiance.max())),
        temperature_range=(float(used.temperature.min()), float(used.temperature.max())),
        held_out=held_out,
        undetermined=undetermined,
        notes=tuple(notes),
    )


def _fit(
    seen: Observations, sky: Sky, model: ModuleModel, earlier: LawFit | None = None
) -> _Fitted:
    """Fit the photocurrent roughly, to imply each G; then voltage and shape; then α and eL."""
    origin, rated = _starting_laws(model)
    dim = level.too_dim(seen, sky)
    origin = origin if dim else level.levelled(seen, sky, origin)
    space = Space(origin, rated, gamma_known=model.datasheet.gamma_pmp is not None)
    shape = solve(at_implied_g(seen, origin), space, earlier)
    law = space.coefficients(shape.x)
    agrees = level.agreeing(seen, law)
    kept = shape.kept & agrees
    if not kept.any():
        return _Fitted(law, shape, agrees, [])
    fixed = {name for gap in shape.gaps for name in gap.names}
    law, more = level.with_slopes(seen[kept], sky[kept], law, rated, fixed)
    law = law if dim else level.levelled(seen[kept], sky[kept], law)
    return _Fitted(law, shape, agrees, [*dim, *shape.gaps, *more])


def _starting_laws(model: ModuleModel) -> tuple[Coefficients, Coefficients]:
    """Where to start, and the datasheet's law. An earlier calibration counts if it is physical."""
    rated = build_model(model.name, model.datasheet, Choices()).coefficients
    assert rated is not None
    earlier = model.coefficients if model.method == CALIBRATED else None
    if earlier is None:
        return rated, rated
    astray = [
        n for n in ("alpha", "photocurrent_exponent") if not level.is_physical(n, earlier, rated)
    ]
    if rated.beta and not BETA_SHARE[0] < earlier.beta / rated.beta < BETA_SHARE[1]:
        astray.append("beta")
    return replace(earlier, **{name: getattr(rated, name) for name in astray}), rated


def _outliers(fit: _Fitted) -> dict[str, int]:
    """The rejected sweeps, by the part that lies furthest out."""
    worst = fit.shape.distance.argmax(axis=0)[~fit.shape.kept].tolist()
    counts = {"isc_outlier": int((fit.shape.kept & ~fit.agrees).sum())}
    counts |= {name: worst.count(k) for k, name in enumerate(PARTS)}
    return {name: n for name, n in counts.items() if n}


def _agreement(
    records: Sequence[Record], seen: Observations, sky: Sky, fit: _Fitted
) -> SensorAgreement:
    """A sensor's passing errors belong in it. A whole day of soiling or snow does not."""
    bright = level.brightest(seen, sky)
    day = day_numbers(sky.time)
    odd, counts = np.unique(day[bright & ~fit.agrees], return_counts=True)
    totals = np.array([np.sum(bright & (day == each)) for each in odd])
    odd = odd[(counts >= _ODD_DAY) & (2 * counts > totals)]
    usual = ~np.isin(day, odd) | (np.isin(day, odd).mean() > 0.5)
    rows = np.flatnonzero(fit.shape.kept & usual)
    difference = level.differences(seen[rows], fit.law)
    return learn([records[k] for k in rows.tolist()], difference, sky[rows].days or 1)


def _iec_coefficients(
    model: ModuleModel, used: Observations, undetermined: tuple[str, ...]
) -> Iec60891:
    """Those that the sweeps determine, and for the others whatever the module file gave."""
    bright = used[used.irradiance >= FAIR_SUN]
    if len(bright) < LEAST_TO_CALIBRATE:
        return model.iec60891
    unknown = {*undetermined, *(name for gap in gaps(bright) for name in gap.names)}
    names = {name for need, group in _IEC_NEEDS.items() if need not in unknown for name in group}
    found = asdict(Procedures.of(model).fitted_to(bright, names))
    return replace(model.iec60891, **{name: float(f"{found[name]:.6g}") for name in names})
