"""A record of a module's sensors through a sweep."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from tracer.bench.config.bench_file import Probe
from tracer.bench.instruments.sensors import Weather
from tracer.bench.safety.session import Station
from tracer.drivers.roles import Reading
from tracer.physics.diode import Array

FIRST_INTERVAL = 0.25  # s between looks; it lengthens as a sweep goes on
MOST_SAMPLES = 24  # stored with a sweep


class Recorder:
    """Looks at the sensors before, during and after a sweep. Times are the clock's `monotonic`."""

    def __init__(self, station: Station, every: float | None = None) -> None:
        self._every = every  # s between looks; by default ever more
        self._station, self._clock = station, station.clock
        self._probes = station.config.probes(station.name)
        self._looks: list[tuple[float, Weather]] = []
        self._adding = threading.Lock()  # keeps the looks in order of time

    @property
    def latest(self) -> Weather:
        return self._looks[-1][1]

    def look(self) -> Weather:
        """Look now."""
        return self._add(self._station.weather())

    def take(self, reading: Reading) -> Weather:
        """Add what came with a tracer's curve. Returns it, with the first look at the others."""
        own = {probe: reading.get(probe.quantity) for probe in self._probes if probe.with_curve}
        if own:
            self._add(Weather(own))
        return Weather({**self._looks[0][1].readings, **own})

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Keep looking: from a thread on a real clock, so that no sensor holds up the load."""
        if not self._clock.realtime:
            yield
            return
        done = threading.Event()
        thread = threading.Thread(target=self._keep_looking, args=(done,), name="sensors")
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def between_points(self) -> None:
        """Look if it is time to, where no thread does."""
        clock = self._clock
        if not clock.realtime and clock.monotonic() >= self._looks[-1][0] + self._interval():
            self.look()

    def mean(self, start: float, end: float) -> Weather:
        """Each probe's time average from `start` to `end`."""
        return Weather({probe: self._mean(probe, start, end) for probe in self._probes})

    def flags(self, mean: Weather) -> list[str]:
        """A dead sensor is a fault if the comparison with the model rests on it, else a gap."""
        wired = {probe.channel for probe in self._probes}
        heat = "module_temperature" if "module_temperature" in wired else "air_temperature"
        dead = {probe for probe, value in mean.readings.items() if value is None}
        vital = {probe for probe in dead if probe.channel in ("irradiance", heat)}
        missed = {p for _, seen in self._looks for p, x in seen.readings.items() if x is None}
        flags = {
            "irradiance_sensor_fault": any(probe.channel == "irradiance" for probe in dead),
            "temperature_sensor_fault": any(probe.channel == heat for probe in dead),
            "temperature_spread": mean.thermometers_disagree,
            "sensor_gaps": bool((missed | dead) - vital),
        }
        return [flag for flag, raised in flags.items() if raised]

    def series(self, origin: float) -> dict[str, Array]:
        """Some of the looks, as a `Sweep` keeps them, with times counted from `origin`."""
        kept = np.unique(np.linspace(0, len(self._looks) - 1, MOST_SAMPLES).round().astype(int))
        rows = [{"time": self._looks[k][0] - origin} | self._looks[k][1].channels for k in kept]
        names = ["time", *(probe.channel for probe in self._probes)]
        return {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}

    def _add(self, seen: Weather) -> Weather:
        with self._adding:
            self._looks.append((self._clock.monotonic(), seen))
        return seen

    def _mean(self, probe: Probe, start: float, end: float) -> float | None:
        """The valid values are joined by straight lines."""
        valid = [(t, x) for t, seen in self._looks if (x := seen.readings.get(probe)) is not None]
        if not valid:
            return None
        times, values = np.array(valid).T
        return float(np.interp(np.linspace(start, end, 101), times, values).mean())

    def _interval(self) -> float:
        return self._every or FIRST_INTERVAL * (1 + len(self._looks) / 8)

    def _keep_looking(self, done: threading.Event) -> None:
        while not done.wait(self._interval()):
            self.look()
