"""The OPET: a four-wire load, one board to a module, that traces and tracks by itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

from tracer.drivers.bus.port import NoAnswerError
from tracer.drivers.context import Context
from tracer.drivers.driver import Driver
from tracer.drivers.errors import (
    LinkError,
    OffNotConfirmedError,
    RefusedError,
    SensorFaultError,
)
from tracer.drivers.roles import Corner, Identity, Point, Ratings, Reading, Setup, TracedCurve
from tracer.drivers.sensors.base import temperature
from tracer.drivers.tracers.opet_bus import ERASED, FLOAT, Board, Measurement, OpetOptions, Status

OPEN, VOLTAGE, MPPT = 1, 3, 5  # of LOAD:MODE
UP, DOWN = 3, 7  # of IV:MODE: closer together near Voc, with V read before and after I
AUTO = 9  # any range past the last
VOLT_RANGES = (1, 4.2, 10, 30, 100)
CYCLE = 0.025  # s; a change applies at the next, and a reading is a mean over about as long
POLLS = 30  # of the status, for a change to apply
OFF_TRIES = 8  # their timeouts outlast a usual trace, during which commands are lost
SAMPLES, POINT_SECONDS = 50, 0.002  # of each reading in a trace, and what they take
SEEK_POINTS, MOST_POINTS = 30, 250
PAST_VOC = 0.07  # of a trace: its last points, which are all set 0.4 to 1 % above Voc
AT_REST = 0.0005  # of Voc; points this close together have stopped following their setpoints
VOC_ROOM = 1.3  # for Voc to rise while a module is held, as it does at dawn
MPPT_STARTS = 0.62, 0.68  # of Voc: either side of where the tracker starts
SILENT_THERMOCOUPLE = -33.5  # °C
REVERSED = -1.0  # V, the bottom of the top range

# The bits of a curve's first field.
_FLAGS = {
    0b11000001: "current_limited",
    0b00110000: "voltage_limited",
    0b00000100: "instrument_fault",
}
_ABORTED = 0b10

Points = list[tuple[float, float]]


@dataclass(frozen=True)
class _Build:
    name: str
    amp_ranges: tuple[float, ...]
    watts: float  # held indefinitely, with the suggested cooling


_BUILDS = (
    _Build("150 mA", (0.0005, 0.0015, 0.005, 0.015, 0.05, 0.15), 3),
    _Build("340 mA", (0.00107, 0.0032, 0.011, 0.032, 0.11, 0.32), 3),
    _Build("15 A", (0.05, 0.15, 0.5, 1.5, 5, 15), 350),
)


class Opet(Board):
    """Never writes the EEPROM. The bus is kept quiet while the board traces."""

    def __init__(self, options: OpetOptions, context: Context) -> None:
        super().__init__(options, context)
        self._build: _Build | None = None
        self._starts_on = False
        self._setup: Setup | None = None
        self._curve: Points = []  # the last whole one

    def off(self) -> None:
        slower = MOST_POINTS * max(self._options.settle_ms - 5, 0) / 1000  # s, than a usual trace
        tries = OFF_TRIES + math.ceil(slower / self._options.timeout)
        for attempt in range(1, tries + 1):
            try:
                self._ask_once("OUTP\t0", r"OUTP\t(0)")
                self._await(on=False)
                return
            except (LinkError, RefusedError) as error:
                if attempt == tries or (attempt >= 3 and not isinstance(error, NoAnswerError)):
                    board = f"board {self._options.address}"
                    raise OffNotConfirmedError(f"{board} may still be ON: {error}") from error
            self._clock.sleep(CYCLE)  # which lets another board's off have the bus

    def identify(self) -> Identity:
        fields = self._ask("*IDN?", r"\*IDN\?\t([\w.]+\t[\w.-]+(?:\tNoErom!)?)(?:\t[^\n]*)?")
        model, firmware, *no_eeprom = fields.split("\t")  # which it says in place of its name
        if not model.startswith("OPET"):
            raise RefusedError(f"this is a {model:.40}, not an OPET. Check the port and address.")
        if no_eeprom:
            raise RefusedError(ERASED)
        top = self._register(82)
        self._build = min(_BUILDS, key=lambda build: abs(build.amp_ranges[-1] - top))
        if not math.isclose(top, self._build.amp_ranges[-1], rel_tol=0.1):
            raise RefusedError(f"its top range, {top:g} A, is not a known one. Check register 82.")
        self._starts_on = bool(self._register(165))
        return Identity("", f"{model} {self._build.name}", firmware=firmware)

    def ratings(self) -> Ratings:
        """A trace is too short to heat the sink, and the board aborts one that does."""
        build, options = self._known_build(), self._options
        amps = min(options.max_amps or math.inf, build.amp_ranges[-1])
        corner = Corner(options.max_volts or VOLT_RANGES[-1], amps)
        held = options.max_watts or build.watts
        return Ratings((corner,), min(corner.volts * amps, max(2 * build.watts, held)), held)

    def require_ready(self, quantities: Sequence[str]) -> None:
        if (found := self._read()).faults():
            raise _tripped(found, "it would refuse to trace")

    def open_circuit_voltage(self, four_wire: bool = False) -> float:
        self._set("RANGE:IDVOLT", AUTO, "auto")  # which is the top range while the output is off
        self.off()
        self._clock.sleep(CYCLE)
        found = self._read()
        below_range = Status.VOLTS_CLIPPED in found.status and found.volts < 0
        return min(found.volts, REVERSED) if below_range else found.volts

    def configure(self, setup: Setup) -> dict[str, str]:
        """Whatever the last user may have changed is set anew."""
        self._known_build()
        self._set("RANGE:IDCURR", AUTO, "auto")
        self._set("RANGE:IDVOLT", AUTO, "auto")
        wanted = {
            "IV:MODE": UP,
            "IV:DELAY": self._options.settle_ms,
            "IV:AVR:VC": SAMPLES,
            "IV:AVR:SETS": 1,
            "IV:COS:PHASE": 1.57079,
            "IV:VOC:MULT": 1.01,
        }
        for name, value in wanted.items():
            self._set(name, value)
        self._setup = setup
        settings = {name: str(value) for name, value in wanted.items()}
        settings["point_seconds"] = f"{self._point_seconds():g}"
        if self._starts_on:
            settings["warning"] = (
                "It switches on by itself at power-up. Clear its EEPROM register 165, unless that "
                "is meant."
            )
        return settings

    def engage(self, voltage: float) -> None:
        """The ranges are fixed, as auto range clips readings for seconds when the light rises."""
        setup = self._set_level(voltage)
        self._set("RANGE:IDVOLT", _range_for(VOC_ROOM * setup.max_volts, VOLT_RANGES))
        self._set("RANGE:IDCURR", _range_for(setup.max_amps, self._known_build().amp_ranges))
        self._ask("RANGE:OCRST", r"RANGE:OCRST\t(1)")
        self._switch_on(VOLTAGE)

    def set_voltage(self, voltage: float) -> None:
        self._set_level(voltage)
        self._clock.sleep(2 * CYCLE)

    def _set_level(self, voltage: float) -> Setup:
        if self._setup is None:
            raise RefusedError("it is not configured. Configure it before switching it on.")
        if not 0 <= voltage <= self._setup.max_volts:
            raise RefusedError(f"{voltage:g} V is outside 0 to {self._setup.max_volts:g} V.")
        self._set("LOAD:SETVOLT", float(voltage))
        return self._setup

    def track(self) -> None:
        """Its tracker forgets the last curve as it starts, so under shade it is shown another."""
        self._set("LOAD:MODE", MPPT)
        if self._curve and not all(_climbs_to_the_peak(self._curve, x) for x in MPPT_STARTS):
            self._clock.sleep(4 * CYCLE)
            self._trace(SEEK_POINTS)

    def measure(self) -> Point:
        found = self._read()
        if found.faults() or Status.ON not in found.status:
            raise _tripped(found)  # off follows, so that it does not resume by itself
        limited = bool(found.status & (Status.AMPS_CLIPPED | Status.BYPASS))
        return Point(found.volts, found.amps, self._clock.monotonic(), limited)

    def check(self) -> None:
        if self.measure().limited:
            raise RefusedError("it reports a current above its range. Check the module file's Isc.")

    def read(self) -> Reading:
        """Its temperature input, which has no fault flag."""
        value = self._read().sensor
        if value is None:
            raise SensorFaultError("Its temperature input is off. Set bit 0 of EEPROM register 2.")
        if value == 0 and self._register(3) not in (1, 2):
            raise SensorFaultError(
                "Its temperature input has no sensor type, and always reads 0 °C. Set EEPROM "
                "register 3 to 1 for a Pt100 or 2 for a type K, and restart the board."
            )
        if abs(value - SILENT_THERMOCOUPLE) < 0.02:
            raise SensorFaultError("Its thermocouple board is silent. Check that it is seated.")
        return Reading(temperature=temperature(value))

    def trace_curve(self, points: int) -> TracedCurve:
        count = min(max(points, 3), MOST_POINTS)
        self._switch_on(OPEN)
        try:
            curve = self._trace(count)
        except LinkError:
            self._finish(count)  # a lost reply may have been to a trace that is now under way
            curve = self._trace(count)
        if len(curve.points) >= SEEK_POINTS or not self._curve:
            self._curve = list(curve.points)
        try:
            return replace(curve, reading=self.read())
        except (SensorFaultError, LinkError) as fault:
            return replace(curve, reading=Reading(fault=str(fault)))

    def trace_down(self, points: int) -> TracedCurve:
        """After a failure, `configure` sets the direction anew."""
        self._set("IV:MODE", DOWN)
        curve = self.trace_curve(points)
        self._set("IV:MODE", UP)
        return curve

    def _trace(self, count: int) -> TracedCurve:
        with self._port.lock:  # the reply that ends a trace would collide with another board's
            if Status.NEW_CURVE in self._status():
                self._fetch(MOST_POINTS)  # somebody else's, whose bit would pass for ours
            self._set("IV:POINTS", count)
            if not int(self._ask_once("IV:MEAS", r"IV:MEAS\t(\d{1,9})")):
                raise _tripped(self._read(), "it refused to trace")
            start = self._clock.monotonic()
            self._clock.sleep(2 * CYCLE)
            self._finish(count)
            end = self._clock.monotonic()
            if Status.NEW_CURVE not in self._status():
                raise _tripped(self._read(), "it gave up the trace")
            bits, points = self._fetch(count)
        if bits & _ABORTED:
            # The buffer ends with an earlier curve's points, and nothing marks where they begin.
            raise _tripped(self._read(), "it aborted the trace for its temperature")
        flags = tuple(flag for mask, flag in _FLAGS.items() if bits & mask)
        remark = "Its bias supply failed during the trace." if "instrument_fault" in flags else ""
        zero = None if flags else _zero(points)  # a clipped curve can also look at rest
        return TracedCurve(points, flags, span=(start, end), remark=remark, zero=zero)

    def _finish(self, count: int) -> None:
        """The first command of a trace is answered at its end. Ranging can take a second."""
        self._ask("*OPC?", "(1)", patience=1.5 * count * self._point_seconds() + 2.0)

    def _fetch(self, count: int) -> tuple[int, Points]:
        reply = rf"IV:DATA\?\t(\d{{1,3}}(?:\t{FLOAT}\t{FLOAT})+)"
        seconds = 600 * count / self._options.baud_rate  # twice its time on the wire
        bits, *fields = self._ask("IV:DATA?", reply, seconds).split()
        values = list(map(float, fields))
        return int(bits), list(zip(values[::2], values[1::2], strict=True))

    def _switch_on(self, mode: int) -> None:
        self._set("LOAD:MODE", mode)
        self._set("OUTP", 1)
        self._await(on=True)

    def _await(self, on: bool) -> None:
        """The echo of OUTP is only the request; the status confirms it."""
        for _ in range(POLLS):
            if (Status.ON in self._status()) == on:
                return
            self._clock.sleep(CYCLE / 5)
        raise _tripped(self._read(), f"its output does not go {'on' if on else 'off'}")

    def _point_seconds(self) -> float:
        return self._options.settle_ms / 1000 + POINT_SECONDS

    def _known_build(self) -> _Build:
        if self._build is None:
            self.identify()
        assert self._build is not None
        return self._build


def _tripped(found: Measurement, what: str = "it reports that its load is open") -> RefusedError:
    return RefusedError(f"{what}: {found.faults() or 'it may have restarted. Check its supply.'}")


def _range_for(value: float, ranges: Sequence[float]) -> int:
    return next((k for k, top in enumerate(ranges) if value <= top), len(ranges) - 1)


def _zero(curve: Points) -> float | None:
    """What the ammeter read at open circuit, in the trace's own range, if the trace got there."""
    rising = curve if curve[0] < curve[-1] else curve[::-1]
    volts, amps = zip(*rising[-math.ceil(PAST_VOC * len(curve)) :], strict=True)
    at_rest = len(volts) >= 3 and max(volts) - min(volts) < AT_REST * max(volts)
    return median(amps) if at_rest else None


def _climbs_to_the_peak(curve: Points, share: float) -> bool:
    """Whether power rises all the way from this share of Voc to the highest peak."""
    power = [v * i for v, i in curve]
    target = share * max(v for v, _ in curve)
    start = min(range(len(curve)), key=lambda k: abs(curve[k][0] - target))
    peak = power.index(max(power))
    way = power[start : peak + 1] if start <= peak else power[peak : start + 1][::-1]
    return all(later > earlier - 0.001 * power[peak] for earlier, later in pairwise(way))


DRIVER = Driver("opet", "load", "OPET board", "firmware", OpetOptions, Opet)
