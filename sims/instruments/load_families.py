"""Each maker's load: its own commands, and the quirks that its users have reported."""

from typing import Any, ClassVar

from tracer.sims.instruments.load import LEVEL, OVER_CURRENT, LatchingLoad, Load
from tracer.sims.instruments.scpi import command
from tracer.sims.instruments.syntax import (
    PANEL_ONLY,
    Choice,
    Flag,
    Number,
    Range,
    ScpiError,
    Setting,
)
from tracer.sims.scenario import InstrumentSettings
from tracer.sims.world import World

_LONG_MODES = {"CURR": "CURRENT", "VOLT": "VOLTAGE", "RES": "RESISTANCE", "POW": "POWER"}
_PROTECTION: dict[str, Setting] = {
    "amp_protection": Flag("SOURce:CURRent:PROTection:STATe"),
    "amp_protection_level": Number("SOURce:CURRent:PROTection[:LEVel]", "amps", high="amps"),
    "amp_protection_delay": Number("SOURce:CURRent:PROTection:DELay", 0, high=60),
    "watt_protection_level": Number("SOURce:POWer:PROTection[:LEVel]", "watts", high="watts"),
    "watt_protection_delay": Number("SOURce:POWer:PROTection:DELay", 0, high=60),
}
_START: dict[str, Setting] = {
    "start_volts": Number("SOURce:VOLTage[:LEVel]:ON", 0, high="volts"),
    "start_latch": Flag("SOURce:VOLTage:LATCh[:STATe]", True),
}


class Itech8800(LatchingLoad):
    """Refuses every setting in local mode, and reads a setting back stale until it has landed."""

    IDENTITY = "ITECH Ltd., {model}, {serial}, 1.39-1.42"
    SETTINGS: ClassVar[dict[str, Setting]] = {
        **Load.SETTINGS,
        **_PROTECTION,
        **_START,
        "volt_auto": Flag("SOURce:VOLTage:RANGe:AUTO[:STATe]", True),
        "watt_cap": Number("SOURce:POWer:CONFig[:LEVel]", "watts", high="watts"),
        "four_wire": Flag("SOURce:REMote:SENSe[:STATe]"),
        "program": Choice("SOURce:FUNCtion:MODE", ("FIXed", "LIST")),
        "transient": Flag("SOURce:TRANsient[:STATe]"),
        "averages": Number("SENSe:AVERage:COUNt", 14, 2, 16, whole=True),
        "timer": Flag("SOURce:INPut:TIMer[:STATe]"),
        "timer_seconds": Number("SOURce:INPut:TIMer:DELay", 10, 1, 60000),
    }
    SETTING_SECONDS = 0.03

    def __init__(self, name: str, settings: InstrumentSettings, world: World) -> None:
        super().__init__(name, settings, world)
        self._stale: dict[str, Any] = {}

    def change(self, name: str, value: Any) -> None:
        if not self.remote:
            raise ScpiError(-200)
        if self.time >= self.done_at:
            self._stale.clear()
        self._stale.setdefault(name, self.values[name])
        self.done_at = self.time + min(self.SETTING_SECONDS, 20 * self.latency(1.0))
        super().change(name, value)
        if self.values["short"] and self.on:
            self.trip(OVER_CURRENT)

    def recall(self, name: str) -> Any:
        if self.time < self.done_at and name in self._stale:
            return self._stale[name]
        return super().recall(name)

    def show(self, name: str, value: Any) -> str:
        return _LONG_MODES[value] if name == "mode" else super().show(name, value)

    def current_ceiling(self, volts: float) -> float:
        return min(super().current_ceiling(volts), float(self.values["watt_cap"]) / volts)

    def reset(self) -> None:
        if not self.remote:
            raise ScpiError(-200)
        super().reset()

    def measure_power(self) -> None:
        """Gets no reply."""

    @command("FETCh:VOLTage[:DC]?")
    def fetch_voltage(self) -> str:
        return self.measure_voltage()

    @command("FETCh:CURRent[:DC]?")
    def fetch_current(self) -> str:
        return self.measure_current()

    @command("SYSTem:REMote", "SYSTem:RWLock")
    def go_remote(self) -> None:
        self.remote = True

    @command("SYSTem:LOCal")
    def go_local(self) -> None:
        self.remote = False


class Bk8600(Itech8800):
    """Taken to share the IT8800's commands."""

    IDENTITY = "B&K Precision, {model}, {serial}, 1.36-1.41"


