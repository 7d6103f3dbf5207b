"""Choose the voltage at which a module is held between sweeps, and count its energy."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tracer.analysis.curves.correct import ammeter_zero
from tracer.analysis.record import Record
from tracer.analysis.sweep import Sweep
from tracer.bench.errors import Stopped, SweepRefused
from tracer.bench.hold import HIGHEST_LEVEL
from tracer.bench.mppt import PerturbAndObserve
from tracer.bench.rig import Rig
from tracer.bench.safety.limits import READ_EVERY, Demand
from tracer.errors import BenchError
from tracer.storage.db.journal import LogEntry

RETRY_HOLD = 30.0  # s before trying again, after darkness or a failure
USUAL_VMP = 0.8  # of Voc


class Harvest:
    """A `Hold` at a fixed voltage or at the MPP, begun again after each end. `step` when `due`."""

    def __init__(self, rig: Rig, module: str, setting: str | float) -> None:
        self.problem: str | None = None
        self.can_source = False  # whether its load is an SMU
        self._clock, self._hold = rig.clock, rig.hold(module)
        self._fixed = None if isinstance(setting, str) else setting
        self._mppt = PerturbAndObserve(0.0)
        self._v_mp: float | None = None
        self._retry_at = 0.0

    @property
    def due(self) -> float:
        """On the monotonic clock."""
        return self._hold.due if self._hold.point else self._retry_at

    def learn(self, sweep: Sweep, record: Record) -> None:
        """Count a sweep's energy, and aim at its highest peak, which perturbing may never find."""
        self._hold.joules += sweep_joules(sweep)
        self._hold.fallback_zero = ammeter_zero(sweep) if sweep.time is None else 0.0  # a tracer's
        found = record.measured
        if found and math.isfinite(found.p_mp) and "incomplete" not in record.flags:
            self._v_mp, self._hold.demand = found.v_mp, Demand(found.v_oc, found.i_sc, found.p_mp)

    def take_energy(self) -> float:
        """Wh collected since the last call."""
        joules, self._hold.joules = self._hold.joules, 0.0
        return joules / 3600

    def complete(self, entry: LogEntry) -> LogEntry:
        """A log entry with the operating point, and the energy since the last one."""
        if point := self._hold.point:
            entry = replace(entry, voltage=point.voltage, current=point.current, power=point.power)
        return replace(entry, energy=self.take_energy())

    def step(self) -> None:
        """Engage, or measure and move. A failure leaves the load off and may set `problem`."""
        try:
            if self._hold.point:
                self._follow()
            else:
                self._engage()
        except Stopped:
            raise
        except BenchError as error:
            reason = error.reason if isinstance(error, SweepRefused) else None
            if reason == "level" and self._fixed is None:  # Voc has moved since it was read
                self.rest(READ_EVERY)
            elif reason in ("dark", "level") or (reason == "overload" and not self._hold.demand):
                self.rest()  # an overload that is only expected is left to the first sweep
            else:
                self.problem, self._retry_at = str(error), self._clock.monotonic() + RETRY_HOLD

    def release(self) -> None:
        """Switch off. An off that is not confirmed shows in the rig's `unsafe`."""
        self._retry_at = 0.0
        with suppress(BenchError):
            self._hold.release()

    def rest(self, seconds: float = RETRY_HOLD) -> None:
        """Stay off for a while, with nothing wrong."""
        self.release()
        self._v_mp, self.problem, self._retry_at = None, None, self._clock.monotonic() + seconds

    def _engage(self) -> None:
        session = self._hold.prepare()
        self.can_source, level = session.ratings.can_source, self._fixed
        if level is None:
            known = self._v_mp or 0.0
            level = known if 0 < known < HIGHEST_LEVEL * session.v_oc else USUAL_VMP * session.v_oc
        level = max(level, session.ratings.min_volts)
        self._mppt = PerturbAndObserve(level)
        self._hold.engage(level, track=self._fixed is None)

    def _follow(self) -> None:
        point, self.problem = self._hold.read(), None
        if self._fixed is None and not self._hold.tracks_itself:
            was, self._v_mp = self._mppt.level, self._mppt.observe(point.power)
            if self._v_mp != was:
                self._hold.move(self._v_mp)


def sweep_joules(sweep: Sweep) -> float:
    """The energy that the load took during a sweep. A tracer's points each last as long."""
    watts = sweep.voltage * (sweep.current - ammeter_zero(sweep))
    if sweep.time is None:
        seconds = float(sweep.setup.get("load_settings", {}).get("point_seconds", 0))
        joules = seconds * float(np.nansum(watts))
    else:
        joules = float(np.trapezoid(watts, sweep.time))
    if tracked := sweep.tracking:
        joules += float(np.trapezoid(tracked["voltage"] * tracked["current"], tracked["time"]))
    return joules
