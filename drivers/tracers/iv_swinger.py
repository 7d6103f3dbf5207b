"""The IV Swinger 2: an Arduino that watches the module charge a capacitor."""

import contextlib
import math
import re
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from statistics import median
from typing import TypeVar

from tracer.drivers.bus.device import SerialDevice
from tracer.drivers.context import Context
from tracer.drivers.driver import Driver
from tracer.drivers.errors import LinkError, OffNotConfirmedError, RefusedError, SensorFaultError
from tracer.drivers.roles import Corner, Identity, Ratings, Setup, TracedCurve
from tracer.drivers.tracers.iv_swinger_options import IvSwingerOptions, absent_sensors, own_sensors
from tracer.drivers.tracers.iv_swinger_report import (
    FULL_SCALE,
    NOMINAL_REFERENCE,
    Calibration,
    GarbledError,
    Report,
    bandgap_counts,
    number,
)

T = TypeVar("T")

BOOT_SECONDS = 2.5  # opening the port resets the Arduino, whose bootloader must not be talked to
REST_SECONDS = 1.0  # for the capacitor to bleed
CLOSES_AFTER = 0.155  # s from Go to the closing of the switch
LONGEST_SWEEP = 10.0  # s beyond `timeout`: faint light and unsteady sensors each take seconds
LEAST_ISC = 40  # counts. A sweep ends at 20, which must lie past the knee
USUAL_POLLS = 5000  # readings for which the sketch awaits a steady Isc: 0.29 s
BRIEF_POLLS = 800  # 46 ms: time for a relay to close, but for LEAST_ISC to charge to only 3 V
OLDEST_SKETCH = (1, 3, 3)  # the first that takes settings after the handshake
POINTS_KEPT = 2 / 3  # of MAX_IV_POINTS
POINT_LIMITS = 60, 275
SWITCHES = {"emr": Corner(60, 10), "ssr": Corner(80, 30), "fet": Corner(80, 23)}

_STARTED = "Waiting for go message or config message"
_NOT_THE_SKETCHS = re.compile(r"[^\w\s:.,#()/-]", re.ASCII)
_CURE = "Check the USB cable and the port's name, and that the IV Swinger 2 sketch is loaded."
_SATURATED = "The IV Swinger's converter saturated, so the true value is higher."
_REMARKS = {
    "current_limited": _SATURATED,
    "voltage_limited": _SATURATED,
    "incomplete": "The IV Swinger ended its sweep while current still flowed. If that recurs, "
    "check its relay for bounce, and the leads for a loose contact.",
}


