"""What a verdict says of the bench: outages, sensors, and sweeps that show nothing."""

from collections.abc import Iterator

import numpy as np

from tracer.analysis.flags import doubts, explain
from tracer.analysis.screening import READINGS
from tracer.analysis.screening.thermometer import VOC_DOUBT
from tracer.analysis.thresholds import DUSK, FAIR_SUN
from tracer.analysis.verdict.current import SUDDEN
from tracer.analysis.verdict.history import SKIPS, ModuleHistory, explain_status
from tracer.analysis.verdict.statements import (
    Statement,
    moment,
)
from tracer.analysis.verdict.timeline import CONFIRMING, Mask, Timeline
from tracer.quantities import DAY, count
from tracer.times import zoned

BLIND_AFTER = 20  # doubtful sweeps in a row, dusk aside


def troubles(history: ModuleHistory) -> list[Statement]:
    """Of the instruments and the sensors."""
    return [*_outage(history), *_failed_sensors(history), *_sensors_apart(history)]


def _outage(history: ModuleHistory) -> Iterator[Statement]:
    if (outage := history.outage) and outage.slots >= CONFIRMING:
        yield Statement(
            "watch",
            f"Not measured since {zoned(outage.since, history.line.zone)}",
            f"{SKIPS[outage.reason]} That has cost {count(outage.slots)}. {outage.detail}".strip(),
            "Run `tracer check` on the bench file.",
            since=outage.since,
        )


def _failed_sensors(history: ModuleHistory) -> Iterator[Statement]:
    line = history.line
    daylight = np.flatnonzero(
        line.lit(FAIR_SUN, 0.5) | line.where(lambda s: READINGS.keys() & s.flags)
    )
    for flag in READINGS:
        failed = line.flagged(flag)[daylight]
        if len(failed) and failed[-1]:
            first = daylight[np.flatnonzero(~failed).max(initial=-1) + 1]
            sensor, _, state = flag.split("_")
            yield Statement(
                "watch",
                f"The {sensor} sensor is {state} since {line.when(first)}",
                f"{explain(flag)} That is a trouble of the bench, not of the module.",
                "Check the sensor, its place and its wiring. Switch its transmitter off and on.",
                since=moment(line.time[first]),
            )


def _sensors_apart(history: ModuleHistory) -> Iterator[Statement]:
    """No fault makes a module give more current or voltage than the sensors promise."""
    current, recent, record = history.current, history.recent, history.examples.get("sensors")
    said = (record and record.sensor_check and record.sensor_check.message) or ""
    doubted = history.line.where(lambda s: s.sensors_disagree and "low_voltage" not in s.findings)
    colder = ~(recent["sensor_implied_temperature"] > recent["cell_temperature"] - VOC_DOUBT)
    check = "Check the module file, then that each sensor is clean and in its place."
    if current and current.shared:
        reads, gives = ("high", "less") if current.shared > 0 else ("low", "more")
        share, others = 100 * abs(current.shared), " and ".join(current.references)
        yield Statement(
            "watch" if abs(current.shared) > SUDDEN else "ok",
            f"The irradiance sensor seems to read {reads}",
            f"Against it, {others} gives {share:.1f} % {gives} current than expected.",
            "Clean the sensor and the modules. If nothing changes, have the sensor calibrated.",
        )
    elif current and current.excess > 0:
        said = said or f"The current is {100 * (current.ratio - 1):.0f} % above the expected."
        line, first = history.line, current.run[0]
        since = f" since {line.when(first)}" if line.timed else ""
        yield Statement(
            "watch",
            f"Module and sensors disagree{since}",
            said,
            check,
            None,
            moment(line.time[first]),
        )
    elif 2 * (doubted[recent.rows] & colder).sum() > len(recent.rows):
        yield Statement("watch", "Module and sensors disagree", said, check)


def blindness(history: ModuleHistory) -> Iterator[Statement]:
    """Why the sweeps cannot show that the module is sound."""
    line = history.line
    if not len(line):
        yield Statement(
            "unknown", "No sweeps", "There is no analysed sweep of this module to judge."
        )
    elif not line.trusted.any():
        yield Statement("unknown", "No reliable sweep", _commonest_flaw(history, 0))
    elif not line.compared.any():
        if not (diagnosed(line) & (line.irradiance >= DUSK)).any():
            yield _uncompared(history)
    elif line.timed and not (line.irradiance[line.compared] >= DUSK).any():
        detail = f"No reliable sweep was taken in {DUSK:.0f} W/m² or more."
        yield Statement("unknown", "Too little irradiance to judge", detail)
    else:
        last = int(np.flatnonzero(line.compared)[-1])
        daylight = ~line.where(lambda o: o.status == "dark" or "low_irradiance" in o.flags)
        long_ago = line.time[-1] - line.time[last] > 3 * DAY
        if daylight[last + 1 :].sum() >= BLIND_AFTER or long_ago:
            headline = f"No reliable comparison since {line.when(last)}"
            yield Statement("unknown", headline, _commonest_flaw(history, last + 1))


def _uncompared(history: ModuleHistory) -> Statement:
    smooth = "" if history.line.faulty.any() else "The curves show no steps. "
    if history.model is None:
        return Statement(
            "unknown",
            "No module file to compare with",
            f"{smooth}Without a module file, steps are the only fault that can be found.",
            "Give it one with `tracer refit DB --name NAME --model FILE.toml`.",
        )
    if history.outdated == len(history.line):
        return Statement("unknown", "Not yet compared with its module file", "Run `tracer refit`.")
    return Statement(
        "unknown",
        "No sensors, and too little irradiance to judge",
        f"{smooth}With no readings, the curve's shape is judged from {DUSK:.0f} W/m² on.",
    )


def diagnosed(line: Timeline) -> Mask:
    """The reliable sweeps that were set against the model, with or without sensors."""
    return line.trusted & line.where(lambda sweep: sweep.diagnosed)


def _commonest_flaw(history: ModuleHistory, start: int) -> str:
    line = history.line
    commonest = line.assessments[int(np.bincount(line.assessed[start:]).argmax())]
    flaws = doubts(commonest.flags) or [f for f in commonest.flags if f.startswith("no_")]
    reason = explain(flaws[0]) if flaws else "It was not compared with a model."
    if commonest.status != "ok":
        reason = explain_status(commonest.status)
    return f"{count(len(line) - start)} could not be judged. The commonest reason: {reason}"


def housekeeping(history: ModuleHistory) -> Iterator[Statement]:
    """Remarks on sweeps that the verdict does not rest on."""
    left_out = history.line.left_out
    if excluded := left_out["excluded"]:
        yield Statement("ok", f"{count(excluded)} excluded", "`tracer exclude --undo` ends that.")
    if mistimed := left_out["impossible_time"]:
        headline = f"{count(mistimed)} with an impossible time left out"
        yield Statement("ok", headline, "`tracer shift` corrects a wrong clock.")
    if history.waiting:
        yield Statement(
            "ok", f"{count(history.waiting)} not yet analysed", "`tracer refit` does that."
        )
    if history.outdated:
        headline = f"{count(history.outdated)} analysed without the present module file"
        yield Statement("ok", headline, "`tracer refit` brings the results up to date.")
