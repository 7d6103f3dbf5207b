"""Loads that have no driver of their own, and are described to `scpi-load` in a bench file."""

import math
import re
from typing import Any, ClassVar

from tracer.sims.instruments import syntax
from tracer.sims.instruments.load import LatchingLoad, Load
from tracer.sims.instruments.load_channels import Channels
from tracer.sims.instruments.load_families import Itech8800
from tracer.sims.instruments.scpi import command
from tracer.sims.instruments.syntax import PANEL_ONLY, Choice, Flag, Number, ScpiError, Setting
from tracer.sims.scenario import InstrumentSettings
from tracer.sims.world import World


class DescribedLoad(Load):
    """Knows the headers in `HEADERS` and no others, whatever the loads in general accept."""

    HEADERS: ClassVar[str]  # a regular expression, without the "?" of a query
    KEYS: ClassVar[dict[str, Any]]  # how a bench file describes it, beside its ratings

    def bench_keys(self) -> dict[str, Any]:
        model = self.model
        ratings = {"max_volts": model.volts, "max_amps": model.amps, "max_watts": model.watts}
        return super().bench_keys() | ratings | self.KEYS

    def execute(self, header: str, arguments: tuple[str, ...]) -> str | None:
        if not re.fullmatch(self.HEADERS, header.removesuffix("?")):
            raise ScpiError(-113)
        return super().execute(header, arguments)


class Hp6060(DescribedLoad, LatchingLoad):
    """The older HP language, in which the mode is part of the header."""

    IDENTITY = "HEWLETT-PACKARD,{model},0,A.04.01"
    HEADERS = "(?!(SOUR(CE)?:)?FUNC(TION)?$).*"
    KEYS: ClassVar[dict[str, Any]] = {
        "commands": {
            "setup": ["INP:PROT:CLE"],
            "mode": "MODE:VOLT",
            "mode_query": "MODE?",
            "mode_reply": "VOLT",
        }
    }
    SETTINGS: ClassVar[dict[str, Setting]] = Load.SETTINGS | {
        "amp_protection": Flag("SOURce:CURRent:PROTection:STATe"),
        "amp_protection_level": Number("SOURce:CURRent:PROTection[:LEVel]", "amps", high="amps"),
        "amp_protection_delay": Number("SOURce:CURRent:PROTection:DELay", 0, high=60),
        "on": Flag("[SOURce:](INPut|OUTPut)[:STATe]"),
    }
    NUMBER_FORMAT = "{:.5E}"
    ERROR_FORMAT = '{code:+d},"{text}"'

    @command("SOURce:(MODE|FUNCtion):VOLTage[:DC]")
    def constant_voltage(self) -> None:
        self.change("mode", "VOLT")

    @command("SOURce:(MODE|FUNCtion):CURRent[:DC]")
    def constant_current(self) -> None:
        self.change("mode", "CURR")

    @command("SOURce:(MODE|FUNCtion):RESistance")
    def constant_resistance(self) -> None:
        self.change("mode", "RES")

    @command("SOURce:MODE?")
    def present_mode(self) -> str:
        return str(self.values["mode"])


class Chroma63200(DescribedLoad, LatchingLoad):
    """A single load with no error queue."""

    IDENTITY = "Chroma,{model},{serial},1.00"
    HEADERS = r"\*.*|(LOAD|MODE|CONF|MEAS|FETC|VOLT(AGE)?:STAT).*"
    KEYS: ClassVar[dict[str, Any]] = {
        "commands": {
            "mode": "MODE CVH",
            "mode_query": "MODE?",
            "mode_reply": "CVH",
            "short": "LOAD:SHOR",
            "setup": ["CHAN:ACT ON", "LOAD:PROT:CLE", "CONF:VOLT:ON 0"],
            "current_limit": "VOLT:STAT:ILIM",
            "level": "VOLT:STAT:L1 {volts}",
            "level_query": "VOLT:STAT:L1?",
            "on": "LOAD ON",
            "off": "LOAD OFF",
            "state_query": "LOAD?",
            "error_query": "",
        }
    }
    SETTINGS: ClassVar[dict[str, Setting]] = Load.SETTINGS | {
        "on": Flag("LOAD[:STATe]"),
        "short": Flag("LOAD:SHORt[:STATe]"),
        "active": Flag("CHANnel:ACTive", True),
        "range_mode": Choice("MODE", ("CCH", "CCM", "CCL", "CVH", "CVM", "CVL")),
        "volts": Number("VOLTage:STATic:L1", "volts", high="volts"),
        "second_volts": Number("VOLTage:STATic:L2", "volts", high="volts"),
        "amp_limit": Number("VOLTage:STATic:ILIMit", "amps", high="amps"),
        "response": Choice("VOLTage:STATic:RESponse", ("FAST", "NORMAL", "SLOW")),
        "start_volts": Number("CONFigure:VOLTage:ON", 0, high="volts"),
    }
    NUMBER_FORMAT = "{:.4f}"

    def change(self, name: str, value: Any) -> None:
        if name == "range_mode":
            self.values["volt_range"] = self.model.volt_ranges["LMH".index(value[2])]
            super().change("mode", "VOLT" if value.startswith("CV") else "CURR")
        super().change(name, value and self.values["active"] if name == "on" else value)

    def show(self, name: str, value: Any) -> str:
        return _on_or_off(value) if isinstance(value, bool) else super().show(name, value)

    def current_ceiling(self, volts: float) -> float:
        return float(self.values["amp_limit"])

    @command("LOAD:PROTection:CLEar")
    def clear_load_protection(self) -> None:
        self.clear_protection()


