"""What every simulated instrument has: a place on the bench, a sense of time, and noise."""

import random
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar

from tracer.sims.physics.optics import Receiver
from tracer.sims.scenario import InstrumentSettings
from tracer.sims.world import Hazard, HazardKind, World

LINE_NOISE = b"\xff\x00\x7f~"
NIGHT_OFFSET = -1.5  # W/m²: a thermopile radiates to the night sky


class Instrument(ABC):
    """Answers one message at a time.

    A message takes effect at once, but at the instrument's own `time`, which runs ahead of the
    clock while it is busy. The reply is due at that time, so nothing here ever sleeps.
    """

    LINE: ClassVar[tuple[int, str]] = (9600, "N")  # factory baud rate and parity
    IS_A_FILE: ClassVar[bool] = False  # as a 1-Wire probe is, on Linux
    ONE_CLIENT: ClassVar[bool] = False

    def __init__(self, name: str, settings: InstrumentSettings, world: World) -> None:
        self.name = name
        self.settings = settings
        self.world = world
        self.time = world.clock.monotonic()
        self.exchanges = 0
        self.transcript: deque[tuple[float, bytes, bytes]] = deque(maxlen=500)
        self.line = self.LINE
        self.bad_value = False  # set while a fault of that kind lasts
        self.random = random.Random(f"{world.scenario.seed} {name}")

    @abstractmethod
    def split(self, received: bytes) -> tuple[list[bytes], bytes]:
        """The complete messages meant for this instrument, and the bytes left over."""

    @abstractmethod
    def answer(self, request: bytes) -> bytes:
        """Act on one message. An empty reply is silence."""

    def catch_up(self) -> None:
        """Bring an idle instrument's time up to the clock's."""
        self.time = max(self.time, self.world.clock.monotonic())

    def bench_keys(self) -> dict[str, Any]:
        """What a bench file must say about this instrument, apart from where it is."""
        return {} if self.settings.address == 1 else {"address": self.settings.address}

    def keys_for(self, name: str) -> dict[str, Any]:
        """`bench_keys` for one of its names, where it has several."""
        return self.bench_keys()

    def join(self, part: "Instrument") -> None:
        """Take on another entry of the scenario as one of its own inputs or cards."""
        raise NotImplementedError

    def expects_reply(self, request: bytes) -> bool:
        return True

    def garbled(self, message: bytes) -> bytes:
        """The message with one character lost to line noise."""
        if not (text := message.rstrip(b"\r\n")):
            return message
        at = self.random.randrange(len(text))
        return message[:at] + bytes([self.random.choice(LINE_NOISE)]) + message[at + 1 :]

    def standing_hazards(self) -> list[Hazard]:
        """Hazards that last for as long as the instrument is left as it is."""
        return []

    def noisy(self, value: float, deviation: float, resolution: float = 0.0) -> float:
        """A reading of `value`. A scenario without noise has no rounding either."""
        if not (scale := self.world.scenario.noise):
            return value
        value += self.random.gauss(0.0, deviation * scale)
        return round(value / resolution) * resolution if resolution else value

    def sensed(
        self, probe: InstrumentSettings, felt_at: Callable[[float], float], deviation: float
    ) -> float:
        """A reading of what the probe feels at a time, with its gain error, offset and noise."""

        def reading_at(time: float) -> float:
            return felt_at(time) * probe.gain + probe.offset

        stuck = self.world.stuck_reading(probe, self.time, reading_at)
        return self.noisy(reading_at(self.time), deviation) if stuck is None else stuck

    def irradiance(
        self, response_time: float, thermopile: bool = True, probe: InstrumentSettings | None = None
    ) -> float:
        """The W/m² that a thermopile or a reference cell reads: this one, or a `probe` on it."""
        scenario, sky, probe = self.world.scenario, self.world.sky, probe or self.settings
        lag = response_time if probe.response_time is None else probe.response_time
        names = (name for name, each in scenario.instruments.items() if each is probe)
        receiver = Receiver(
            "thermopile" if thermopile else "reference-cell",
            probe.tilt_error,
            probe.azimuth_error,
            rear=scenario.faces_rear(next(names, self.name)),
        )

        @cache
        def felt_at(time: float) -> float:
            light = sky.lagged_irradiance(time, lag, receiver) * self.world.response(probe, time)
            return NIGHT_OFFSET if thermopile and light <= 0 and scenario.noise else light

        return self.sensed(probe, felt_at, 0.1 + 3e-4 * abs(felt_at(self.time)))

    def back_sheet(self, probe: InstrumentSettings) -> float:
        """The °C that a probe reads: on the back sheet, unless the scenario hangs it in the air."""
        if self.world.scenario.hangs_in_air(probe):
            return self.air_temperature(probe)
        lag = (probe.response_time or 0) / 3
        return self.sensed(probe, lambda time: self.world.sky.module_temperature(time - lag), 0.05)

    def air_temperature(self, probe: InstrumentSettings) -> float:
        """The °C that a probe in the air reads."""
        return self.sensed(probe, self.world.sky.air_temperature, 0.05)

    def wind_speed(self, probe: InstrumentSettings) -> float:
        """The m/s that an anemometer reads."""
        return max(self.sensed(probe, self.world.sky.wind_speed, 0.05), 0.0)

    def latency(self, usual: float) -> float:
        """Seconds that a reading takes."""
        return usual if self.settings.latency is None else self.settings.latency

    def hazard(self, kind: HazardKind, detail: str) -> None:
        self.world.hazards.append(Hazard(self.time, self.name, kind, detail))
