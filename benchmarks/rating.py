"""Whether `tracer rate` finds the true power at STC, and whether its interval can be trusted.

Sections: light and real ($TRACER_DATA), and simulated benches. Their sky, optics and modules are
the simulator's, and their errors are drawn here from instrument tolerances, not from the budget.
"""

import argparse
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np

from public_data import ABSENT, DATA
from tracer.analysis.irradiance import mounted
from tracer.analysis.pipeline import analyse
from tracer.analysis.rate import rate
from tracer.analysis.sweep import Sweep
from tracer.errors import InputError
from tracer.physics.model import Choices, build_model
from tracer.physics.mounting import Mounting
from tracer.sims.bench import SimulatedBench
from tracer.sims.physics.module import PvModule
from tracer.sims.physics.optics import Receiver
from tracer.sims.scenario import Scenario
from tracer.storage.curves import read_curves
from tracer.storage.modules.cec import read_cec, search_cec
from tracer.storage.modules.keys import TypedKeys
from tracer.storage.modules.module_file import load_module

OUTDOOR = DATA / "outdoor"
COCOA = Mounting(28.39, -80.46, 28.5, 180, "pyranometer")
CLEAR_DAY = Mounting(36, -5, 35, 180, "pyranometer")
KINDS = ("reference cell", "pyranometer", "nothing given")
BENCHES_A_SKY = 6


def scaled(model, amps=1.0, volts=1.0):
    """From a module file whose ratings are out; its coefficients in A/K and V/K are kept."""
    d = model.datasheet
    currents = {"i_sc": d.i_sc * amps, "i_mp": d.i_mp * amps, "p_mp": d.p_mp * amps * volts}
    out = replace(d, v_oc=d.v_oc * volts, v_mp=d.v_mp * volts, **currents)
    return build_model(model.name, out, Choices())


def light():
    if not OUTDOOR.is_dir():
        print(f"Public data skipped: {ABSENT}.")
        return
    sweeps, model = list(read_curves(OUTDOOR / "cocoa.csv.gz")), load_module(OUTDOOR / "cocoa.toml")
    edges = [50, 200, 400, 600, 800]
    band = np.digitize([sweep.irradiance for sweep in sweeps], edges, right=True)
    print(f"{'cocoa: Isc error in %, from W/m2':34}" + "".join(f"{edge:7}" for edge in edges))
    cases = {"as read": None, "angle": replace(COCOA, spectrum=False), "angle and spectrum": COCOA}
    for label, mounting in cases.items():
        records = analyse([mounted(sweep, mounting) for sweep in sweeps], model)
        error = np.array([100 * (r.measured.i_sc / r.expected.i_sc - 1) for r in records])
        medians = (np.median(error[band == k + 1]) for k in range(len(edges)))
        print(f"{label:34}" + "".join(f"{median:+7.1f}" for median in medians))


def real():
    if not OUTDOOR.is_dir():
        print(f"Public data skipped: {ABSENT}.")
        return
    print(f"{'':44}  Pmp, W  error, %   U, %  sweeps")
    for name, cases in {
        "cocoa": [
            ("no mounting", None, {}),
            ("mounting", COCOA, {}),
            *(
                (f"mounting, file's {what} {100 * (factor - 1):+.0f} %", COCOA, {what: factor})
                for what in ("amps", "volts")
                for factor in (0.92, 1.08)
            ),
        ],
        "clear-day": [
            ("no mounting", None, {}),
            ("mounting, no spectrum", replace(CLEAR_DAY, spectrum=False), {}),
            ("mounting, spectrum (it has none)", CLEAR_DAY, {}),
        ],
    }.items():
        sweeps = list(read_curves(OUTDOOR / f"{name}.csv.gz"))
        model = load_module(OUTDOOR / f"{name}.toml")
        for label, mounting, out in cases:
            found = rate(sweeps, scaled(model, **out), mounting=mounting, with_matrix=False)
            error = 100 * (found.p_mp / model.datasheet.p_mp - 1)
            figures = f"{found.p_mp:8.2f}{error:+10.2f}{found.uncertainty_percent:7.1f}"
            print(f"{name + ', ' + label:44}{figures}{found.sweeps:8}")


@cache
def silicon_modules():
    sheets = {name: read_cec(name).datasheet for name in search_cec("")[::50]}
    plain = ("mono-si", "multi-si")
    return [n for n, d in sheets.items() if d.technology in plain and d.cells_in_series in (60, 72)]


def draw_sky(random):
    latitude = random.uniform(20, 55) * random.choice([1, 1, -1])
    facing = (180 if latitude > 0 else 0) + random.uniform(-25, 25)
    site = {"latitude": latitude, "longitude": random.uniform(-180, 180)}
    site |= {"tilt": abs(latitude) * random.uniform(0.5, 1), "azimuth": facing % 360}
    start = datetime(2023, 1, 1, tzinfo=UTC) + timedelta(days=int(random.integers(365)))
    sky = {"sun": True, "angle_loss": True, "spectrum": True, "wind_speed": 3.0}
    sky |= {"clouds": random.uniform(0, 0.5), "air_temperature": random.uniform(0, 30)}
    seed = int(random.integers(2**31))
    return Scenario(seed=seed, start=start, site=site, sky=sky), site, start


