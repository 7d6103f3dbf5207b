"""Write the database of a large bench, for speed.py: eight tracked modules, swept every 5 minutes.

One module is simulated and analysed, and the other seven are copies of it. It loses 1 % a year, is
shaded on the first mornings, and gains series resistance on the last days.
"""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from pvlib import irradiance, location

import tracer
from tracer.analysis.pipeline import batches
from tracer.analysis.sweep import Role, Sweep
from tracer.history import History
from tracer.history.update import analyse_pending
from tracer.physics.irradiance import factors
from tracer.physics.mounting import Mounting
from tracer.storage.db.journal import LogEntry

MODULE = Path(__file__).parent.parent / "configs" / "kc200gt.toml"
NAMES = [f"roof-{k}" for k in range(8)]
START = datetime(2025, 2, 1, tzinfo=UTC)
MOUNTING = Mounting(latitude=20.0, longitude=0.0, tilt=20.0, azimuth=180.0, sensor="pyranometer")
FAILED_DAYS = 4
SLOTS = np.arange(390, 1050, 5)  # minutes of the day
LOAD = """
[instruments.load-{0}]
driver = "itech-it8800"
resource = "TCPIP0::127.0.0.1::{1}::SOCKET"  # never opened
[modules.{0}]
datasheet = "kc200gt.toml"
load = "load-{0}"
"""
_CHECK, _HALF = [Role.CHECK] * 3, [Role.CURVE] * 45
ROLES = np.array([Role.OPEN, *_CHECK, *_HALF, *_CHECK, *_HALF, *_CHECK], np.uint8)


def weather(day: int) -> tuple[np.ndarray, np.ndarray]:
    """The irradiance in the module's plane and the module temperature, for each minute."""
    rng = np.random.default_rng(day)
    times = pd.date_range(START + timedelta(days=day), periods=1440, freq="min")
    site = location.Location(MOUNTING.latitude, MOUNTING.longitude)
    sun = site.get_solarposition(times, method="ephemeris")
    sky = site.get_clearsky(times, "simplified_solis", solar_position=sun)
    plane = irradiance.get_total_irradiance(
        MOUNTING.tilt, MOUNTING.azimuth, sun.zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi
    )
    g = plane.poa_global.fillna(0).to_numpy() * (1 - rng.uniform() ** 2 * rng.uniform(0, 0.8, 1440))
    air = 20 - 8 * np.cos(2 * np.pi * day / 365) + rng.normal(0, 3)
    return g, air + 0.025 * g + rng.normal(0, 0.3, 1440)


def sweeps(day: int, failed: bool = False) -> Iterator[Sweep]:
    """A day's noisy 100-point sweeps, as a bench takes them: Voc, the curve and drift checks."""
    model, rng = tracer.load_module(MODULE), np.random.default_rng(day)
    reading, back = (series[SLOTS] for series in weather(day))
    times = [START + timedelta(days=day, minutes=minute) for minute in SLOTS.tolist()]
    share = factors(np.array([t.timestamp() for t in times]), reading, MOUNTING, model.datasheet)
    effective = reading * share.angle * share.spectrum * rng.normal(1 - 0.01 * day / 365, 0.004)
    for k, params in enumerate(model.at_many(effective, back + 0.003 * reading).unstack()):
        if failed:
            params = replace(params, resistance_series=params.resistance_series + 0.4)
        voltage = np.full(100, 0.6)
        voltage[ROLES != Role.CHECK] = np.linspace(float(params.voltage(0.0)), 0.6, 91)
        current = params.current(voltage)
        if day < 10 and 12 < k < 24:
            current = np.where(voltage > 16, 0.6 * current, current)
        steady = {"irradiance": reading[k], "module_temperature": back[k]}
        yield Sweep(
            voltage + rng.normal(0, 0.002, 100),
            current + rng.normal(0, 0.003, 100),
            time=np.arange(100) * 0.3,
            role=ROLES,
            module=NAMES[0],
            timestamp=times[k],
            weather={"time": np.arange(30.0), **{n: np.full(30, x) for n, x in steady.items()}},
            setup={"mounting": MOUNTING.to_dict()},
            **steady,
        )


def log(day: int) -> Iterator[LogEntry]:
    """An entry for each minute, day and night."""
    for minute, (g, back) in enumerate(zip(*weather(day), strict=True)):
        channels, watts = {"irradiance": g, "module_temperature": back}, 0.18 * g
        when = START + timedelta(days=day, minutes=minute)
        point = (25.0, watts / 25, watts, watts / 60) if g else (None, None, None, 0.0)
        yield LogEntry(NAMES[0], when, channels, *point)


def days_for(count: int) -> int:
    """How many days the bench takes for so many sweeps."""
    return round(count / len(NAMES) / len(SLOTS))


def failing_from(days: int) -> datetime:
    """When the fault begins, in a record of so many days."""
    return START + timedelta(days=days - FAILED_DAYS)


def write(folder: Path, count: int) -> None:
    """A bench file, and its database of about so many sweeps."""
    folder.mkdir(parents=True)
    shutil.copy(MODULE, folder)
    tables = (LOAD.format(name, 5025 + k) for k, name in enumerate(NAMES))
    (folder / "bench.toml").write_text('database = "bench.db"\n' + "".join(tables))
    days, model = days_for(count), tracer.load_module(MODULE)
    for name, modules in (("one.db", NAMES[:1]), ("bench.db", NAMES)):
        with History.open(folder / name, "create") as db:
            for module in modules:
                db.set_model(module, model)
    with History.open(folder / "one.db", "write") as db:
        for batch in batches(
            s for day in range(days) for s in sweeps(day, day >= days - FAILED_DAYS)
        ):
            with db.transaction():
                for sweep in batch:
                    db.add_sweep(sweep, slot=sweep.timestamp)
            analyse_pending(db)
        for day in range(days):
            db.journal.log(list(log(day)))
    _interleave(folder / "one.db", folder / "bench.db")
    (folder / "one.db").unlink()


def _interleave(one: Path, path: Path) -> None:
    """Each row once for each module, in the order that a run would have written them."""
    with closing(sqlite3.connect(path)) as sql, sql:
        sql.execute("ATTACH ? AS one", [str(one)])
        sql.execute("INSERT OR IGNORE INTO documents SELECT * FROM one.documents")
        for table in ("sweeps", "points", "results", "slots", "log"):
            moved = {key: f"(old.{key} - 1) * {len(NAMES)} + m.rowid" for key in ("id", "sweep")}
            names = [row[1] for row in sql.execute(f"PRAGMA one.table_info({table})")]
            columns = ((moved | {"module": "m.name"}).get(name, f"old.{name}") for name in names)
            rows = f"SELECT {', '.join(columns)} FROM one.{table} AS old CROSS JOIN modules AS m"
            sql.execute(f"INSERT INTO {table} ({', '.join(names)}) {rows}")
