"""One attempt at one module's curve, from the first look at the sky to the raw `Sweep`."""

from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

import numpy as np

from tracer.analysis.sweep import Role, Sweep
from tracer.bench.errors import SweepRefused
from tracer.bench.safety.session import Session, Station
from tracer.bench.sweep.scan import TIMER_ROOM, Scan, seconds_per_volt
from tracer.bench.sweep.stepped import Progress, SteppedSweep, on_timer
from tracer.bench.sweep.weather import Recorder
from tracer.bench.sweep.whole_curve import trace_whole_curve
from tracer.drivers.roles import CurveTracer, TwoWayTracer


def acquire(
    station: Station, knee: float, flags: tuple[str, ...] = ()
) -> tuple[Sweep | None, BaseException | None]:
    """Trace a connected module's curve, leaving the load off whatever happens.

    An attempt that was cut short gives both a sweep and an error.
    """
    config, clock = station.config, station.clock
    module = config.modules[station.name]
    sensors, progress = Recorder(station), Progress()
    settings: dict[str, str] = {}
    error = None

    weather = sensors.look()
    timestamp, origin = datetime.fromtimestamp(clock.time(), UTC), clock.monotonic()
    try:
        per_volt = TIMER_ROOM * seconds_per_volt(config.sweep)
        with (
            sensors.recording(),
            station.session(weather, on_timer(config.sweep), per_volt=per_volt) as session,
        ):
            settings = session.settings
            _trace(station, session, progress, sensors, knee)
    except BaseException as failure:  # the caller stores the points, then reports or raises it
        error = failure
    if not progress.points or (isinstance(error, SweepRefused) and len(progress.points) == 1):
        return None, error
    if station.stop.reason is None:
        sensors.look()

    roles, points = zip(*progress.points, strict=True)
    repeated = not progress.timed and Role.CHECK in roles
    has_roles = set(roles) != {Role.CURVE}
    last = roles.index(Role.CHECK) - 1 if repeated else -1
    mean = sensors.mean(points[0].time, points[last].time)
    channels: dict[str, Any] = mean.channels
    found = sorted(progress.flags, key=lambda flag: (flag != "incomplete", flag))
    sweep = Sweep(
        voltage=np.array([point.voltage for point in points]),
        current=np.array([point.current for point in points]),
        time=np.array([p.time - origin for p in points]).round(4) if progress.timed else None,
        role=np.array(roles, dtype=np.uint8) if progress.timed or has_roles else None,
        module=station.name,
        timestamp=timestamp,
        back_sheet_delta=module.back_sheet_delta,
        lead_resistance=module.lead_resistance,
        weather=sensors.series(origin),
        flags=(*flags, *found, *sensors.flags(mean)),
        setup=_setup(station, settings),
        **channels,
    )
    return sweep, error


def _trace(
    station: Station, session: Session, progress: Progress, sensors: Recorder, knee: float
) -> None:
    table = station.config.sweep

    def meanwhile() -> None:
        sensors.between_points()
        station.pulse()

    wrong_way = table.asks_for_down and not isinstance(session.load, TwoWayTracer)
    if table.scan_rate and station.reads_voc:
        Scan(session, table, progress, meanwhile).run()
    elif isinstance(session.load, CurveTracer) and not (wrong_way and station.reads_voc):
        trace_whole_curve(station, session, progress, sensors)
        if table.scan_rate:
            progress.flags.add("scan_rate_missed")
    else:
        SteppedSweep(session, table, progress, meanwhile).run(knee)


def _setup(station: Station, load_settings: dict[str, str]) -> dict[str, Any]:
    """Who measured the sweep, and how. Nothing here changes from one sweep to the next."""
    config = station.config
    module = config.modules[station.name]
    instruments = {}
    for _, name in module.uses():
        entry, identity = config.instruments[name], station.connections.identity(name)
        instruments[name] = {
            "driver": entry.driver.name,
            "identity": identity and asdict(identity),
            "options": entry.options.model_dump(mode="json", exclude_none=True),
        }
    return {
        "instruments": instruments,
        "load_settings": load_settings,
        "module": module.model_dump(mode="json", exclude={"datasheet"}, exclude_none=True),
        "sweep": config.sweep.model_dump(mode="json", exclude_none=True),
        **({"mounting": mounting} if (mounting := config.mounting(station.name)) else {}),
        **({"timezone": config.site.timezone} if config.site else {}),
    }
