"""A module and its control through Greensboro's typical year, with the truth about them.

The weather is pvlib's TMY3 file, and the modules are entries of the CEC list under pvlib's
equations. Soiling, washing and drift are the simulator's. The control is swept half a
minute after the module, so cloud comes between some pairs.
Each sweep errs by 0.2 % in current and 0.5 K, and by 0.07 % and 0.2 K that last for ten days.
"""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import numpy as np
import pvlib
from pvlib import pvsystem
from scipy.signal import lfilter

import tracer
from tracer.analysis.comparison.pairs import Readings, Specimen
from tracer.physics.diode import ParamArrays
from tracer.quantities import DAY, HOUR
from tracer.sims import PvModule
from tracer.sims.physics.settings import Weathering

START = datetime(2026, 1, 1, 5, tzinfo=UTC).timestamp()  # the site's midnight
MODULE, CONTROL = "Canadian_Solar_Inc__CS6K_300MS", "Kyocera_Solar_KC200GT"
LAG = 30.0  # s


@dataclass(frozen=True)
class Pair:
    module: Specimen
    control: Specimen
    params: tuple[ParamArrays, ParamArrays]  # of each one's sweeps
    gain: float  # %, over the whole test, outages included
    rate: float  # % a year of Pmp, the module's less the control's
    soiling_rate: float  # % a day
    soiling_ratio: np.ndarray  # at each day's noon

    def store(self, path):
        """As curves, through `DatabaseFile.add`; and the notes."""
        db = tracer.DatabaseFile(path)
        for each, params in zip((self.module, self.control), self.params, strict=True):
            v = each.sweeps.v_oc * (1 - np.linspace(1, 0, 30)[:, None] ** 2)
            i = pvsystem.i_from_v(v, *params)
            sweeps = [
                tracer.Sweep(
                    v[:, k],
                    i[:, k],
                    timestamp=datetime.fromtimestamp(time, UTC),
                    irradiance=g if np.isfinite(g) else None,
                    module_temperature=temperature - 3 * np.nan_to_num(g) / 1000,
                )
                for k, (time, *_, g, temperature) in enumerate(zip(*each.sweeps, strict=True))
            ]
            db.add(sweeps, each.model, module=each.name)
            for time in each.cleanings:
                db.note("Washed", module=each.name, at=datetime.fromtimestamp(time, UTC))
        return db


@cache
def typical_year():
    """Irradiance on a tilt of 30°, air temperature, wind and the diffuse share, for each hour."""
    file = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    weather, site = pvlib.iotools.read_tmy3(file, coerce_year=2025)
    sun = pvlib.solarposition.get_solarposition(
        weather.index - np.timedelta64(30, "m"), site["latitude"], site["longitude"]
    )
    beams = (weather[name].to_numpy() for name in ("dni", "ghi", "dhi"))
    angles = sun.apparent_zenith.to_numpy(), sun.azimuth.to_numpy()
    plane = pvlib.irradiance.get_total_irradiance(30, 180, *angles, *beams)
    diffuse = plane["poa_diffuse"] / np.maximum(plane["poa_global"], 1)
    return np.array([plane["poa_global"], weather.temp_air, weather.wind_speed, diffuse])


@cache
def entry(name):
    return PvModule.from_cec(name), tracer.cec_module(name)


def params_of(name, g, temperature):
    m = entry(name)[0]
    reference = (m.nNsVth, m.photocurrent, m.saturation_current, m.resistance_shunt)
    five = pvsystem.calcparams_cec(
        g, temperature, m.alpha_sc, *reference, m.resistance_series, m.adjust
    )
    return ParamArrays(*np.broadcast_arrays(*five))


