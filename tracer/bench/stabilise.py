"""Track the MPP after a curve until the power is steady, and keep each reading with the sweep."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tracer.analysis.curves.correct import ammeter_zero
from tracer.analysis.stabilised import steady_power
from tracer.analysis.sweep import TRACKED, Sweep
from tracer.bench.errors import SweepRefused
from tracer.bench.hold import Hold
from tracer.bench.mppt import FINE_STEP, PerturbAndObserve
from tracer.bench.safety.limits import READ_EVERY, Demand
from tracer.bench.safety.session import Station
from tracer.bench.sweep.weather import Recorder
from tracer.physics.diode import Array

LEAST_TRACKING = 40.0  # s: over less, the tracker's climb can hide the fall of a slow device
HIGHEST_START = 0.9  # of Voc, which a scan can leave lower than it found it


def stabilise(station: Station, sweep: Sweep) -> tuple[Sweep, BaseException | None]:
    """The sweep with its `tracking`, and the error that cut that short. The load ends up off.

    A module that is too dark or too strong to be held is no failure of the sweep, and only flagged.
    """
    rows: list[tuple[float, ...]] = []
    error = None
    try:
        with suppress(SweepRefused):
            if station.reads_voc:
                _Tracker(station, sweep, rows).run()
    except BaseException as failure:  # the caller stores the sweep, then reports or raises it
        error = failure
    if not rows:
        return replace(sweep, flags=(*sweep.flags, "not_stabilised")), error
    return replace(sweep, tracking=_series(sweep, rows)), error


def _series(sweep: Sweep, rows: list[tuple[float, ...]]) -> dict[str, Array]:
    """Rounded as the database does, so that the bench and the analysis judge the same numbers."""
    names = TRACKED if sweep.irradiance else TRACKED[:-1]
    return dict(zip(names, np.array(rows, np.float32).astype(float).T, strict=False))


class _Tracker:
    def __init__(self, station: Station, sweep: Sweep, rows: list[tuple[float, ...]]) -> None:
        assert sweep.timestamp
        self._rows = rows  # of `TRACKED`, which it adds to
        self._station, self._sweep, self._clock = station, sweep, station.clock
        self._origin = self._clock.monotonic() - (self._clock.time() - sweep.timestamp.timestamp())
        self._sensors = Recorder(station, every=READ_EVERY / 2)
        self._hold = Hold(station, station.holding)
        self._hold.fallback_zero = ammeter_zero(sweep)
        amps = sweep.current - ammeter_zero(sweep)
        peak = np.nanargmax(watts := sweep.voltage * amps)
        self._hold.demand = Demand(np.nanmax(sweep.voltage), np.nanmax(amps), watts[peak])
        self._mppt = PerturbAndObserve(float(sweep.voltage[peak]))

    def run(self) -> None:
        self._sensors.look()
        with self._sensors.recording():
            try:
                self._engage()
                start = self._clock.monotonic()
                end = start + (self._station.config.sweep.stabilise or 0.0)
                while self._hold.due <= end and not self._is_steady(start):
                    self._step()
            finally:
                self._hold.release()

    def _engage(self) -> None:
        session = self._hold.prepare()
        level = max(min(self._mppt.level, HIGHEST_START * session.v_oc), session.ratings.min_volts)
        # Coarse steps set a slow device swinging about its maximum, which hides its drift.
        self._mppt = PerturbAndObserve(level, coarse_step=FINE_STEP)
        self._hold.engage(level)

    def _is_steady(self, start: float) -> bool:
        if not self._rows or self._clock.monotonic() < start + LEAST_TRACKING:
            return False
        tracking = _series(self._sweep, self._rows)
        return steady_power(tracking, self._sweep.lead_resistance) is not None

    def _step(self) -> None:
        self._station.pulse()
        self._station.stop.sleep(self._hold.due - self._clock.monotonic())
        point = self._hold.read()
        self._sensors.between_points()
        read = self._sensors.latest.irradiance
        relative = read / self._sweep.irradiance if read and self._sweep.irradiance else math.nan
        self._rows.append((point.time - self._origin, point.voltage, point.current, relative))
        was = self._mppt.level
        try:
            if self._mppt.observe(point.power) != was:
                self._hold.move(self._mppt.level)
        except SweepRefused as refusal:
            if refusal.reason != "level":
                raise
            self._engage()  # Voc has risen since it was read
