"""Light, air, wind and the modules' temperature, as functions of time.

Times are the clock's `monotonic`. The weather depends on the seed alone, not on who asks when.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import numpy as np
from scipy.special import ndtr

from tracer.sims.clock import Clock
from tracer.sims.physics.curve import Array
from tracer.sims.physics.optics import DAY, IN_PLANE, ClearDay, Receiver
from tracer.sims.scenario import Scenario

STEP = 4  # s between the rows of a day's table
BACK_SHEET_DROP = 3.0  # °C below the cells at 1000 W/m²
HEATING = 0.024  # °C of the back sheet above the air per W/m², in the usual wind
USUAL_WIND = 2.0  # m/s, where the scenario gives none
WIND_COOLING = 0.075  # per m/s: the exponential of Sandia's model, for an open rack
THERMAL_TIME_CONSTANT = 420.0  # s

# A first-order lag as the mean of equally weighted delays, in time constants; exact for a ramp.
_TAILS = [share * (1 - math.log(share)) for share in np.linspace(1, 1e-12, 9).tolist()]
_DELAYS = [8 * (more - less) for more, less in pairwise(_TAILS)]


@dataclass(frozen=True)
class _Change:
    """From `start` on: a held level (or the weather), times a gain that ramps."""

    start: float
    level: float | None = None
    first_gain: float = 1.0
    last_gain: float = 1.0
    seconds: float = 0.0

    def gain(self, time: float) -> float:
        if time - self.start >= self.seconds:
            return self.last_gain
        done = (time - self.start) / self.seconds
        return self.first_gain + (self.last_gain - self.first_gain) * done


class Sky:
    """One sky over every module and sensor of a bench."""

    def __init__(self, scenario: Scenario, clock: Clock) -> None:
        self._settings = scenario.sky
        self._clock = clock
        self._start = clock.monotonic()
        # Days are counted from local solar midnight, so that tables join in the dark.
        self._to_solar = clock.time() - self._start + scenario.site.longitude * 240
        self._script = np.array(scenario.sky.script).T.copy()
        self._changes = [_Change(-math.inf)]
        self._day = lru_cache(maxsize=2)(lambda day: _Day(scenario, day))

    def hold(self, irradiance: float) -> None:
        """Keep this irradiance, in W/m², from now on."""
        self._changes.append(_Change(self._clock.monotonic(), irradiance))

    def ramp(self, percent: float, seconds: float) -> None:
        """Change the irradiance evenly by `percent` over the next `seconds`, and stay there."""
        now, last = self._clock.monotonic(), self._changes[-1]
        gain = last.gain(now)
        self._changes.append(_Change(now, last.level, gain, gain * (1 + percent / 100), seconds))

    def irradiance(self, time: float, receiver: Receiver = IN_PLANE) -> float:
        """W/m² in the modules' plane, or as a sensor or a module's cells make use of them."""
        change = self._changes[bisect_right(self._changes, time, key=lambda c: c.start) - 1]
        share = 1.0
        if receiver.rear and (self._settings.albedo is None or change.level is not None):
            share, receiver = self._settings.rear_share, IN_PLANE
        level = self._weather(time, receiver) if change.level is None else change.level
        return level * change.gain(time) * share

    def rear_irradiance(self, time: float) -> float:
        """W/m² on the back of the modules."""
        return self.irradiance(time, Receiver(rear=True))

    def lagged_irradiance(
        self, time: float, response_time: float, receiver: Receiver = IN_PLANE
    ) -> float:
        """As seen by a sensor that covers 95 % of a step in `response_time` seconds."""
        times = [time - delay * response_time / 3 for delay in _DELAYS]
        return sum(self.irradiance(earlier, receiver) for earlier in times) / len(times)

    def cell_temperature(self, time: float) -> float:
        """°C."""
        if not self._settings.sun:
            return self._settings.cell_temperature
        day, second = self._solar(time)
        return _look_up(day.cell_temperature, second)

    def module_temperature(self, time: float) -> float:
        """°C on the back sheet."""
        return self.cell_temperature(time) - BACK_SHEET_DROP * self.irradiance(time) / 1000

    def air_temperature(self, time: float) -> float:
        """°C."""
        swing = _air_swing(self.solar_hour(time)) if self._settings.sun else 0.0
        return self._settings.air_temperature + float(swing)

    def wind_speed(self, time: float) -> float:
        """m/s."""
        if self._settings.wind_speed is None:
            return USUAL_WIND
        if not self._settings.sun:
            return self._settings.wind_speed
        day, second = self._solar(time)
        return _look_up(day.wind_speed, second)

    def relative_humidity(self, time: float) -> float:
        """%. The air keeps its water, and could hold 6 % more for each kelvin that it warms."""
        warming = self.air_temperature(time) - self._settings.air_temperature
        return min(self._settings.relative_humidity * math.exp(-0.06 * warming), 100.0)

    def solar_hour(self, time: float) -> float:
        """Local mean solar time, from 0 to 24."""
        return (time + self._to_solar) % DAY / 3600

    def _weather(self, time: float, receiver: Receiver) -> float:
        settings = self._settings
        if settings.sun:
            day, second = self._solar(time)
            return _look_up(day.light(receiver), second)
        level = settings.irradiance
        if settings.script:
            level = float(np.interp(time - self._start, *self._script))
        if not settings.clouds:
            return level
        day, second = self._solar(time)
        return level * _look_up(day.transmission, second)

    def _solar(self, time: float) -> tuple["_Day", float]:
        day, second = divmod(time + self._to_solar, DAY)
        return self._day(day), second


class _Day:
    """One day's tables, with a row every `STEP` seconds. Each is made when first asked for."""

    def __init__(self, scenario: Scenario, day: float) -> None:
        self._settings = sky = scenario.sky
        self._seed = [scenario.seed, abs(int(day))]
        self._seconds = np.arange(0.0, DAY + 2 * STEP, STEP)
        self._hidden, dimming = _clouds(self._seconds, sky.clouds, self._seed)
        self.transmission = 1 - dimming * self._hidden
        self._clear = ClearDay(scenario.site, sky, day, self._seed)
        self._lights: dict[Receiver, Array] = {}

    def light(self, receiver: Receiver) -> Array:
        """A cloud takes the clear sky's light away, and gives a part of it back, diffuse."""
        if receiver not in self._lights:
            clear, overcast = (
                np.interp(self._seconds, self._clear.seconds, light)
                for light in self._clear.light(receiver)
            )
            sunlit = 1 - self._hidden
            self._lights[receiver] = clear * sunlit + overcast * (self.transmission - sunlit)
        return self._lights[receiver]

    @cached_property
    def wind_speed(self) -> Array:
        """Log-normal about the scenario's mean: spells of hours, and gusts of a minute."""
        if self._settings.wind_speed is None:
            return np.full_like(self._seconds, USUAL_WIND)
        random, spells, gusts = np.random.default_rng([*self._seed, 1]), 0.45, 0.2
        change = spells * _wander(random, self._seconds, 7200)
        change += gusts * _wander(random, self._seconds, 60)
        return np.asarray(self._settings.wind_speed * np.exp(change - (spells**2 + gusts**2) / 2))

    @cached_property
    def cell_temperature(self) -> Array:
        heating = HEATING * np.exp(WIND_COOLING * (USUAL_WIND - self.wind_speed))
        settled = self.light(IN_PLANE) * (heating + BACK_SHEET_DROP / 1000)
        weight = STEP / THERMAL_TIME_CONSTANT
        # Not scipy.signal.lfilter, whose import alone takes 25 MB.
        rise = list(accumulate(settled.tolist(), lambda old, new: old + weight * (new - old)))
        air = self._settings.air_temperature + _air_swing(self._seconds / 3600)
        return np.asarray(air + np.array(rise))