class Chroma63600(Chroma63200, Channels):
    """A mainframe, which gives its own name and not that of its load modules."""

    IDENTITY = "CHROMA,63600-5,{serial},1.00"
    HEADERS = rf"{Chroma63200.HEADERS}|(CHAN|STAT(US)?:CHAN).*"
    CHANNELS = 10
    USUAL_CHANNEL = 3

    def __init__(self, name: str, settings: InstrumentSettings, world: World) -> None:
        super().__init__(name, settings, world)
        self.channel = settings.channel or self.USUAL_CHANNEL

    def bench_keys(self) -> dict[str, Any]:
        return {"channel": self.channel} | super().bench_keys()

    @command("CHANnel[:LOAD]")
    def select(self, channel: str) -> None:
        self.selected = syntax.integer(channel, 1, self.CHANNELS)

    @command("CHANnel[:LOAD]?")
    def selected_channel(self) -> str:
        return str(self.selected)


class Bk8500b(DescribedLoad, Itech8800):
    """Set to SCPI, in which it is taken to have the IT8800's commands."""

    IDENTITY = "B&K Precision, {model}, {serial}, 1.00"
    HEADERS = ".*"
    SETTINGS = Itech8800.SETTINGS
    KEYS: ClassVar[dict[str, Any]] = {
        "wait_for_completion": True,
        "commands": {"remote": "SYST:REM", "setup": ["VOLT:ON 0", "PROT:CLE"]},
    }


class KoradKel103(DescribedLoad):
    """Numbers carry their unit both ways, nothing reports an error, and the meters are slow."""

    IDENTITY = "KORAD-{model} V3.30 SN:{serial}"
    HEADERS = r"\*IDN|(INP|FUNC|VOLT|CURR|MEAS|SYST(EM)?:COMP).*"
    KEYS: ClassVar[dict[str, Any]] = {
        "baud_rate": 115200,
        "reading_delay": 0.45,
        "commands": {
            "mode": ":FUNC CV",
            "mode_query": ":FUNC?",
            "mode_reply": "CV",
            "short": "",
            "level": ":VOLT {volts}V",
            "level_query": ":VOLT?",
            "on": ":INP ON",
            "off": ":INP OFF",
            "state_query": ":INP?",
            "voltage_query": ":MEAS:VOLT?",
            "current_query": ":MEAS:CURR?",
            "error_query": "",
        },
    }
    SETTINGS: ClassVar[dict[str, Setting]] = Load.SETTINGS | {
        "short": Flag(PANEL_ONLY),
        "mode": Choice(PANEL_ONLY, ("CURRent", "VOLTage")),
        "function": Choice("FUNCtion", ("CC", "CV", "CR", "CW", "SHORt")),
        "upper_volts": Number("VOLTage:UPPer", "volts", high="volts"),
        "upper_amps": Number("CURRent:UPPer", "amps", high="amps"),
        "four_wire": Flag("SYSTem:COMPensate"),
    }
    MODES: ClassVar[dict[str, str]] = {"CV": "VOLT", "CR": "RES", "CW": "POW"}
    NUMBER_FORMAT = "{:.4f}"
    SETTLING_SECONDS = 0.2
    READING_SECONDS = 0.01
    REFRESH_SECONDS = 0.2

    def execute(self, header: str, arguments: tuple[str, ...]) -> str | None:
        unit = "V" if "VOLT" in header else "A" if "CURR" in header else ""
        if arguments and not arguments[0].upper().endswith(unit):
            raise ScpiError(-104)
        reply = super().execute(header, arguments)
        return reply and reply + unit

    def change(self, name: str, value: Any) -> None:
        if name in ("volts", "amps"):
            value = min(value, self.values[f"upper_{name}"])
            if self.values["function"] != (function := "CV" if name == "volts" else "CC"):
                self.change("function", function)
        elif name == "function":
            self.values |= {"mode": self.MODES.get(value, "CURR"), "short": value == "SHOR"}
        super().change(name, value)

    def show(self, name: str, value: Any) -> str:
        return _on_or_off(value) if isinstance(value, bool) else super().show(name, value)

    def metered(self, quantity: int, full_scale: float) -> float | None:
        now = self.time
        self.time = self.REFRESH_SECONDS * math.floor(now / self.REFRESH_SECONDS)
        value = super().metered(quantity, full_scale)
        self.time = now
        return value

    def current_ceiling(self, volts: float) -> float:
        return float(self.values["upper_amps"])


