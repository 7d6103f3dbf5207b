"""Whether a load can safely take a module, and whether the module is fit to be loaded."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from tracer.bench.errors import SweepRefused
from tracer.drivers.roles import Point, Ratings, Setup
from tracer.physics.diode import STC_TEMPERATURE
from tracer.physics.model import ModuleModel

UNKNOWN_IRRADIANCE = 1200.0  # W/m², assumed where no sensor answers
LEAST_ASSUMED_IRRADIANCE = 100.0  # W/m², assumed however little the sensor shows
IRRADIANCE_MARGIN = 1.05  # for a sensor that reads low
LIT_ABOVE = 50.0  # W/m², above which a module must generate
REVERSED_BEYOND = 0.3  # below the drop of a load's body diode, and above its noise
DARK_VOC, DARK_ISC = 0.1, 0.005  # of the datasheet's
LEAST_CURRENT = 0.001  # of the datasheet's Isc; below it the module no longer generates
READ_EVERY = 1.0  # s, for as long as a load is left at one level


@dataclass(frozen=True)
class Demand:
    """What a module asks of its load: Voc, Isc and Pmp."""

    volts: float
    amps: float
    watts: float

    def at_voc(self, volts: float) -> "Demand":
        """The same shape of curve, with a measured Voc."""
        return replace(self, volts=volts, watts=self.watts * volts / self.volts)

    def at_isc(self, amps: float) -> "Demand":
        """The same shape of curve, with a measured Isc."""
        return replace(self, amps=amps, watts=self.watts * amps / self.amps)


@dataclass(frozen=True)
class Guard:
    """Holds one module to the ratings of one load. Weather is given as channels by name."""

    place: str
    driver: str
    ratings: Ratings
    model: ModuleModel

    def expect(self, weather: Mapping[str, float]) -> Demand:
        """The module's demand in this weather, erring on the high side."""
        points = self.model.at(*_conditions(weather)).key_points()
        return Demand(points.v_oc, points.i_sc, points.p_mp)

    def check_expected(self, demand: Demand, weather: Mapping[str, float]) -> None:
        """Refuse a module that is too large, in its datasheet's figures if those are too."""
        if excess := self.excess(demand):
            sheet = self.model.datasheet
            rated = self.excess(Demand(sheet.v_oc, sheet.i_sc, sheet.i_mp * sheet.v_mp))
            cause = rated or f"at {assumed_conditions(weather)}, {excess}"
            raise SweepRefused(f"{self.place}: {cause}", "rating")

    def check_with_voc(self, demand: Demand, weather: Mapping[str, float]) -> None:
        """Refuse a module that is too large once its Voc is known. Its Isc is still an estimate."""
        if excess := self.excess(demand):
            basis = f"Only Voc was read; Isc is that expected at {assumed_conditions(weather)}."
            raise SweepRefused(f"{self.place}: as measured, {excess} {basis}", "rating")

    def check_measured(self, demand: Demand) -> None:
        """Refuse a module that has shown itself too large."""
        if excess := self.excess(demand):
            raise SweepRefused(f"{self.place}: as measured, {excess}", "rating")

    def check_voc(self, v_oc: float, weather: Mapping[str, float], signed: bool = True) -> None:
        """Refuse a module that is reversed, dark or not connected."""
        rated = self.model.datasheet.v_oc
        seen = f"{self.place}: the open-circuit voltage is {v_oc:.3g} V"
        if v_oc < -min(REVERSED_BEYOND, 0.25 * rated):
            cure = "Cover the module, then swap its leads at the load."
            raise SweepRefused(f"{seen}, so the polarity is reversed. {cure}", "polarity")
        if v_oc <= max(DARK_VOC * rated, self.ratings.min_volts):
            refusal = _unlit(seen, weather)
            raise refusal if signed else refusal.noting("Reversed leads look the same here.")

    def check_isc(self, i_sc: float, weather: Mapping[str, float]) -> None:
        """Refuse a module that gives too little current for a curve, as at dusk."""
        rated, least = self.model.datasheet.i_sc, self.ratings.min_amps
        if least and i_sc < least / 2:  # a tracer found none that it could work with
            seen = f"{self.place}: the short-circuit current is below {least:.2g} A"
            raise _unlit(seen, weather, max(LIT_ABOVE, 2000 * least / rated))
        if i_sc < DARK_ISC * rated:
            raise _unlit(f"{self.place}: the short-circuit current is {i_sc:.2g} A", weather)

    def setup(self, v_oc: float, four_wire: bool, on_timer: float) -> Setup:
        """Ranges with room for higher irradiance, in coarse steps so that they seldom change."""
        corner = self.ratings.corner(v_oc)
        assert corner is not None
        volts = round(1.1 ** math.ceil(math.log(1.05 * v_oc, 1.1)), 3)
        amps = round(1.6 * self.model.datasheet.i_sc, 9)
        return Setup(min(volts, corner.volts), min(amps, corner.amps), four_wire, on_timer)

    def excess(self, demand: Demand) -> str | None:
        """The first rating that is exceeded, and what to do about it."""
        corner, beyond = self.ratings.corner(demand.volts), f"is beyond the {self.driver}'s"
        if corner is None:
            most = max(corner.volts for corner in self.ratings.corners)
            volts = _above(demand.volts, most)
            return f"Voc {volts} V {beyond} {most:g} V. Use an instrument rated for it."
        cure = "Use an electronic load." if len(self.ratings.corners) > 1 else "Use a larger load."
        if demand.amps > corner.amps:
            amps, volts = _above(demand.amps, corner.amps), _above(demand.volts, 0)
            return f"Isc {amps} A at {volts} V {beyond} {corner.amps:g} A. {cure}"
        if demand.watts > self.ratings.watts:
            watts = _above(demand.watts, self.ratings.watts)
            return f"Pmp {watts} W {beyond} {self.ratings.watts:g} W. {cure}"
        return None


