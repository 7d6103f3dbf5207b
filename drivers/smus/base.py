"""A source-measure unit. Unlike a load it can drive the module, and "off" can be a short.

So the off state is made high impedance before anything else, *RST (which undoes that) is
never sent, and no level may be much above the open-circuit voltage last read.
"""

import abc
import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from pydantic import Field

from tracer.drivers.context import Context
from tracer.drivers.errors import RefusedError
from tracer.drivers.loads.base import ScpiLoad
from tracer.drivers.loads.limits import AT_LIMIT
from tracer.drivers.loads.ratings import Commands, LoadOptions, top_volts
from tracer.drivers.roles import Corner, Point, Ratings, Setup
from tracer.drivers.scpi import replies
from tracer.drivers.scpi.settings import Need, Setting, decimal, range_for

RANGE_HEADROOM = 1.05  # a corner lies this far beyond the name of its range
ABOVE_VOC = 1.02
ABOVE_VOC_VOLTS = 0.005
INTERLOCK_VOLTS = 42.0
TRICKLE_AMPS = 1e-5
STRAY_AMPS = 0.02  # more than this flows only if the voltage is being clamped
RELAY_SECONDS = 0.05
SWEEP_POLL = 0.1


class SmuOptions(LoadOptions):
    """`nplc` is the integration time, in cycles of the mains."""

    nplc: float = Field(1.0, ge=0.01, le=10)


@dataclass(frozen=True)
class SmuReading:
    """A reading as the SMU gives it: a module's current is negative."""

    voltage: float
    current: float
    stamp: float | None = None
    limited: bool = False


def sample_times(samples: Sequence[SmuReading], start: float, end: float) -> list[float]:
    """The instrument's own spacing where it gives one that fits, or else an even one."""
    stamps = [sample.stamp for sample in samples if sample.stamp is not None]
    if len(stamps) == len(samples) and all(a < b for a, b in itertools.pairwise(stamps)):
        span = stamps[-1] - stamps[0]
        if span <= end - start:
            first = start + min(span / (len(stamps) - 1), end - start - span)
            return [first + stamp - stamps[0] for stamp in stamps]
    return [start + (end - start) * (k + 1) / len(samples) for k in range(len(samples))]


def corners(watts: float, continuous_watts: float, *pairs: tuple[float, float]) -> Ratings:
    return Ratings(tuple(Corner(*pair) for pair in pairs), watts, continuous_watts)


def voltage_list(header: str, voltages: Sequence[float]) -> Setting:
    values = ",".join(decimal(round(voltage, 4)) for voltage in voltages)
    return Setting(header, values, Need.REQUIRED, readable=False)