def simulate(seed, days=730, *, sensor=True, noted=True, soiling=True, per_hour=1):
    """The module soils, is washed or partly rinsed by rain, and degrades. The control is clean."""
    rng = np.random.default_rng(seed)
    weather = np.roll(typical_year(), -24 * rng.integers(365), axis=1)
    age = (np.arange(24 * days * per_hour) + 0.5) / per_hour * HOUR
    weather = np.array(
        [np.interp(age / HOUR - 0.5, range(8760), row, period=8760) for row in weather]
    )
    lit = weather[0] > 50
    (g, air, wind, diffuse), age, day = weather[:, lit], age[lit], (age[lit] // DAY).astype(int)

    def noise(size):
        return rng.normal(0, size, len(age))

    def wander(size):
        return size * lfilter([0.436], [1, -0.9], rng.normal(size=days + 50))[50:][day]

    def response(**keys):
        table = Weathering(**keys)
        return np.array([table.response(each) for each in age.tolist()])

    washed = (np.cumsum(rng.integers(15, 60, days // 15 + 1)) + 0.25) * DAY
    washed = tuple(washed[washed < days * DAY].tolist()) if soiling else ()
    soiling_rate = rng.uniform(0.05, 0.25) if soiling else 0.0
    loss = 1 - response(soiling_rate=soiling_rate, washed=washed)
    spell = np.searchsorted(washed, age)
    for rain in np.sort(rng.integers(days, size=days // 90)):  # it takes off a part
        if len(later := np.flatnonzero(day >= rain)):
            rinsed = rng.uniform(0.2, 0.7) * loss[later[0]]
            loss[later[spell[later] == spell[later[0]]]] -= rinsed
    drifts = rng.uniform(-1.2, -0.4), rng.uniform(-0.3, 0)
    cloud = np.where(rng.random(len(g)) < 1.2 * diffuse * (1 - diffuse), noise(0.15), noise(0.001))
    later = g * np.exp(cloud + LAG / HOUR * 0.07 * (12 - age % DAY / HOUR))
    reads = response(drift=-0.5, soiling_rate=soiling_rate / 2, washed=washed)
    specimens, params, yields, stc = [], [], [], []
    for role, name, light, drift, clean, lag in (
        ("soiled", MODULE, g, drifts[0], 1 - loss, 0),
        ("washed", CONTROL, later, drifts[1], 1, LAG),
    ):
        heating = rng.uniform(0.9, 1.1) * np.exp(-3.56 - 0.075 * wind) + 0.003
        temperature, left = air + g * heating, response(drift=drift) * clean
        true = params_of(name, g * left, temperature)
        yields.append(true.key_points()[4].sum() / entry(name)[1].datasheet.p_mp)
        stc.append(params_of(name, np.array([800, 800 + 8 * drift]), 40).key_points()[4])
        error = 1 + noise(0.002) + wander(0.0007)
        seen = params_of(name, light * left * error, temperature)
        i_sc, v_oc, _, _, p_mp = seen.key_points()
        reading = light * reads * (1 + noise(0.003)) if sensor else np.nan * light
        thermometer = temperature + noise(0.5) + wander(0.2) + rng.normal(0, 0.5)
        running = np.ones(len(age), bool)
        for begins in rng.uniform(10, days, days // 70):
            running &= (age < begins * DAY) | (age > (begins + rng.exponential(4)) * DAY)
        sweeps = Readings(START + age + lag, i_sc, v_oc, p_mp, reading, thermometer).at(running)
        notes = [START + each for each in washed] if noted and role == "soiled" else []
        specimens.append(Specimen(role, entry(name)[1], sweeps, cleanings=notes))
        params.append(ParamArrays(*(column[running] for column in seen)))
    return Pair(
        *specimens,
        tuple(params),
        gain=100 * (yields[0] / yields[1] - 1),
        rate=100 * (stc[0][1] / stc[0][0] / (stc[1][1] / stc[1][0]) - 1),
        soiling_rate=-soiling_rate,
        soiling_ratio=1 - np.interp((np.arange(days) + 0.5) * DAY, age, loss),
    )