class Bench:
    """One module and its instruments, each with errors of its own."""

    def __init__(self, random, kind, site):
        self.random, self.kind = random, kind
        module = PvModule.from_cec(random.choice(silicon_modules()))
        self.module = replace(module, mismatch=random.choice([0, 0.01, 0.02]))
        thermopile = kind == "pyranometer" or (kind == "nothing given" and random.random() < 0.7)
        askew = {"tilt_error": random.normal(0, 1.5), "azimuth_error": random.normal(0, 3)}
        self.sensor = Receiver("thermopile" if thermopile else "reference-cell", **askew)
        self.lag = random.choice([2.0, 5.0, 18.0]) if thermopile else 0.15
        self.offset = random.uniform(-7, 3) if thermopile else 0.0  # W/m²
        # The certificate's error, ageing since, and the response to temperature and level.
        errors = random.normal(0, 0.008), random.uniform(-0.012, 0.004), random.uniform(-0.01, 0.01)
        self.gain = 1 + sum(errors)
        self.thermometer = random.uniform(-2.2, 2.2)  # K, a standard type K thermocouple
        self.back_sheet = random.uniform(1, 6)  # K under the cells at 1000 W/m²; 3 is assumed
        self.volts, self.amps = 1 + random.uniform(-1, 1, 2) * (0.001, 0.003)
        sensor = "pyranometer" if thermopile else "reference-cell"
        self.mounting = None if kind == "nothing given" else Mounting(**site, sensor=sensor)
        self.sweeps = []

    def sweep(self, sky, time, timestamp):
        light = sky.irradiance(time, Receiver.module(self.module.technology))
        if light < 300:
            return
        noise, heat = self.random.normal, sky.cell_temperature(time)
        curve = self.module.curve(light, heat)
        voltage = curve.v_oc * np.sin(np.linspace(0, np.pi / 2, 40))
        current = np.array([curve.current_at(v) for v in voltage])
        reading = self.gain * sky.lagged_irradiance(time, self.lag, self.sensor) + self.offset
        back = heat - self.back_sheet * light / 1000 + self.thermometer
        sweep = Sweep(
            voltage * self.volts,
            current * self.amps + noise(0, 5e-4 * curve.i_sc, len(voltage)),
            timestamp=timestamp,
            irradiance=reading + noise(0, 1),
            module_temperature=back + noise(0, 0.5),
        )
        self.sweeps.append(sweep)

    def result(self):
        """The error and the uncertainty in %, from a module file that is wrong in every value."""
        d, out = TypedKeys(**self.module.datasheet()).datasheet(), self.random.uniform
        d = replace(d, alpha_sc=d.alpha_sc * out(0.6, 1.4), beta_voc=d.beta_voc * out(0.9, 1.1))
        d = replace(d, gamma_pmp=d.gamma_pmp * out(0.9, 1.1))
        model = scaled(build_model("", d, Choices()), out(0.92, 1.08), out(0.98, 1.02))
        try:
            found = rate(self.sweeps, model, mounting=self.mounting, with_matrix=False)
        except InputError:
            return self.kind, np.nan, np.nan
        error = 100 * (found.p_mp / self.module.curve(1000, 25).p_mp - 1)
        return self.kind, error, found.uncertainty_percent


def simulated(skies, seed):
    random, results = np.random.default_rng(seed), []
    for _ in range(skies):
        scenario, site, start = draw_sky(random)
        benches = [Bench(random, KINDS[k % len(KINDS)], site) for k in range(BENCHES_A_SKY)]
        days = int(random.choice([1, 2, 5]))
        with SimulatedBench(scenario) as sim:
            origin = sim.clock.monotonic()
            for second in np.linspace(0, days * 86_400, 120, endpoint=False).tolist():
                for bench in benches:
                    bench.sweep(sim.sky, origin + second, start + timedelta(seconds=second))
        results += [bench.result() for bench in benches]
    print(f"{len(results)} simulated benches under {skies} skies (target: 90 to 99 % inside)")
    print(f"{'':16} rated  inside, %  bias, %  RMS, %  median U, %")
    for kind in (*KINDS, "all"):
        error, interval = np.array([r[1:] for r in results if kind in (r[0], "all")]).T
        error, interval = error[np.isfinite(error)], interval[np.isfinite(error)]
        inside, rms = 100 * np.mean(np.abs(error) <= interval), np.sqrt(np.mean(error**2))
        figures = f"{inside:11.1f}{error.mean():+9.2f}{rms:8.2f}{np.median(interval):13.1f}"
        print(f"{kind:16}{len(error):6}{figures}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("light", "real", "simulated"))
    parser.add_argument("--skies", type=int, default=80)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for section in (light, real):
        if options.only in (None, section.__name__):
            section()
    if options.only in (None, "simulated"):
        simulated(options.skies, options.seed)
