"""Conditions from a logger's table: reading it, joining it to sweeps, and saying how that went."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, timedelta, timezone

import numpy as np

from tracer.analysis.pipeline import batches
from tracer.analysis.screening import flagged
from tracer.analysis.selection import even_sample
from tracer.analysis.sweep import Sweep
from tracer.analysis.weather.clock import LEAST_SWEEPS, clock_offset
from tracer.analysis.weather.join import JOINED, UNSTEADY, Weather, readings_at, with_readings
from tracer.api.feedback import LOG, Feedback, explaining_options
from tracer.api.validation import AnyPath, as_paths
from tracer.history import History
from tracer.quantities import HOUR, MINUTE, count, local, when
from tracer.storage import weather as tables
from tracer.storage.curves.stated import rough_key_points
from tracer.storage.db.selection import TIME, Selection

AnyWeather = Weather | AnyPath | Iterable[AnyPath]
_Seen = tuple[str | None, float | None, float | None]  # a sweep's module, POSIX time and Isc

_MOST_MONTHS = 24  # in which the clocks are compared


@explaining_options
def read_weather(
    source: AnyPath | Iterable[AnyPath],
    *,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    timezone: str | None = None,
    stamp: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Weather:
    """Read a [logger's table](weather.md), a CSV or TOA5 file, for `weather=`.

    `weather=` takes a path too, where no options are needed. What was found or assumed is logged.

    Args:
        source: A path, or several.
        columns: By heading or by number from 1, as in `{"irradiance": "POA_Avg"}`; or "none".
        units: The file's units, as in `{"irradiance": "kW/m2"}`.
        timezone: Of times that have none, as in "+01:00". By default UTC.
        stamp: "sample", or where an average has its time: "start", "middle" or "end".
        date_order: "dmy", "mdy" or "ymd".
        decimal: The decimal mark, "." or ",".
        encoding: Of the text, as in "cp1251".

    Returns:
        The table, for `analyse`, `calibrate`, `rate`, `DatabaseFile.add` and `DatabaseFile.refit`.

    Example:
        weather = tracer.read_weather("station.dat", timezone="+01:00")
        records = tracer.analyse(sweeps, model, weather=weather)
    """
    paths = as_paths("weather", source, "Save a DataFrame with `to_csv` first.")
    given = (columns or {}, units or {}, timezone, stamp, date_order, decimal, encoding)
    return tables.read_weather(paths, tables.WeatherOptions(*given), LOG.note)


def as_weather(weather: AnyWeather | None) -> Weather | None:
    """A table as it is, or read from its files."""
    return weather if isinstance(weather, Weather | None) else read_weather(weather)


def joined(
    sweeps: Iterable[Sweep], weather: Weather | None, feedback: Feedback = LOG
) -> Iterator[Sweep]:
    """The sweeps with the logger's readings. After the last, it says how they fit together."""
    if weather is None:
        yield from sweeps
        return
    seen: list[_Seen] = []
    for batch in batches(sweeps):
        times = [sweep.timestamp.timestamp() if sweep.timestamp else None for sweep in batch]
        for sweep, time, readings in zip(batch, times, readings_at(weather, times), strict=True):
            i_sc = rough_key_points(sweep.voltage, sweep.current).get("i_sc")
            seen.append((sweep.module, time, i_sc))
            if sweep.id is not None:  # with its number it would count as screened already
                sweep = replace(sweep, id=None, label=str(sweep.id))
            yield flagged(with_readings(sweep, readings), [JOINED]) if readings else sweep
    _report(weather, seen, feedback)


def report_stored(db: History, selection: Selection, weather: Weather, feedback: Feedback) -> None:
    """The same remarks, on stored sweeps that have been joined and analysed."""
    _report(weather, db.select(f"module, {TIME} / 1e6, measured_i_sc", selection), feedback)
    if adjusted := db.count(replace(selection, flagged="sensors_adjusted")):
        feedback.note(f"{count(adjusted)} have a gain or offset, which applies to the logger too.")


def _report(weather: Weather, seen: Sequence[_Seen], feedback: Feedback) -> None:
    if not seen:
        return
    times = [time for _, time, _ in seen]
    readings = readings_at(weather, times)
    tally, some = Counter(key for each in readings for key in each), sum(map(bool, readings))
    said = [f"{weather.source}: joined to {some:,} of {count(len(seen))}."]
    if untimed := times.count(None):
        said.append(f"{untimed:,} have no time.")
    if not some and (known := [time for time in times if time is not None]):
        ends = (*weather.span, min(known), max(known))
        spans = "In UTC, the table runs from {} to {}, and the sweeps from {} to {}."
        said.append(spans.format(*(when(end, UTC) for end in ends)))
    elif lacking := [f"{n:,} {q}" for q in weather.series if (n := len(seen) - untimed - tally[q])]:
        said.append(f"In a gap or outside the table, and left as they are: {', '.join(lacking)}.")
    if tally[UNSTEADY]:
        said.append(f"{tally[UNSTEADY]:,} are flagged {UNSTEADY}.")
    feedback.note(("" if some else "Warning: ") + " ".join(said))
    if "irradiance" in weather.series:
        _compare_clocks(weather, seen, feedback)


def _compare_clocks(weather: Weather, seen: Sequence[_Seen], feedback: Feedback) -> None:
    """Month by month where there are sweeps enough, since one clock may keep summer time."""
    months, modules = defaultdict(list), defaultdict(list)
    for module, time, i_sc in seen:
        if time is not None and i_sc is not None:
            months[f"{local(time, UTC):%Y-%m}", module or ""].append((time, i_sc))
            modules[module].append((time, i_sc))
    groups = [months[key] for key in sorted(months) if len(months[key]) >= 2 * LEAST_SWEEPS]
    groups = groups or list(modules.values())
    drawn = [np.array(groups[k]).T for k in even_sample(np.arange(len(groups)), _MOST_MONTHS)]
    offsets = [clock_offset(weather.series["irradiance"], *group) for group in drawn]
    if not (found := Counter(filter(None, offsets))):
        return
    offset, agreeing = found.most_common(1)[0]
    times = np.hstack([g[0] for g, each in zip(drawn, offsets, strict=True) if each == offset])
    period = f"from {when(times.min(), UTC)} to {when(times.max(), UTC)} UTC"
    logger = "ahead of" if offset > 0 else "behind"
    said = [
        f"Isc shows that the logger's clock is {_duration(offset)} {logger} the sweeps', {period}."
    ]
    own = (local(times.min(), weather.zone).utcoffset() or timedelta()) + timedelta(seconds=offset)
    if agreeing < len(drawn) and abs(offset) == HOUR:
        said.append("It does not show in every month, so one of them may keep summer time.")
    elif abs(offset) <= weather.series["irradiance"].step:
        said.append("That is within one row, so check --weather-stamp.")
    elif offset % MINUTE == 0 and abs(own) < timedelta(days=1):
        zone = str(timezone(own)).removeprefix("UTC") or "UTC"
        said.append(f"If the sweeps' times are right, give --weather-timezone={zone}.")
    said.append("The readings were joined as the times stand, so correct a clock and join again.")
    feedback.note(f"Warning: {weather.source}: {' '.join(said)}")


def _duration(seconds: float) -> str:
    hours, rest = divmod(round(abs(seconds)), round(HOUR))
    parts = zip((hours, *divmod(rest, round(MINUTE))), ("h", "min", "s"), strict=True)
    return " ".join(f"{n} {unit}" for n, unit in parts if n)