def time_to_next_reading(before: Point, point: Point) -> float:
    """Half the time in which a falling current would reach zero, past which an SMU would source."""
    fall = before.current - point.current
    left = (point.time - before.time) * point.current / fall if fall > 0 else math.inf
    return min(READ_EVERY, left / 2)


def assumed_conditions(weather: Mapping[str, float]) -> str:
    """What `Guard.expect` takes the weather to be, in words."""
    irradiance, temperature = _conditions(weather)
    read = weather.get("irradiance")
    source = (
        "assumed, as no irradiance was read" if read is None else f"{read:.0f} read, plus margin"
    )
    return f"{irradiance:.0f} W/m² ({source}) and {temperature:.0f} °C"


def _conditions(weather: Mapping[str, float]) -> tuple[float, float]:
    """Irradiance and temperature, within the range in which a module's model is sound."""
    read = weather.get("irradiance")
    irradiance = UNKNOWN_IRRADIANCE if read is None else read * IRRADIANCE_MARGIN
    temperature = weather.get("module_temperature", STC_TEMPERATURE)
    return min(max(irradiance, LEAST_ASSUMED_IRRADIANCE), 2000), min(max(temperature, -40), 80)


def _unlit(seen: str, weather: Mapping[str, float], least: float = LIT_ABOVE) -> SweepRefused:
    if (irradiance := weather.get("irradiance", 0.0)) > least:
        cure = "Check the leads, the fuse and the sense wires, and that the module is not covered."
        return SweepRefused(f"{seen} under {irradiance:.0f} W/m². {cure}", "disconnected")
    return SweepRefused(f"{seen}: the module is dark or not connected.", "dark")


def _above(value: float, limit: float) -> str:
    """A value to two digits, or as many more as show that it is above the limit."""
    first = max(2, len(f"{value:.0f}"))
    texts = (f"{value:.{digits}g}" for digits in range(first, first + 6))
    return next((text for text in texts if float(text) > limit), f"{value:g}")
