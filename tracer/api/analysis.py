"""From sweeps to records, a calibration, a rating, a ranking or a figure."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING

from tracer.analysis import pipeline
from tracer.analysis import rate as rating
from tracer.analysis.calibrate import Calibration, calibrate_sweeps
from tracer.analysis.irradiance import mounted
from tracer.analysis.observations import MOST_RATED, MOST_SWEEPS
from tracer.analysis.rank import Ranking, score_models
from tracer.analysis.record import Record, with_curve
from tracer.analysis.selection import is_reliable, is_smooth
from tracer.analysis.sweep import Sweep
from tracer.api.feedback import LOG, Feedback, explaining_options
from tracer.api.tables import Records
from tracer.api.validation import (
    AnyModel,
    AnySweeps,
    as_items,
    as_model,
    as_mounting,
    as_path,
    as_sweeps,
    counted,
)
from tracer.api.weather import AnyWeather, as_weather, joined
from tracer.errors import InputError
from tracer.history.select import Eligible, SweepSample, require_one, sample_given
from tracer.physics.datasheet import NoSolution
from tracer.physics.model import STC_PROCEDURES, Choices, ModuleModel
from tracer.physics.mounting import Mounting
from tracer.quantities import KEY_POINTS
from tracer.storage.modules.module_file import read_module
from tracer.storage.modules.slopes import with_slopes_of
from tracer.storage.modules.source import ModuleSource
from tracer.storage.toml_file import suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_TO_RANK = 500


@explaining_options
def analyse(
    sweeps: AnySweeps,
    model: AnyModel | None = None,
    *,
    mounting: Mounting | None = None,
    cells_in_series: int | None = None,
    fixed: Mapping[str, float] | None = None,
    stc: str | None = None,
    weather: AnyWeather | None = None,
) -> Records:
    """Fit each sweep, compare it with the module's model and diagnose it, as `tracer fit` does.

    A curve that cannot be fitted raises nothing: its record's `status` names the cause.

    Args:
        sweeps: One or several. A record stands for its sweep.
        model: A model or a module file. Without one, nothing is expected or translated to STC.
        mounting: Where the module stands, to correct the irradiance for angle and spectrum.
        cells_in_series: For the ideality factor, where there is no model.
        fixed: Parameters to hold, in the units of `Params`, as in `{"ideality": 1.2}`.
        stc: How to translate to STC: "model", "iec60891-1", "iec60891-2" or "iec60891-4".
        weather: A [logger's table](weather.md) of conditions: its path, or from `read_weather`.

    Returns:
        A record for each sweep, in their order.

    Example:
        frame = tracer.analyse(sweeps, model).to_frame()
    """
    cells = None if cells_in_series is None else counted("cells_in_series", cells_in_series)
    options = pipeline.AnalysisOptions(cells, fixed or None, stc)
    known = None if model is None else as_model(model)
    return Records(
        analysed([_with_weather(sweeps, weather)], known, as_mounting(mounting), options)
    )


def analysed(
    series: Iterable[list[Sweep]],
    model: ModuleModel | None,
    mounting: Mounting | None,
    options: pipeline.AnalysisOptions,
) -> Iterator[Record]:
    """The records of each series of sweeps, each with its curve."""
    if options.stc not in (None, *STC_PROCEDURES):
        advice = suggest(str(options.stc), STC_PROCEDURES)
        raise InputError(f"stc: {options.stc!r:.40} is unknown. {advice}")
    if options.stc and not model:
        raise InputError("--stc: translation needs the module's coefficients. Add --model.")
    for given in series:
        sweeps = [mounted(sweep, mounting) for sweep in given]
        yield from map(with_curve, pipeline.analyse(sweeps, model, options), sweeps)


@explaining_options
def calibrate(
    sweeps: AnySweeps,
    model: AnyModel,
    *,
    mounting: Mounting | None = None,
    weather: AnyWeather | None = None,
) -> Calibration:
    """Fit a module's own model to its sweeps, as `tracer calibrate` does.

    Raises `InputError` if fewer than eight are good.

    Args:
        sweeps: Of one module, in the order measured. Of over 5,000 an even sample is used.
        model: The datasheet's model, or a module file.
        mounting: Where the module stands, in place of what its bench said.
        weather: A [logger's table](weather.md) of conditions: its path, or from `read_weather`.

    Returns:
        The new `model`, and how far to trust it. Keep it with `save_module`.

    Example:
        own = tracer.calibrate(sweeps, model).model
    """
    start = as_model(model)
    sample = _of_one_module(_with_weather(sweeps, weather), MOST_SWEEPS, is_smooth, start)
    result = calibrate_sweeps(sample.sweeps, start, as_mounting(mounting))
    return replace(result, total=sample.total)


@explaining_options
def rate(
    sweeps: AnySweeps,
    model: AnyModel,
    *,
    mounting: Mounting | None = None,
    uncertainties: Mapping[str, float] | None = None,
    weather: AnyWeather | None = None,
) -> rating.Rating:
    """Rate a module at STC from its outdoor sweeps, as `tracer rate` does.

    Raises `InputError` if the sweeps cannot support a rating.

    Args:
        sweeps: Of one module. Of over 1,500 an even sample is used.
        model: A model or a module file. It lends its coefficients, not its power.
        mounting: Where the module stands, in place of what its bench said.
        uncertainties: Your sensors' own, with k = 2: "irradiance", "spectrum", "angle",
            "rear_irradiance", "unmeasured_rear", "voltage" and "current" in %, and
            "temperature" in K.
        weather: A [logger's table](weather.md) of conditions: its path, or from `read_weather`.

    Returns:
        The key points at STC, their uncertainty and its budget.

    Example:
        rating = tracer.rate(sweeps, model, uncertainties={"irradiance": 1.5})
        print(rating.p_mp, rating.uncertainty_percent)
    """
    lent = as_model(model)
    sample = _of_one_module(_with_weather(sweeps, weather), MOST_RATED, is_reliable, lent)
    return rating.rate(
        sample.sweeps, lent, mounting=as_mounting(mounting), uncertainties=uncertainties
    )


@explaining_options
def rank(sweeps: AnySweeps, model: AnyModel, *, by: str = "rmse") -> Ranking:
    """Rank every datasheet method, under every translation law, as `tracer rank` does.

    Args:
        sweeps: Of one module. Of over 500 an even sample is used.
        model: A model or a module file, for its datasheet.
        by: The error to sort by: "rmse" of the whole curve, or a key point such as "p_mp".

    Returns:
        The scores, the best first.

    Example:
        tracer.rank(sweeps, model).to_frame().head()
    """
    if by not in ("rmse", *KEY_POINTS):
        raise InputError(f"by: {by!r:.40} is unknown. {suggest(str(by), ('rmse', *KEY_POINTS))}")
    if isinstance(model, ModuleModel):
        options = Choices(None, None, model.ideality, model.approach, model.delta_i)
        source = replace(ModuleSource.of(model, model.name), choices=options)
    else:
        source = read_module(as_path("model", model))
    sample = _of_one_module(sweeps, MOST_TO_RANK, is_smooth, None).sweeps
    return ranked(sample, every_model(source, sample), by)


def every_model(
    source: ModuleSource, sweeps: list[Sweep], feedback: Feedback = LOG
) -> list[ModuleModel]:
    """Each method that can describe a module, under each law."""
    if source.datasheet.r_s0 is None or source.datasheet.r_sh0 is None:
        with suppress(InputError):  # five-point then says what it lacks
            source = with_slopes_of(source, sweeps, Path(sweeps[0].source or "sweeps"))
            feedback.note("five-point takes its slopes from the sweep nearest to STC.")
    models = []
    for method in source.methods:
        try:
            models += [source.model(Choices(method, law)) for law in source.translations]
        except NoSolution as error:
            feedback.note(f"Not ranked: {error}")
    if not models:
        raise InputError(f"{source.place}: no method can describe it. Check the ratings.")
    return models


def ranked(sweeps: list[Sweep], models: list[ModuleModel], by: str) -> Ranking:
    """The models' scores, the best first."""
    ranking = score_models(sweeps, models)
    error = attrgetter(by if by == "rmse" else f"rms_percent.{by}")
    scores = sorted(ranking.scores, key=lambda s: math.inf if math.isnan(error(s)) else error(s))
    return replace(ranking, scores=tuple(scores))


def plot(sweeps: AnySweeps, model: AnyModel | None = None, *, stc: bool = False) -> "Figure":
    """Draw I-V and P-V curves, with their fits and what the model expects.

    Up to ten sweeps get a colour each. More are coloured by irradiance, and of over 200 an even
    share is drawn. It needs no display, and a notebook shows the figure by itself.

    Args:
        sweeps: One or several sweeps or records. With no `model`, records show their own results.
        model: A model or a module file.
        stc: Whether to translate the curves to STC, which needs `model`.

    Returns:
        A matplotlib figure, whose first two axes are I-V and P-V.

    Example:
        tracer.plot(sweeps[:3], model).savefig("curves.png")
    """
    from tracer.report.charts.sweep_figure import plot_sweeps

    items = as_items(sweeps)
    items = [item for item in items if isinstance(item, Sweep) or len(item.curve.voltage)]
    records = [item for item in items if isinstance(item, Record)]
    if model is None and len(records) == len(items):
        return plot_sweeps(as_sweeps(items), stc=stc, records=records)
    return plot_sweeps(as_sweeps(items), None if model is None else as_model(model), stc=stc)


def _with_weather(sweeps: AnySweeps, weather: AnyWeather | None) -> list[Sweep]:
    return list(joined(as_sweeps(sweeps), as_weather(weather)))


def _of_one_module(
    sweeps: AnySweeps, most: int, eligible: Eligible, model: ModuleModel | None
) -> SweepSample:
    given = as_sweeps(sweeps)
    if not given:
        raise InputError("sweeps: there are none. Check the file, or the period that you chose.")
    names = sorted({sweep.module for sweep in given if sweep.module})
    require_one(names, "sweeps", "Give those of one module.")
    return sample_given(given, most, eligible, model)