class AimTtiLd400(DescribedLoad):
    """Most replies repeat the header. `MODE` switches the input off, and resets the levels."""

    IDENTITY = "THURLBY THANDAR, {model}, {serial}, 1.03"
    HEADERS = r"\*.*|INP|MODE|A|B|LVLSEL|DROP|V|I|EER"
    KEYS: ClassVar[dict[str, Any]] = {
        "commands": {
            "mode": "MODE V",
            "mode_query": "MODE?",
            "mode_reply": "V",
            "short": "",
            "setup": ["LVLSEL A", "DROP 0"],
            "level": "A {volts}",
            "level_query": "A?",
            "on": "INP 1",
            "off": "INP 0",
            "voltage_query": "V?",
            "current_query": "I?",
            "error_query": "EER?",
        }
    }
    SETTINGS: ClassVar[dict[str, Setting]] = Load.SETTINGS | {
        "function": Choice("MODE", ("C", "P", "R", "G", "V")),
        "volts": Number("A", 0, high="volts"),
        "level_b": Number("B", 0, high="volts"),
        "level_in_use": Choice("LVLSEL", ("A", "B", "T", "V", "E")),
        "start_volts": Number("DROP", 0, high="volts"),
    }
    NUMBER_FORMAT = "{:.3f}"
    OUT_OF_RANGE = 101  # in its execution error register

    def answer(self, request: bytes) -> bytes:
        return super().answer(request).replace(b"\n", b"\r\n")

    def execute(self, header: str, arguments: tuple[str, ...]) -> str | None:
        if header == "INP" and arguments:
            syntax.number(arguments[0])  # it takes no ON or OFF
        reply = super().execute(header, arguments)
        if reply is None or header.startswith(("*", "EER")):
            return reply
        if header in ("V?", "I?"):
            return reply + ("V" if header == "V?" else "A")
        return f"{header[:-1]} {reply}{'V' if header in ('A?', 'B?', 'DROP?') else ''}"

    def change(self, name: str, value: Any) -> None:
        if name == "function":
            self.values |= {"on": False, "volts": 0.0, "level_b": 0.0}
            self.values["mode"] = "VOLT" if value == "V" else "CURR"
        super().change(name, value)

    def runs_a_program(self) -> bool:
        return bool(self.values["level_in_use"] != "A")

    @command("V?")
    def read_volts(self) -> str:
        return self.measure_voltage()

    @command("I?")
    def read_amps(self) -> str:
        return self.measure_current()

    @command("EER?")
    def execution_error(self) -> str:
        """An unknown command shows only in `*ESR?`."""
        refused = any(code == -222 for code, _ in self.errors)
        self.errors.clear()
        return str(self.OUT_OF_RANGE * refused)


def _on_or_off(state: bool) -> str:
    return "ON" if state else "OFF"


def by_model(name: str, settings: InstrumentSettings, world: World) -> DescribedLoad:
    """The simulator of the scenario's model."""
    makers = {
        "63640-80-80": Chroma63600,
        "63205A-150-500": Chroma63200,
        "BK8514B": Bk8500b,
        "KEL103": KoradKel103,
        "LD400P": AimTtiLd400,
    }
    return makers.get(settings.model or "", Hp6060)(name, settings, world)