def _look_up(table: Array, second: float) -> float:
    row = int(second / STEP)
    early, late = table.item(row), table.item(row + 1)
    return early + (late - early) * (second / STEP - row)


def _air_swing(hour: Array | float) -> Array:
    """°C above the day's mean, warmest at 15:00."""
    return np.asarray(5 * np.cos(2 * np.pi * (hour - 15) / 24))


def _wander(random: np.random.Generator, seconds: Array, period: float) -> Array:
    """A smooth random signal of unit variance."""
    knot, part = np.divmod(seconds / period, 1)
    values, at = random.normal(size=int(knot[-1]) + 2), knot.astype(int)
    angle = np.pi / 4 * (1 - np.cos(np.pi * part))
    return np.asarray(values[at] * np.cos(angle) + values[at + 1] * np.sin(angle))


def _clouds(seconds: Array, cover: float, seed: list[int]) -> tuple[Array, Array]:
    """How far the sun is hidden, for `cover` of the time, and the share of light then lost."""
    random = np.random.default_rng(seed)
    slow, quick = _wander(random, seconds, 600), _wander(random, seconds, 90)
    thickness = ndtr(0.98 * slow + 0.2 * quick)  # even between 0 and 1
    depth = np.clip((thickness - (1 - 1.05 * cover)) / 0.05, 0, 1)
    return depth**2 * (3 - 2 * depth), 0.5 + 0.25 * ndtr(_wander(random, seconds, 300))
