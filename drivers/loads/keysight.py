"""Keysight EL30000 loads, on channel 1."""

import re

from tracer.drivers.driver import Driver
from tracer.drivers.loads.electronic import ElectronicLoad, smallest_range
from tracer.drivers.loads.ratings import Family, LoadOptions, rectangle
from tracer.drivers.roles import Setup
from tracer.drivers.scpi.link import Dialect
from tracer.drivers.scpi.settings import Need, Setting, order

# A range is refused unless the present level lies in it. These lie in every range of every model.
_NEUTRAL_LEVELS = Setting("VOLT", 15.0), Setting("CURR", 0.012)
_TAKES_NO_CHANNEL = re.compile(r"\*|SYST|INST|INP:SHOR")


def _on_channel_1(message: str) -> str:
    """Without a channel list, a command goes to whichever channel was last selected."""
    if _TAKES_NO_CHANNEL.match(message):
        return message
    return f"{message}, (@1)" if " " in message else f"{message} (@1)"


class El34143a(ElectronicLoad):
    """Its digitizer and ABOR are left alone: both are reported to upset communication."""

    family = Family(
        "a Keysight EL30000",
        r"EL3\d{4}A",
        {
            r"EL33133A$": rectangle(150, 40, 250, 0.02),
            r"EL34143A$": rectangle(150, 60, 350, 0.015),
            r"EL34243A$": rectangle(150, 60, 300, 0.015),
        },
    )
    dialect = Dialect(addressed=_on_channel_1)
    current_limit_header = "CURR:LIM"
    voltage_range_header = "VOLT:RANG"
    current_range_header = "CURR:RANG"
    voltage_ranges = (15.3, 153)

    def extra_settings(self, setup: Setup) -> list[Setting]:
        in_range = smallest_range(self.current_ranges, setup.max_amps)
        return [
            Setting("VOLT:MODE", "FIX"),
            self._amps_limit(self.current_limit_header, setup, in_range),
            order("INP:PROT:CLE", Need.OPTIONAL),
        ]

    def _afresh(self) -> list[Setting]:
        model = (self._identity or self.identify()).model.upper()
        self.current_ranges = (4.08, 40.8) if model == "EL33133A" else (0.612, 6.12, 61.2)
        if model == "EL34243A":  # its short is that of the selected channel
            self._settings.apply([Setting("INST:NSEL", 1, Need.REQUIRED)])
        return [*super()._afresh(), *_NEUTRAL_LEVELS]

    def _sense(self, four_wire: bool) -> list[Setting]:
        if four_wire:
            return [Setting("VOLT:SENS", "EXT", Need.REQUIRED)]
        return [Setting("VOLT:SENS", "INT", Need.CHECKED)]


DRIVER = Driver(
    "keysight-el34143a", "load", "Keysight EL34143A load", "open driver", LoadOptions, El34143a
)
