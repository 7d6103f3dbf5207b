"""How often a fault is named on simulated benches under a real sky's troubles.

Run as `python benchmarks/diagnosis_sky.py [SEED]`. Each bench has its own site, season and CEC
module, with angle loss, spectrum, clouds, 1 to 3 % of mismatch, and a sensor out of plane. A
quarter of the modules are bifacial. It is calibrated on alternate weeks and judged on the others,
both ways round.
"""

import math
import sys
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
from confusion import Trial, percent_correct, print_confusion
from diagnosis import FAULTS, fault_costing

from tracer.analysis.calibrate import calibrate_sweeps
from tracer.analysis.irradiance import mounted
from tracer.analysis.pipeline import analyse
from tracer.analysis.sweep import Sweep
from tracer.physics.datasheet import Datasheet
from tracer.physics.model import Choices, build_model
from tracer.physics.mounting import Mounting
from tracer.sims import PvModule, Scenario, SimulatedBench, cec_names
from tracer.sims.physics.optics import Receiver
from tracer.storage.modules.cec import cec_module

SEED = 52711  # kept for the published figures; tune on any other
BENCHES = 60
DAYS, A_DAY = 28, 8
FAULTY = 8  # sweeps of each fault on each bench
WEAKEST = 200.0  # W/m², for a faulty sweep; healthy ones go down to dusk
SENSORS = ("reference cell", "pyranometer, mounting given", "pyranometer, no mounting")


class Bench:
    """One module and its sensors, whose errors are drawn once."""

    def __init__(self, rng, name, sensor, bifaciality):
        self.rng, self.bifaciality = rng, bifaciality
        self.module = replace(PvModule.from_cec(name), mismatch=rng.uniform(0.01, 0.03))
        sheet: Datasheet = replace(cec_module(name).datasheet, bifaciality=bifaciality or None)
        self.model = build_model(name, sheet, Choices())
        latitude = rng.uniform(15, 52) * rng.choice([-1, 1])
        site = {
            "latitude": latitude,
            "longitude": rng.uniform(-179, 179),
            "tilt": rng.uniform(15, 40),
            "azimuth": (180 * (latitude > 0) + rng.normal(0, 10)) % 360,
        }
        self.start = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(days=int(rng.integers(330)))
        self.midnight = -site["longitude"] / 15 % 24
        weather = {"sun": True, "clouds": rng.uniform(0.1, 0.5), "angle_loss": True}
        weather |= {"spectrum": True, "wind_speed": 3, "albedo": 0.25}
        self.scenario = Scenario(
            seed=int(rng.integers(1e6)), start=self.start, site=site, sky=weather
        )
        cell = sensor == SENSORS[0]
        self.sensor = Receiver("reference-cell" if cell else "thermopile", *rng.normal(0, 1.5, 2))
        self.response = 0.0 if cell else 5.0
        self.mounting = {
            SENSORS[0]: Mounting(sensor="reference-cell"),
            SENSORS[1]: Mounting(**site, sensor="pyranometer"),
        }.get(sensor)
        self.gain, self.rear_gain, self.offset = rng.normal([1, 1, 0], [0.015, 0.1, 1.5])

    def sweep(self, sky, time, kind="healthy"):
        """A sweep, and the share of the power that its fault takes."""
        rng, rear = self.rng, sky.rear_irradiance(time)
        light = sky.irradiance(time, Receiver.module(self.module.technology))
        at = light + self.bifaciality * rear, sky.cell_temperature(time)
        curve = sound = self.module.curve(*at)
        if kind != "healthy":
            loss = math.exp(rng.uniform(math.log(0.0502), math.log(0.35)))
            curve = self.module.curve(*at, [fault_costing(self.module, at, kind, loss)])
        voltage = curve.v_oc * (1 - (1 - np.linspace(0, 1, 100)) ** 1.3)
        reading = self.gain * sky.lagged_irradiance(time, self.response, self.sensor)
        sweep = Sweep(
            voltage + rng.normal(0, 0.0003 * curve.v_oc, 100),
            curve.current_at(voltage) + rng.normal(0, 0.001 * curve.i_sc, 100),
            timestamp=datetime.fromtimestamp(time, UTC),
            irradiance=reading * rng.normal(1, 0.003) + rng.normal(0, 2),
            rear_irradiance=self.rear_gain * rear if self.bifaciality else None,
            module_temperature=sky.module_temperature(time) + self.offset + rng.normal(0, 0.7),
        )
        return mounted(sweep, self.mounting), 1 - curve.p_mp / sound.p_mp

    def month(self):
        """For odd and even weeks: the kind, the sweep and the loss of each trial."""
        weeks = [], []
        with SimulatedBench(self.scenario) as sim:
            for day in range(DAYS):
                hours = self.midnight + 24 * day + np.sort(self.rng.uniform(6, 18, A_DAY))
                times = self.start.timestamp() + 3600 * hours
                trials = [("healthy", t) for t in times if sim.sky.irradiance(t) > 50]
                lit = [t for t in times if sim.sky.irradiance(t) > WEAKEST]
                chosen = [kind for kind in FAULTS if lit and self.rng.random() < FAULTY / DAYS]
                trials += [(kind, self.rng.choice(lit)) for kind in chosen]
                weeks[day // 7 % 2].extend((k, *self.sweep(sim.sky, t, k)) for k, t in trials)
        return weeks


def judged(trials, model):
    kinds, sweeps, losses = zip(*trials, strict=True)
    found = map(Trial.of, kinds, losses, (record.to_dict() for record in analyse(sweeps, model)))
    return [trial for trial in found if trial.kind == "healthy" or trial.loss >= 0.05]


def simulate(seed, count=BENCHES):
    """For each bench: its kind of sensor, its datasheet's model, and its two halves."""
    rng = np.random.default_rng(seed)
    for k, name in enumerate(rng.choice(cec_names(), count, replace=False).tolist()):
        bench = Bench(rng, name, SENSORS[k % 3], 0.7 * (k % 4 == 0))
        yield SENSORS[k % 3], bench.model, bench.month()


def report(benches):
    trials = defaultdict(list)
    for sensor, nominal, weeks in benches:
        for training, others in (weeks, weeks[::-1]):
            sound = [sweep for kind, sweep, _ in training if kind == "healthy"]
            trials["calibrated", sensor] += judged(others, calibrate_sweeps(sound, nominal).model)
            trials["datasheet", sensor] += judged(others, nominal)
    print_confusion([trial for sensor in SENSORS for trial in trials["calibrated", sensor]])
    print("\n| Model | Sensor | Faults named | Soiling named | Healthy with a finding |")
    print("|---" * 5 + "|")
    for (model, sensor), group in sorted(trials.items()):
        healthy, soiled = ([t for t in group if t.kind == k] for k in ("healthy", "soiling"))
        faulty = [trial for trial in group if trial.kind != "healthy"]
        print(
            f"| {model} | {sensor} | {percent_correct(faulty):.1f} % | "
            f"{percent_correct(soiled):.1f} % | {100 - percent_correct(healthy):.2f} % |"
        )
    print("(target: soiling at least 90 % with a reference cell)")


if __name__ == "__main__":
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else SEED
    print(f"SIMULATED: {BENCHES} benches over {DAYS} days, seed {seed}\n")
    report(simulate(seed))