class RigolDl3000(Load):
    """Its CV level is 0 V from the factory, and a DL3021 now and then adds junk to a reading."""

    IDENTITY = "RIGOL TECHNOLOGIES,{model},{serial},00.01.05.00.01"
    SETTINGS: ClassVar[dict[str, Setting]] = Load.SETTINGS | {
        "short": Flag(PANEL_ONLY),
        "volts": Number(f"SOURce:VOLTage{LEVEL}", 0, high="volts"),
        "amp_limit": Number("SOURce:VOLTage:ILIMt", 70, high=70),
        "volt_limit": Number("SOURce:VOLTage:VLIMt", 155, high=155),
        "start_volts_cc": Number("SOURce:CURRent:VON", 0, high="volts"),
        "four_wire": Flag("SOURce:SENSe"),
        "program": Choice("SOURce:FUNCtion:MODE", ("FIXed", "LIST", "WAVe", "BATTery")),
        "transient": Flag("SOURce:TRANsient[:STATe]"),
    }
    SERIAL_TERMINATOR = b"\r\n"
    READING_SECONDS = 0.2
    LOWEST_VOLTS = 0.0
    JUNK_EVERY = 37  # readings

    _readings = 0

    def answer(self, request: bytes) -> bytes:
        reply = super().answer(request)
        if reply and self.model.name.startswith("DL3021") and b"MEAS" in request.upper():
            self._readings += 1
            return reply if self._readings % self.JUNK_EVERY else reply + b"0"
        return reply

    def show(self, name: str, value: Any) -> str:
        return f"C{value[0]}" if name == "mode" else super().show(name, value)

    def next_error(self) -> str:
        return super().next_error().replace("header", "header; keyword cannot be found")

    def current_range(self) -> float:
        return self.model.amps if self.values["mode"] == "VOLT" else super().current_range()

    def current_ceiling(self, volts: float) -> float:
        return float(self.values["amp_limit"])

    @command("SYSTem:KEY")
    def press(self, key: str) -> None:
        """The only way to its short, which no query shows."""
        if key == "33":
            self.change("short", not self.values["short"])

    @command("MEASure:TIME?")
    def integration_time(self) -> str:
        return "200"


class SiglentSdl1000x(Load):
    """Slow to set, garbles a burst of writes, clamps without a word, and serves one client."""

    IDENTITY = "Siglent Technologies,{model},{serial},1.1.1.23R4"
    SETTINGS: ClassVar[dict[str, Setting]] = {
        **Load.SETTINGS,
        **_PROTECTION,
        **_START,
        "short": Flag("SOURce:SHORt[:STATe]"),
        "transient": Flag(PANEL_ONLY),
        "volt_range": Range("SOURce:VOLTage:VRANGe", "volt_ranges"),
        "amp_range": Range("SOURce:VOLTage:IRANGe", "amp_ranges"),
        "volt_range_cc": Range("SOURce:CURRent:VRANGe", "volt_ranges"),
        "amp_range_cc": Range("SOURce:CURRent:IRANGe", "amp_ranges"),
        "watt_protection": Flag("SOURce:POWer:PROTection:STATe"),
        "four_wire": Flag("SYSTem:SENSe[:STATe]"),
        "averages": Number("SENSe:AVERage:COUNt", 6, 6, 14, whole=True),
    }
    ERROR_FORMAT = "{code:+d}, {text}"
    REPLY_SEPARATOR = ""
    ONE_CLIENT = True
    READING_SECONDS = 0.01
    LOWEST_VOLTS = 0.0

    def answer(self, request: bytes) -> bytes:
        if self.world.clock.monotonic() < self.done_at - 1e-6 and b"?" not in request:
            self.queue_error(-113)
            return b""
        return super().answer(request)

    def change(self, name: str, value: Any) -> None:
        if name == "mode":
            self.values |= {"on": False, "transient": False}
        super().change(name, value)
        self.time += min(0.2 if name in ("volts", "amps") else 0.03, 20 * self.latency(1.0))
        self.done_at = self.time

    def within(self, value: float, low: float, high: float) -> float:
        return min(max(value, low), high)

    def show(self, name: str, value: Any) -> str:
        if isinstance(self.SETTINGS[name], Range):
            return f"{value:g}"
        return _LONG_MODES[value] if name == "mode" else super().show(name, value)

    def next_error(self) -> str:
        return ("{}\n" if self.errors else "{}").format(super().next_error())

    def questionable(self) -> str:
        raise ScpiError(-113)

    @command("SOURce:FUNCtion:TRANsient", "SOURce:LIST:STATe:ON")
    def leave_static_mode(self, mode: str = "") -> None:
        """`FUNC?` goes on naming the static mode, and only `FUNC` returns to it."""
        self.change("transient", True)
