"""A sweep by an instrument that picks its own voltages, checked as a stepped one is on its way."""

import math
from dataclasses import replace

from tracer.analysis.sweep import Role
from tracer.bench.config.bench_file import BenchFile
from tracer.bench.errors import SweepRefused
from tracer.bench.safety.limits import Demand
from tracer.bench.safety.session import Session, Station
from tracer.bench.sweep.stepped import LARGE_ZERO, Progress, check_loaded
from tracer.bench.sweep.weather import Recorder
from tracer.drivers.errors import LinkError
from tracer.drivers.roles import Point, TracedCurve, TwoWayTracer

USUAL_POINTS = 80  # where `[sweep]` gives none: a tracer's points cost next to no time
FEWEST_POINTS = 40  # a tracer does not aim at the knee, and fewer leave the maximum in doubt
REPEAT_POINTS = 15
INSTANT = 0.1  # s, within which even a cloud's edge hardly changes the light


def unmet_settings(config: BenchFile, module: str) -> list[str]:
    """A sentence on each key of `[sweep]` that a module's instrument cannot follow."""
    table, driver = config.sweep, config.instruments[config.modules[module].load].driver
    if driver.role != "tracer":  # it is a load, whether or not it can trace by itself too
        return []
    unmet = (
        (table.asks_for_down, "traces one way only", "direction"),
        (table.scan_rate, "traces at its own rate", "scan_rate"),
        (table.stabilise, "cannot hold a voltage", "stabilise"),
    )
    return [
        f"The {driver.name} {limit}, so sweep.{key} does not apply to it."
        for asked, limit, key in unmet
        if asked
    ]


def trace_whole_curve(
    station: Station, session: Session, progress: Progress, sensors: Recorder
) -> None:
    """Trace once, and again coarsely if that took long enough for the light to change.

    There and back, the way back takes the place of that repeat.
    """
    table, load = station.config.sweep, station.config.modules[station.name].load
    station.connections.note_remark(load, None)
    given = "points" in table.model_fields_set
    count = max(table.points, FEWEST_POINTS) if given else USUAL_POINTS
    down = table.asks_for_down and isinstance(session.load, TwoWayTracer)
    curve = _trace(session, count, down)
    station.from_own_sensors(curve.reading)
    weather = sensors.take(curve.reading).channels
    valid = [(v, i) for v, i in curve.points if math.isfinite(v * i)]
    if not valid:
        raise LinkError("it returned a curve with no points. Look at its replies with --trace.")
    volts, amps = zip(*valid, strict=True)
    try:
        if "incomplete" not in curve.flags:  # part of a curve can look dark
            i_sc = max(amps) - (curve.zero or 0.0)
            session.guard.check_voc(max(volts, key=abs), weather)
            if len(valid) > 1:  # more than Voc alone
                check_loaded(session, 0.0, min(volts), i_sc)
            session.guard.check_isc(i_sc, weather)
        progress.points = _points(curve, Role.CURVE)
        progress.flags, progress.timed = set(curve.flags), False
        if curve.zero is not None:
            _keep_zero(session, progress, max(volts), curve.zero)
        session.guard.check_measured(Demand(max(volts), max(amps), max(v * i for v, i in valid)))
    except SweepRefused as refusal:
        raise refusal.noting(curve.remark) from None
    start, end = curve.span or (0.0, 0.0)
    back = down and table.direction == "both"
    if (back or end - start > INSTANT) and not curve.flags:
        sensors.between_points()
        progress.flags.add("incomplete")  # until the repeat is in
        curve = _trace(session, count, False) if back else _trace(session, REPEAT_POINTS, down)
        progress.points += _points(curve, Role.RETURN if back else Role.CHECK)
        progress.flags.remove("incomplete")
        progress.flags.update(curve.flags)  # a fault in the repeat must not pass for drift
    if curve.flags:
        station.connections.note_remark(load, curve.remark)


def _trace(session: Session, count: int, down: bool) -> TracedCurve:
    session.stop.check()
    start = session.clock.monotonic()
    curve: TracedCurve = (session.load.trace_down if down else session.load.trace_curve)(count)
    return replace(curve, span=curve.span or (start, session.clock.monotonic()))


def _keep_zero(session: Session, progress: Progress, v_oc: float, zero: float) -> None:
    """As in a stepped sweep, it is the raw current of a first point at Voc."""
    progress.points.insert(0, (Role.OPEN, Point(v_oc, zero, progress.points[0][1].time)))
    if abs(zero) > LARGE_ZERO * session.guard.model.datasheet.i_sc:
        progress.flags.add("ammeter_offset")


def _points(curve: TracedCurve, role: Role) -> list[tuple[Role, Point]]:
    """Their times only mark the curve's start and end, for the mean of the sensors."""
    start, end = curve.span or (0.0, 0.0)
    return [
        (role, Point(float(v), float(i), end if k else start))
        for k, (v, i) in enumerate(curve.points)
    ]