class IvSwinger(SerialDevice):
    """Never writes the EEPROM, and closes the switch only by Go, which opens it again itself."""

    def __init__(self, options: IvSwingerOptions, context: Context) -> None:
        super().__init__(options, context)
        self._options = options
        self._version = ""
        self._calibration: Calibration | None = None
        self._bandgap: float | None = None
        self._greeting = ""  # in which the sketch lists its sensors
        self._opening = 0  # of the port, for which the boot was awaited
        self._started = False  # the handshake is done, so Go is obeyed
        self._rested_at = -math.inf
        self._overshoots: deque[float] = deque(maxlen=5)  # it is the unit's, not one curve's

    def off(self) -> None:
        try:
            self._again(partial(self._set, "RELAY_STATE 0"), tries=3)
        except LinkError as error:
            raise OffNotConfirmedError(f"the switch may still be ON: {error}") from error

    def identify(self) -> Identity:
        self._known_calibration()
        return Identity("", "IV Swinger 2", firmware=self._version)

    def ratings(self) -> Ratings:
        """With no `switch` given: the relay's voltage, and as much current as can be measured."""
        calibration, options = self._known_calibration(), self._options
        volts = calibration.volts(4096, NOMINAL_REFERENCE)
        amps = calibration.amps(4096, NOMINAL_REFERENCE)
        switch = SWITCHES[options.switch] if options.switch else Corner(SWITCHES["emr"].volts, amps)
        corner = Corner(
            options.max_volts or round(min(switch.volts, volts), 2),
            options.max_amps or float(f"{min(switch.amps, amps):.4g}"),
        )
        least = LEAST_ISC * (amps - calibration.amp_intercept) / 4096
        return Ratings((corner,), corner.volts * corner.amps, 0.0, min_amps=least)

    def configure(self, setup: Setup) -> dict[str, str]:
        if setup.four_wire:
            raise RefusedError(
                "it has no four-wire sensing. Remove four_wire, and give lead_resistance."
            )
        calibration = self._known_calibration()
        settings = {"calibration": str(calibration)}
        if not (calibration.bandgap and self._bandgap):
            settings["warning"] = (
                "Its USB supply is taken to be 5 V, and each 1 % below that makes power read 2 % "
                "high. Load sketch 1.4.2 or later, and calibrate Vref with the IV Swinger 2 "
                "application."
            )
        return settings

    def require_ready(self, quantities: Sequence[str]) -> None:
        """The switch cannot be tested without drawing current."""
        self._known_calibration()
        if absent := " ".join(absent_sensors(self._greeting, quantities, self._options)):
            raise SensorFaultError(absent)

    def idle_voltage(self) -> float | None:
        calibration = self._known_calibration()
        text = self._again(partial(self._config, "READ_ADC 1", patience=1.0))
        counts = number(r"^ADC CH0 \(voltage\): (\d+) ", text)
        if not counts:
            return counts
        return calibration.volts(counts, calibration.reference(self._bandgap))

    def trace_curve(self, points: int) -> TracedCurve:
        low, high = POINT_LIMITS
        return self._again(partial(self._trace, min(max(round(points / POINTS_KEPT), low), high)))

    def _trace(self, most_points: int) -> TracedCurve:
        calibration = self._known_calibration()
        self._set(f"MAX_IV_POINTS {most_points}")
        closed, text = self._go()
        report = Report.parse(text)
        if self._bandgap and not report.bandgap:
            raise GarbledError("its reading of the supply")
        if report.unloaded and self._stays_unloaded():
            v_oc = calibration.volts(report.v_oc, calibration.reference(report.bandgap))
            raise RefusedError(
                f"it timed out waiting for a current, and the module stayed at {v_oc:.3g} V: its "
                "relay does not close, or its capacitor is not discharged. Check the relay, its "
                "wiring and the bleed resistor."
            )
        flags, remark = _failures(report)
        if (overshoot := report.overshoot()) is not None:
            self._overshoots.append(overshoot)
        usual = median(self._overshoots or [1.0])
        points = report.points(calibration, usual, self._options.subtract_noise_floor)
        span = closed, closed + report.seconds
        return TracedCurve(points, flags, own_sensors(text, self._options), span, remark)

    def _go(self) -> tuple[float, str]:
        """When the switch closed, and all that the sketch then said."""
        self._set(f"MIN_ISC_ADC {LEAST_ISC}")  # each Go adds the noise floor to it, for good
        self._start()
        self._clock.sleep(max(self._rested_at - self._clock.monotonic(), 0.0))
        closed = self._clock.monotonic() + CLOSES_AFTER
        try:
            return closed, self._say("Go", _STARTED, LONGEST_SWEEP)
        finally:
            self._rested_at = self._clock.monotonic() + REST_SECONDS

    def _stays_unloaded(self) -> bool:
        """Tell a dead relay from a faint module that charged the capacitor before the timeout."""
        try:
            self._set(f"MAX_ISC_POLL {BRIEF_POLLS}")
            return Report.parse(self._go()[1]).unloaded
        finally:
            self._set(f"MAX_ISC_POLL {USUAL_POLLS}")

    def _known_calibration(self) -> Calibration:
        if self._calibration is None:
            self._calibration = self._again(self._read_calibration)
        return self._calibration

    def _read_calibration(self) -> Calibration:
        calibration = Calibration.from_dump(self._set("DUMP_EEPROM").splitlines())
        if self._version and tuple(map(int, self._version.split("."))) < OLDEST_SKETCH:
            raise RefusedError(f"sketch {self._version} is too old. Load 1.3.3 or a later one.")
        self._bandgap = bandgap_counts(self._config("READ_BANDGAP"))
        self._start()
        return calibration

    def _start(self) -> None:
        """End the handshake. A sketch that is past it only echoes the word."""
        if not self._started:
            text = self._say("Ready", "")
            if _STARTED not in text:
                text += self._hear(lambda heard: _STARTED in heard, 0.5)
            if _STARTED in text:
                self._greeting = text
            self._started = True

    def _set(self, setting: str) -> str:
        """Old sketches say `Config processed` after an error too."""
        text = self._config(setting)
        if error := re.search(r"^ERROR: (.*)", text, re.MULTILINE):
            raise RefusedError(f"it rejected {setting}: {error[1]:.80}. Load a newer sketch.")
        return text

    def _config(self, setting: str, patience: float = 0.0) -> str:
        return self._say(f"Config: {setting}", "Config (not )?processed", patience)

    def _say(self, line: str, last: str, patience: float = 0.0) -> str:
        """Send a line. Returns what follows its echo, once the line `last` has come."""
        self._await_boot()
        self._notice(_text(self._port.backlog()))
        echo = f"Received host message: {line}\n"
        ending = re.compile(f"^{last}\n" if last else "", re.MULTILINE)

        def is_whole(heard: str) -> bool:
            damaged = last and ending.search(heard) and _NOT_THE_SKETCHS.search(heard)
            return bool(damaged or (echo in heard and ending.search(heard.partition(echo)[2])))

        self._port.send(f"{line}\n".encode())
        heard = self._hear(is_whole, self._options.timeout, wanted=echo, patience=patience)
        answer = heard.partition(echo)[2]
        if not heard:
            raise LinkError(f"no reply on {self._port.name}. {_CURE}")
        if echo not in heard or not ending.search(answer) or _NOT_THE_SKETCHS.search(answer):
            raise GarbledError(f"its answer to {line}")
        return answer

    def _hear(
        self, done: Callable[[str], bool], seconds: float, wanted: str = "", patience: float = 0.0
    ) -> str:
        """Listen for `seconds`, and for `patience` more unless it is clear that nobody heard."""
        data = self._port.listen_until(lambda data: done(_text(data)), seconds)
        if patience and not done(_text(data)) and (not data or wanted in _text(data)):
            data += self._port.listen_until(lambda more: done(_text(data + more)), patience)
        return self._notice(_text(data))

    def _notice(self, text: str) -> str:
        """Take note of a restart, as after a dip in the supply."""
        if version := re.search(r"sketch version (\d{1,3}\.\d{1,3}\.\d{1,3})", text):
            self._version = version[1]
        if version or re.search(r"^Ready$", text, re.MULTILINE):
            self._started = False
        return text

    def _await_boot(self) -> None:
        """Behind a network adapter it does not reset, and may say nothing."""
        if not self._port.is_open or self._opening != self._port.openings:
            self._started = False
            self._hear(lambda heard: "Ready\n" in heard, BOOT_SECONDS)
            self._opening = self._port.openings

    def _again(self, attempt: Callable[[], T], tries: int = 2) -> T:
        for _ in range(tries - 1):
            with contextlib.suppress(LinkError):
                return attempt()
            self._started = False
        return attempt()


def _text(data: bytes) -> str:
    return data.decode("ascii", errors="replace").replace("\r", "")


def _failures(report: Report) -> tuple[tuple[str, ...], str]:
    """Flags and a remark. The sketch itself names only the timeout."""
    if not report.v_oc:
        return (), "Reversed leads look the same here."
    if report.timed_out:
        return (), "The IV Swinger timed out waiting for a steady Isc: too little current flows."
    found = {
        "current_limited": max(i for _, i in report.pairs) >= FULL_SCALE,
        "voltage_limited": max(report.v_oc, *(v for v, _ in report.pairs)) >= FULL_SCALE,
        "incomplete": report.cut_short,
    }
    flags = tuple(flag for flag, raised in found.items() if raised)
    return flags, " ".join(dict.fromkeys(_REMARKS[flag] for flag in flags))


DRIVER = Driver("iv-swinger-2", "tracer", "IV Swinger 2", "firmware", IvSwingerOptions, IvSwinger)
