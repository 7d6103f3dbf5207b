"""What the sensors read over a module's sweeps, beside what the module itself showed.

The module is a second pair of sensors: Isc follows irradiance, and Voc temperature.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tracer.analysis.curves.block import Index
from tracer.analysis.thresholds import DAYLIGHT
from tracer.physics.diode import STC_IRRADIANCE, Array

CONTEXT = 200  # earlier sweeps, which show how a sensor behaves: a day's worth or more
FEW, MANY = 3, 6  # sweeps
VOC_PER_KELVIN = 0.0035  # of Voc, typical of silicon
VOC_PER_LOG_G = (0.02, 0.04, 0.12)  # n·kT/q over a cell's Voc: least, usual and most
G_OPEN = 5.0  # W/m²: the most that a pyranometer with a cut cable reads


@dataclass(frozen=True, eq=False)
class SensorSeries:
    """One module's sweeps in the order they were taken. NaN stands for what is not known."""

    time: Array  # POSIX s, for all or none
    irradiance: Array  # W/m², by the sensor
    temperature: Array  # °C, by the module's thermometer
    air_temperature: Array
    i_sc: Array
    v_oc: Array
    implied_temperature: Array  # by Voc and the module's model
    rated_i_sc: Array

    @classmethod
    def of(cls, rows: Sequence[Sequence[float | None]]) -> "SensorSeries":
        """From a row of those for each sweep. A huge reading is an instrument's code for none."""
        time, *others = np.array(rows, float).reshape(-1, 8).T
        return cls(time, *np.where(np.abs(others) < 1e9, others, np.nan))

    def __getitem__(self, rows: slice) -> "SensorSeries":
        return SensorSeries(*(column[rows] for column in vars(self).values()))

    @property
    def timed(self) -> bool:
        """Whether the sweeps have times, and so may be of a module outdoors."""
        return bool(np.isfinite(self.time[:1]).any())

    def implied_irradiance(self, rows: Index) -> Array:
        """W/m² by Isc: at the ratio that held outside these rows, else at the rated one."""
        i_sc = self.i_sc[rows]
        sound = (self.irradiance > DAYLIGHT) & (self.i_sc > 0)
        sound[rows] = False
        if sound.sum() >= FEW:
            return i_sc * float(np.median(self.irradiance[sound] / self.i_sc[sound]))
        if (rated := self.rated_i_sc[rows[0]]) > 0:
            return i_sc * STC_IRRADIANCE / float(rated)
        held = float(self.irradiance[rows[0]])
        best = held if held > G_OPEN else STC_IRRADIANCE / 2
        return i_sc * best / max(float(np.nan_to_num(i_sc).max()), 1e-12)