class Smu(ScpiLoad):
    """The `Load` and `Sweeper` roles."""

    commands = Commands(
        level=":SOUR:VOLT {volts}",
        level_query=":SOUR:VOLT?",
        on=":OUTP ON",
        off=":OUTP OFF",
        state_query=":OUTP?",
    )
    off_state: Setting
    function_header = ":SOUR:FUNC"
    current_limit_header = ":SENS:CURR:PROT"
    voltage_limit_header = ":SENS:VOLT:PROT"
    list_length = 100  # values in one command; a longer sweep is run in parts

    def __init__(self, options: SmuOptions, context: Context) -> None:
        self._nplc = options.nplc
        self._v_oc: float | None = None
        self._level_at_engage = self._zero = 0.0
        self._sweeping = False
        self._steps_itself = True
        super().__init__(options, context)
        fitting = (self._link.wire.longest_message - len(":SOUR:LIST:VOLT ")) // len("123.4567,")
        self.list_length = min(self.list_length, fitting)

    def ratings(self) -> Ratings:
        return replace(super().ratings(), can_source=True)

    def engage(self, voltage: float) -> None:
        with self._lock:
            super().engage(voltage)
            self._level_at_engage = voltage

    def current_zero(self) -> float:
        """As read with Voc, at 0 A: with its output off an SMU measures nothing."""
        return self._zero

    def run_sweep(
        self, voltages: Sequence[float], dwell: float, meanwhile: Callable[[], None]
    ) -> list[Point]:
        with self._lock:
            levels = [self._levels.allowed(voltage) for voltage in voltages]
            self._require_engaged()
            points: list[Point] = []
            for start in range(0, len(levels), self.list_length):
                part = levels[start : start + self.list_length]
                points += self._retried(functools.partial(self._sweep_part, part, dwell, meanwhile))
            return points

    @abc.abstractmethod
    def _mode(self, source: str, four_wire: bool) -> list[Setting]:
        """Single readings of voltage and current, sourcing "VOLT" or "CURR"."""

    @abc.abstractmethod
    def _sample(self, source: str) -> SmuReading:
        """One reading, with no retry."""

    @abc.abstractmethod
    def _program(self, levels: Sequence[float], dwell: float) -> list[Setting]:
        """The settings of a hardware sweep."""

    @abc.abstractmethod
    def _run(self, count: int, dwell: float, meanwhile: Callable[[], None]) -> list[SmuReading]:
        """Start the programmed sweep and collect its readings."""

    def _single_readings(self) -> list[Setting]:
        """What undoes `_program`."""
        return []

    def _abort(self) -> None:
        self._link.wire.device_clear()
        self._link.send(":ABOR")

    def _send_off(self, insist: bool) -> None:
        if insist or self._sweeping:  # a running sweep holds up or undoes other commands
            self._abort()
            self._sweeping = False
        if not self._settings.is_unknown(self.off_state):
            self._link.send(self.off_state.command)
        self._link.send(self.commands.off)

    def _confirm_off(self) -> None:
        super()._confirm_off()
        self._link.errors()
        self._settings.apply([self.off_state])

    def _essentials(self) -> list[Setting]:
        return [
            self.off_state,
            Setting(self.function_header, "VOLT", Need.REQUIRED),
            Setting(self.current_limit_header, self._current_limit, Need.REQUIRED),
        ]

    def _read_open_circuit(self, four_wire: bool) -> float:
        """A voltage limit below Voc would draw unchecked current, so `max_volts` is ignored."""
        self._v_oc = None
        top = top_volts(self._own_ratings())
        try:
            self._v_oc = self._float_below(top, four_wire)
        except RefusedError as refusal:
            if "interlock" not in str(refusal).lower() or top <= INTERLOCK_VOLTS:
                raise
            self._v_oc = self._float_below(INTERLOCK_VOLTS, four_wire)
        return self._v_oc

    def _float_below(self, limit: float, four_wire: bool) -> float:
        """Source 0 A. If the instrument will not, sink 10 µA, which leaves Voc as good as whole."""
        source = "CURR"
        try:
            self._settings.apply([*self._mode(source, four_wire), *self._no_current(limit)])
        except RefusedError as refusal:
            if "interlock" in str(refusal).lower():
                raise
            source = "VOLT"
            self._settings.apply([*self._mode(source, four_wire), self.off_state])
            self._set_ranges(limit, TRICKLE_AMPS, limit / RANGE_HEADROOM, TRICKLE_AMPS)
            self._set_and_read_back(0.0)
        sample = self._sample_briefly(source)
        if abs(sample.voltage) >= AT_LIMIT * limit or abs(sample.current) > STRAY_AMPS:
            raise RefusedError(
                f"the instrument is at its voltage limit, {abs(sample.voltage):.3g} V. Check for "
                "an open lead, close its safety circuit, or use an electronic load."
            )
        self._zero = 0.0 - sample.current if source == "CURR" else 0.0
        return sample.voltage

    def _sample_briefly(self, source: str) -> SmuReading:
        try:
            self._switch_on()
            self._clock.sleep(RELAY_SECONDS)
            self.check()
            sample = self._retried(lambda: self._sample(source))
            self.check()
        finally:
            self.off()
        return sample

    def _no_current(self, limit: float) -> list[Setting]:
        return [
            Setting(":SOUR:CURR", 0.0, Need.REQUIRED),
            Setting(":SOUR:CURR:RANG", TRICKLE_AMPS, readable=False),
            Setting(self.voltage_limit_header, limit, Need.REQUIRED),
            range_for(
                ":SENS:VOLT:RANG", limit, limit / RANGE_HEADROOM
            ),  # a lower one is a limit too
            self.off_state,
        ]

    def _highest_level(self, setup: Setup) -> float:
        if self._v_oc is None:
            raise RefusedError("Voc is not known. Call open_circuit_voltage first.")
        above = max(self._v_oc, 0.0) * ABOVE_VOC + ABOVE_VOC_VOLTS
        return min(above, setup.max_volts, self._corner(self._v_oc).volts)

    def _corner(self, volts: float) -> Corner:
        if not (corner := self.ratings().corner(volts)):
            raise RefusedError(f"{volts:.4g} V is beyond the instrument. Use an electronic load.")
        return corner

    def _configure(self, setup: Setup) -> dict[str, str]:
        volts = self._highest_level(setup)
        corner = self._corner(volts)
        self._current_limit = amps = max(round(min(setup.max_amps, corner.amps), 6), TRICKLE_AMPS)
        found = self._settings.apply([*self._mode("VOLT", setup.four_wire), self.off_state])
        if not self._steps_itself:
            found["hardware sweep"] = "not supported"
        return found | self._set_ranges(
            volts,
            amps,
            min(volts, corner.volts / RANGE_HEADROOM),
            min(amps, corner.amps / RANGE_HEADROOM),
        )

    def _set_ranges(
        self, volts: float, amps: float, voltage_range: float, current_range: float
    ) -> dict[str, str]:
        """Each of the three can cap another, depending on what they were before."""
        limit = Setting(self.current_limit_header, amps, Need.REQUIRED)
        source = range_for(":SOUR:VOLT:RANG", volts, voltage_range)
        sense = range_for(":SENS:CURR:RANG", amps, current_range)
        was = self._link.probe(":SOUR:VOLT:RANG?", replies.number)
        first = [source] if was is not None and was > voltage_range else []
        try:
            return self._settings.apply([*first, limit, source, sense, limit])
        except RefusedError:
            loose = [Setting(setting.header, setting.value) for setting in (sense, source)]
            level = Setting(":SOUR:VOLT", 0.0)  # a leftover level can hold a range open
            return self._settings.apply([level, *loose, limit, source, sense, limit])

    def _require_engaged(self) -> None:
        if not self._engaged:  # a reading would hang, or turn the output on
            raise RefusedError("an SMU measures only with its output on. Call engage first.")

    def _measure(self) -> Point:
        self._require_engaged()
        sample = self._sample("VOLT")
        return self._point(sample.voltage, -sample.current, self._clock.monotonic(), sample.limited)

    def _sweep_part(
        self, levels: Sequence[float], dwell: float, meanwhile: Callable[[], None]
    ) -> list[Point]:
        self.check()
        self.set_voltage(levels[0])
        if not (len(levels) > 1 and self._programmed(levels, dwell)):
            return [self._step(level, dwell, meanwhile) for level in levels]
        self.check()
        self._sweeping = True
        start = self._clock.monotonic()
        samples = self._run(len(levels), dwell, meanwhile)
        times = sample_times(samples, start, self._clock.monotonic())
        self._sweeping = False
        self._after_sweep()
        self.set_voltage(levels[-1])
        self._settings.apply(self._single_readings())
        return [
            self._point(sample.voltage, -sample.current, time, sample.limited)
            for sample, time in zip(samples, times, strict=True)
        ]

    def _after_sweep(self) -> None:
        self.check()

    def _programmed(self, levels: Sequence[float], dwell: float) -> bool:
        """Whether the instrument took the sweep. If it did not, the host steps from now on."""
        if self._steps_itself:
            try:
                self._settings.apply(self._program(levels, dwell))
            except RefusedError:
                self._settings.apply(self._single_readings())
                self.check()
                self._steps_itself = False
        return self._steps_itself

    def _step(self, level: float, dwell: float, meanwhile: Callable[[], None]) -> Point:
        self.set_voltage(level)
        self._clock.sleep(dwell)
        meanwhile()
        return self.measure()

    def _shortest(self, count: int, dwell: float) -> float:
        """The least time a sweep can take, in seconds."""
        return count * (dwell + self._nplc / 60)

    def _longest(self, count: int, dwell: float) -> float:
        """A generous bound: a 2401 took 33 ms a reading at 0.01 cycles and 93 ms at 0.63."""
        return count * (dwell + 0.07 + 0.15 * self._nplc)

    def _wait(self, seconds: float, meanwhile: Callable[[], None], since: float) -> None:
        meanwhile()
        while (left := since + seconds - self._clock.monotonic()) > 1e-6:
            self._clock.sleep(min(left, SWEEP_POLL))
            meanwhile()
