"""Draw the manual's pictures from simulated benches: python docs/make_pictures.py [MONTH]

MONTH is the folder of month.md's demo, which is otherwise run again.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from selenium import webdriver

import tracer
from tracer.sims import Scenario, SimulatedBench

ROOT = Path(__file__).parent.parent
IMG = ROOT / "docs" / "img"
TRACER = [sys.executable, "-m", "tracer"]
MODEL = tracer.load_module(ROOT / "configs" / "kc200gt.toml")
QUIET = "--headless --hide-scrollbars --disable-background-networking --disable-component-update"


def sweep(folder):
    with SimulatedBench(Scenario()) as sim:
        path = sim.write_bench(folder / "bench.toml")
        with tracer.Bench.open(path, clock=sim.clock, visa=sim.visa) as bench:
            tracer.plot([bench.sweep("roof-a")]).savefig(IMG / "sweep.png", dpi=80)


def findings():
    sound, v = MODEL.at(1000, 25), np.linspace(0, 33, 300)
    a, i0 = sound.nNsVth, sound.saturation_current
    rounder = (sound.photocurrent / i0) ** (-1 / 1.8) * sound.photocurrent
    curves = {
        "steps": np.minimum(sound.current(v), np.maximum(sound.current(1.5 * v), 4.5)),
        "low_current": MODEL.at(800, 25).current(v),
        "low_voltage": sound.current(1.5 * v),
        "round_knee": replace(sound, nNsVth=1.8 * a, saturation_current=rounder).current(v),
        "series_resistance": replace(sound, resistance_series=1.0).current(v),
        "shunt": replace(sound, resistance_shunt=15.0).current(v),
    }
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    for axes, name in zip(
        figure.subplots(2, 3, sharex=True, sharey=True).flat, curves, strict=True
    ):
        axes.plot(v, sound.current(v), "--", color="#D55E00", label="Expected")
        axes.plot(v, curves[name], color="#0072B2", label="Measured")
        axes.set(title=name, xlim=(0, 35), ylim=(0, 9), xlabel="Voltage (V)", ylabel="Current (A)")
        axes.label_outer()
    figure.axes[0].legend(loc="lower left")
    figure.savefig(IMG / "findings.png", dpi=90)


def stc():
    sweeps = tracer.read_curves(ROOT / "examples" / "curves.csv")
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    measured, translated = figure.subplots(1, 2, sharex=True, sharey=True)
    for k in (2, 4, 10):
        records = tracer.analyse([each := sweeps[k]], MODEL)
        label = f"{each.irradiance:.0f} W/m², {records[0].cell_temperature:.0f} °C"
        measured.plot(each.voltage, each.current, ".", label=label)
        translated.plot("voltage", "current", ".", data=records.stc_curves())
    measured.set(title="As measured", xlabel="Voltage (V)", ylabel="Current (A)")
    translated.set(title="At STC", xlabel="Voltage (V)")
    measured.legend(loc="lower left")
    figure.savefig(IMG / "stc.png", dpi=90)


def pages(demo, month):
    subprocess.run([*TRACER, "demo", "--out", demo], check=True)
    options = webdriver.ChromeOptions()
    for argument in [*QUIET.split(), *(["--no-sandbox"] if os.geteuid() == 0 else [])]:
        options.add_argument(argument)
    serve = [*TRACER, "serve", month / "bench.db", "--port", "0"]
    with (
        webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser,
        subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as server,
    ):
        try:
            url = server.stdout.readline().split()[-1]
            for name, page, height in (
                ("report", (demo / "report.html").as_uri(), 1080),
                ("dashboard", url, 1000),
                ("soiling", f"{url}compare", 3000),
            ):
                size = {"width": 1200, "height": height, "deviceScaleFactor": 1, "mobile": False}
                browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
                browser.get(page)
                part = "//section[h3='Soiling']//figure" if name == "soiling" else None
                shown = browser.find_element("xpath", part) if part else None
                png = shown.screenshot_as_png if shown else browser.get_screenshot_as_png()
                (IMG / f"{name}.png").write_bytes(png)
        finally:
            server.terminate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        month = Path(sys.argv[1] if sys.argv[1:] else temporary).absolute()
        if not sys.argv[1:]:
            scenario = ("--scenario", ROOT / "configs" / "scenario-month.toml", "--days", "30")
            subprocess.run([*TRACER, "demo", *scenario, "--out", month], check=True)
        sweep(Path(temporary, "sweep"))
        findings()
        stc()
        pages(Path(temporary, "demo"), month)
