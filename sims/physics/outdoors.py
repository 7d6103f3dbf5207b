"""A module standing under the sky, with its leads and whatever is wrong with it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from tracer.sims.clock import Clock
from tracer.sims.physics.curve import Array, Curve
from tracer.sims.physics.module import PvModule
from tracer.sims.physics.optics import Receiver
from tracer.sims.physics.replay import ReplayedModule
from tracer.sims.physics.settings import ModuleFault, ModuleFaultKind, ModuleSettings
from tracer.sims.physics.sky import Sky
from tracer.sims.physics.slow import Ions, StoredCharge, with_barrier

# The light changes between any two readings. Within these spans of the last tabulated curve,
# a reading is interpolated between that curve and its neighbours.
IRRADIANCE_SPAN = 0.02
TEMPERATURE_SPAN = 0.3  # K


@dataclass(frozen=True)
class Truth:
    """What a perfect bench would find. Under shade, `params` are those of the lit cells.

    `irradiance` is all the light in the module's plane. `effective_irradiance` is what cells with
    no fault make of it, after reflection, spectrum and `Weathering`, with the rear light, in W/m².
    """

    irradiance: float
    cell_temperature: float
    module_temperature: float
    params: dict[str, float]
    i_sc: float
    v_oc: float
    i_mp: float
    v_mp: float
    p_mp: float
    voltage: Array
    current: Array
    effective_irradiance: float
    rear_irradiance: float
    air_temperature: float
    wind_speed: float


class OutdoorModule:
    """What a load finds at the end of its leads. Times are the clock's `monotonic`."""

    def __init__(
        self, physics: PvModule | ReplayedModule, settings: ModuleSettings, sky: Sky, clock: Clock
    ) -> None:
        self.physics = physics
        self.settings = settings
        self.rated = physics.curve(1000, 25)
        self._sky = sky
        technology = physics.technology if isinstance(physics, PvModule) else None
        self._cells = Receiver.module(technology)
        self._clock = clock
        self._start = clock.monotonic()
        self._faults = list(settings.faults)
        self._anchor: tuple[float, float, list[ModuleFault]] | None = None
        self._curves: dict[tuple[int, int], Curve] = {}
        self._ions = settings.slow_state and Ions(settings.slow_state, self._steady_v_oc)

    def add_fault(
        self,
        kind: ModuleFaultKind,
        size: float = 0.0,
        count: int = 1,
        hours: tuple[float, float] | None = None,
    ) -> None:
        """Begin a fault now. With `hours` it shows only between them, each day, in solar time."""
        at = self._clock.monotonic() - self._start
        self._faults.append(ModuleFault(kind=kind, size=size, count=count, at=at, hours=hours))

    def clear_faults(self) -> None:
        self._faults = []

    def truth(self, time: float) -> Truth:
        light, warmth, faults = self._conditions(time)
        swing = self._swing(time)
        curve = self._steady_curve(light, warmth, faults).moved(lambda volts, _: volts * swing)
        return Truth(
            self._sky.irradiance(time),
            warmth,
            self._sky.module_temperature(time),
            self.physics.params(light, warmth, faults),
            *(curve.i_sc, curve.v_oc, curve.i_mp, curve.v_mp, curve.p_mp),
            curve.voltage,
            curve.current,
            light,
            self._sky.rear_irradiance(time),
            self._sky.air_temperature(time),
            self._sky.wind_speed(time),
        )

    def hold(self, time: float, volts: float | None) -> None:
        """From `time` on the terminals are at this voltage, or with None open."""
        if self._ions:
            self._ions.hold(time, volts)

    def sink_at(self, time: float, level: float) -> None:
        """The same for a load, which cannot raise the voltage."""
        if self._ions:
            self.hold(time, level if level < self.open_circuit_voltage(time) else None)

    def open_circuit_voltage(self, time: float) -> float:
        gain, shift = self._to_steady(time)
        return (self._read(time, lambda curve: curve.v_oc) - shift) / gain

    def current_into(self, time: float, volts: float, ohms: float) -> float:
        """The current into a voltage source behind a resistance."""
        gain, shift = self._to_steady(time)
        return self._read(time, lambda curve: curve.current_into(gain * volts + shift, gain * ohms))

    def voltage_at(self, time: float, amps: float) -> float:
        gain, shift = self._to_steady(time)
        return (self._read(time, lambda curve: curve.voltage_at(amps)) - shift) / gain

    def stored_charge(self, time: float) -> StoredCharge | None:
        """None for a module that stores none."""
        if not (wafer := self.settings.stored_charge):
            return None
        light, warmth, faults = self._conditions(time)
        ohms = self.physics.params(light, warmth, faults)["resistance_series"]
        return StoredCharge(wafer, self.rated.i_sc, self._cells_in_series(), ohms, warmth)

    def _cells_in_series(self) -> int:
        assert isinstance(self.physics, PvModule)
        return self.physics.cells_in_series * self.physics.series

    def _steady_curve(self, light: float, warmth: float, faults: list[ModuleFault]) -> Curve:
        curve = self.physics.curve(light, warmth, faults)
        if self.settings.kink:
            return with_barrier(curve, self.rated, self._cells_in_series(), self.settings.kink)
        return curve

    def _steady_v_oc(self, time: float) -> float:
        return self._swing(time) * self._read(time, lambda curve: curve.v_oc)

    def _swing(self, time: float) -> float:
        """The share of its voltage that the module has at this time of day."""
        if not (swing := self.settings.daily_swing):
            return 1.0
        return 1 - swing.depth * math.exp(-max(self._sky.solar_hour(time) - 6, 0) / swing.hours)

    def _to_steady(self, time: float) -> tuple[float, float]:
        """At V the module gives the current that its tabulated curve has at gain·V + shift."""
        gain, shift = self._ions.line(time) if self._ions else (1.0, 0.0)
        swing = self._swing(time)
        return gain / swing, shift / swing

    def _conditions(self, time: float) -> tuple[float, float, list[ModuleFault]]:
        sky = self._sky
        faults = [
            fault
            for fault in self._faults
            if fault.covers(time - self._start)
            and (not fault.hours or fault.hours[0] <= sky.solar_hour(time) < fault.hours[1])
        ]
        light = sky.irradiance(time, self._cells)
        if self.settings.bifaciality:
            light += self.settings.bifaciality * sky.irradiance(
                time, self._cells._replace(rear=True)
            )
        light *= self.settings.response(time - self._start)
        return light, sky.cell_temperature(time), faults

    def _read(self, time: float, value_on: Callable[[Curve], float]) -> float:
        light, warmth, faults = now = self._conditions(time)
        anchor = self._anchor or now
        brighter = (light - anchor[0]) / (IRRADIANCE_SPAN * anchor[0] + 1e-12)
        warmer = (warmth - anchor[1]) / TEMPERATURE_SPAN
        if anchor is now or abs(brighter) > 1 or abs(warmer) > 1 or faults != anchor[2]:
            self._anchor, self._curves = now, {}
            brighter = warmer = 0.0
        value = centre = value_on(self._curve(0, 0))
        if brighter:
            value += abs(brighter) * (value_on(self._curve(1 if brighter > 0 else -1, 0)) - centre)
        if warmer:
            value += abs(warmer) * (value_on(self._curve(0, 1 if warmer > 0 else -1)) - centre)
        return value

    def _curve(self, brighter: int, warmer: int) -> Curve:
        if (brighter, warmer) not in self._curves:
            assert self._anchor is not None
            light, warmth, faults = self._anchor
            self._curves[brighter, warmer] = self._steady_curve(
                light * (1 + IRRADIANCE_SPAN * brighter), warmth + TEMPERATURE_SPAN * warmer, faults
            )
        return self._curves[brighter, warmer]
