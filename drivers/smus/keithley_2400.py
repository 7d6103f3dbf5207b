"""The Keithley 2400 family of SMUs."""

from collections.abc import Callable, Sequence

from tracer.drivers.context import Context
from tracer.drivers.driver import Driver
from tracer.drivers.loads.ratings import Family
from tracer.drivers.scpi import replies
from tracer.drivers.scpi.link import Dialect
from tracer.drivers.scpi.settings import Need, Setting, fixed_level, on_off, order, undone
from tracer.drivers.smus.base import SmuReading, corners, voltage_list
from tracer.drivers.smus.keithley import Keithley, KeithleyOptions

SERIAL_LIST_LENGTH = 25  # its serial input can overrun despite flow control

_OVER_RANGE_BIT = 1 << 0
_AT_LIMIT_BIT = 1 << 3
_LEFTOVERS: tuple[tuple[str, str | float], ...] = (
    (":SENS:AVER", "OFF"),  # a moving filter mixes each point with those before it
    (":SOUR:CLE:AUTO", "OFF"),  # the output goes off after each reading
    (":ARM:COUN", 1),
    (":ARM:SOUR", "IMM"),
    (":TRIG:SOUR", "IMM"),
    (":TRIG:DEL", 0.0),
    (":FORM:DATA", "ASC"),
)


class Keithley2400(Keithley):
    """:MEAS? and :CONF, which turn the output on, and :FETC?, which repeats data, are not used."""

    family = Family(
        "a Keithley 2400-family SMU",
        r"(?<!\d)24[0-4]\d(?!\d)",
        {
            r"2400(-C)?$": corners(22.05, 12, (21, 1.05), (210, 0.105)),
            r"2401$|2400-LV$": corners(22.05, 12, (21, 1.05)),
            r"2420(-C)?$": corners(66.15, 40, (21, 3.15), (63, 1.05)),
            r"24(25|30)(-C)?$": corners(110.25, 40, (21, 3.15), (105, 1.05)),
            r"2440(-C)?$": corners(55.125, 25, (10.5, 5.25), (42, 1.05)),
        },
    )
    dialect = Dialect(serial_ending="CRLF", error_query=":SYST:ERR?")

    def __init__(self, options: KeithleyOptions, context: Context) -> None:
        super().__init__(options, context)
        if self._link.wire.serial:
            self.list_length = SERIAL_LIST_LENGTH

    def _mode(self, source: str, four_wire: bool) -> list[Setting]:
        return [
            *self._terminals,
            order(':SENS:FUNC:OFF "RES"', Need.OPTIONAL),  # the ohmmeter takes over the source
            Setting(self.function_header, source, Need.REQUIRED),
            fixed_level(f":SOUR:{source}:MODE"),
            Setting(":TRIG:COUN", 1, Need.CHECKED),
            *(undone(*leftover) for leftover in _LEFTOVERS),
            Setting(":SYST:AZER", "ON"),
            Setting(":SOUR:DEL", 0.0),
            Setting(":SYST:RSEN", on_off(four_wire), Need.REQUIRED if four_wire else Need.CHECKED),
            order(":SENS:FUNC:CONC ON"),  # unless voltage is measured, its field is the setpoint
            order(':SENS:FUNC "VOLT:DC","CURR:DC"'),
            order(":FORM:ELEM VOLT,CURR,TIME,STAT"),
            Setting(":SENS:CURR:NPLC", self._nplc),
        ]

    def _sample(self, source: str) -> SmuReading:
        return self._link.query_once(":READ?", lambda reply: _samples(reply, 1))[0]

    def _program(self, levels: Sequence[float], dwell: float) -> list[Setting]:
        return [
            voltage_list(":SOUR:LIST:VOLT", levels),  # first: an old list must never be live
            Setting(":SOUR:VOLT:MODE", "LIST", Need.REQUIRED),
            Setting(":TRIG:COUN", len(levels), Need.REQUIRED),
            Setting(":SOUR:DEL", dwell, Need.REQUIRED, readable=False),
        ]

    def _single_readings(self) -> list[Setting]:
        return [
            Setting(":SOUR:VOLT:MODE", "FIX", Need.REQUIRED),
            Setting(":TRIG:COUN", 1, Need.CHECKED),
            Setting(":SOUR:DEL", 0.0),
        ]

    def _run(self, count: int, dwell: float, meanwhile: Callable[[], None]) -> list[SmuReading]:
        start = self._clock.monotonic()
        self._link.ask(":READ?", takes=self._longest(count, dwell))
        self._wait(self._shortest(count, dwell), meanwhile, since=start)
        return self._link.answer(":READ?", lambda reply: _samples(reply, count))

    def _abort(self) -> None:
        if self._link.wire.serial:
            self._link.send("\x03")
        super()._abort()


def _samples(reply: str, count: int) -> list[SmuReading]:
    """Rows of voltage, current, time and status; by default resistance comes third."""
    samples = []
    for voltage, current, *_, stamp, status in replies.rows(reply, count, widths=(4, 5)):
        bits = replies.integer(status)
        if bits & _OVER_RANGE_BIT:
            raise replies.OverRangeError(reply)
        values = map(replies.number, (voltage, current, stamp))
        samples.append(
            SmuReading(next(values), next(values), next(values), bool(bits & _AT_LIMIT_BIT))
        )
    return samples


DRIVER = Driver(
    "keithley-2400", "load", "Keithley 2400-family SMU", "manual", KeithleyOptions, Keithley2400
)
