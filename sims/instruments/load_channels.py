"""Loads with several channels, of which one is selected and one has the module."""

from typing import Any, ClassVar

from tracer.sims.instruments import syntax
from tracer.sims.instruments.load import LEVEL, MODES, LatchingLoad, Load
from tracer.sims.instruments.scpi import command
from tracer.sims.instruments.syntax import Choice, Flag, Number, ScpiError, Setting
from tracer.sims.physics.outdoors import OutdoorModule
from tracer.sims.scenario import InstrumentSettings
from tracer.sims.world import World


class Channels(LatchingLoad):
    """The channels other than the module's are on somebody's 12 V supply."""

    channel = 1  # the module's

    def __init__(self, name: str, settings: InstrumentSettings, world: World) -> None:
        super().__init__(name, settings, world)
        self.selected = 1
        self.neighbour = dict(self.values)  # the settings of the other channels
        self._elsewhere = False

    @property
    def module(self) -> OutdoorModule | None:
        return None if self._elsewhere else super().module

    def operating_point(self) -> tuple[float, float]:
        return (12.0, 0.0) if self._elsewhere else super().operating_point()

    def execute(self, header: str, arguments: tuple[str, ...]) -> str | None:
        return self.execute_on(self.selected, header, arguments)

    def execute_on(self, channel: int, header: str, arguments: tuple[str, ...]) -> str | None:
        if channel == self.channel:
            return super().execute(header, arguments)
        own, self.values, self._elsewhere = (self.values, self.tripped), self.neighbour, True
        try:
            return super().execute(header, arguments)
        finally:
            (self.values, self.tripped), self._elsewhere = own, False


class KeysightEl30000(Channels):
    """A command goes to the channel that it lists, or else to the selected one.

    Each range has a lowest level, and a range that does not hold the present level is refused.
    """

    IDENTITY = "Keysight Technologies,{model},{serial},1.0.5-1.0.2-1.15"
    SETTINGS: ClassVar[dict[str, Setting]] = Load.SETTINGS | {
        "on": Flag("[SOURce:](INPut|OUTPut)[:STATe]"),
        "mode": Choice("SOURce:(FUNCtion|MODE)", MODES),
        "volts": Number(f"SOURce:VOLTage{LEVEL}", 0.02, 0.003, "volts"),
        "amps": Number(f"SOURce:CURRent{LEVEL}", 0.012, 0.0002, "amps"),
        "amp_limit": Number("SOURce:CURRent:LIMit[:POSitive][:IMMediate]", "amps", high="amps"),
        "sense": Choice("SOURce:VOLTage:SENSe[:SOURce]", ("INTernal", "EXTernal")),
        "program": Choice("SOURce:VOLTage:MODE", ("FIXed", "STEP", "LIST")),
        "samples": Number("SENSe:SWEep:POINts", 4883, 1, 131072, whole=True),
        "sample_seconds": Number("SENSe:SWEep:TINTerval", 2.048e-5, 5.12e-6, 40000),
    }
    NUMBER_FORMAT = "{:+.8E}"
    ERROR_FORMAT = '{code:+d},"{text}"'
    LOWEST_VOLTS = 0.003
    # The lowest level of each range, in V or A.
    FLOORS: ClassVar[dict[float, float]] = {
        **{15.3: 0.003, 153: 0.015},
        **{0.612: 0.0002, 6.12: 0.002, 61.2: 0.012, 4.08: 0.001, 40.8: 0.01},
    }

    def execute(self, header: str, arguments: tuple[str, ...]) -> str | None:
        channels = 2 if self.model.name == "EL34243A" else 1
        if header.startswith("INST") and channels == 1:  # not known, so taken to be refused
            raise ScpiError(-113)
        if not (arguments and arguments[-1].startswith("(@")):
            return super().execute(header, arguments)
        if header.startswith(("*", "SYST", "INST")) or ":SHOR" in header:
            raise ScpiError(-108)
        listed = [syntax.integer(each, 1, channels) for each in arguments[-1][2:-1].split(",")]
        replies = [self.execute_on(channel, header, arguments[:-1]) for channel in listed]
        return ",".join(filter(None, replies)) or None

    def change(self, name: str, value: Any) -> None:
        after = self.values | {name: value}
        for level, top in (("volts", "volt_range"), ("amps", "amp_range")):
            if name in (level, top):
                self.within(after[level], self.FLOORS[after[top]], after[top])
        super().change(name, value)

    def senses_remotely(self) -> bool:
        return bool(self.values["sense"] == "EXT")

    def current_ceiling(self, volts: float) -> float:
        return min(super().current_ceiling(volts), float(self.values["amp_limit"]))

    @command("INSTrument:NSELect")
    def select(self, channel: str) -> None:
        self.selected = syntax.integer(channel, 1, 2)

    @command("INSTrument:NSELect?")
    def selected_channel(self) -> str:
        return f"{self.selected:+d}"

    @command("SYSTem:REMote", "SYSTem:RWLock", "SYSTem:LOCal")
    def lock_panel(self) -> None:
        """The front panel is not simulated."""
