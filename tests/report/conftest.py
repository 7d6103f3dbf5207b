import os
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import tracer
from tracer.analysis.sweep import Sweep
from tracer.cli.report import read_runs
from tracer.history import History
from tracer.history.update import analyse_pending
from tracer.report.dashboard.server import create_app
from tracer.report.dashboard.source import Source

SCRIPT = "<script>alert(1)</script>"
AWKWARD = '=東/"a" \\ $x$\nü & ../' + "w" * 60
START = datetime(2026, 6, 1, 6, tzinfo=UTC)
FAULTS = {
    "series": lambda p: replace(p, resistance_series=p.resistance_series + 0.4),
    "shunt": lambda p: replace(p, resistance_shunt=20.0),
    "weak": lambda p: replace(p, photocurrent=0.96 * p.photocurrent),
    "oblique": lambda p: replace(p, photocurrent=0.935 * p.photocurrent),
    "tired": lambda p: replace(
        p,
        photocurrent=0.97 * p.photocurrent,
        nNsVth=0.98 * p.nNsVth,
        resistance_series=p.resistance_series + 0.04,
    ),
    "bright": lambda p: replace(p, photocurrent=1.15 * p.photocurrent),
}


@pytest.fixture(scope="session")
def names():
    return SCRIPT, AWKWARD


@pytest.fixture(scope="session")
def store(kc200gt):
    """Adds a module's sweeps, twelve a day from 1 June: one for each fault's name, or None."""
    model = tracer.load_module(kc200gt)

    def sweep(n, module, fault, changes):
        rng = np.random.default_rng(n)
        irradiance = 300 + 700 * np.sin(np.pi * (n % 12 + 0.5) / 12)
        temperature = 20 + 0.03 * irradiance + rng.normal(0, 2)
        params = FAULTS.get(fault, lambda p: p)(model.at(irradiance, temperature))
        voltage = np.linspace(0, float(params.voltage(0.0)), 40)
        current = params.current(voltage)
        if fault == "shade":
            current = np.minimum(current, np.where(voltage > 16, 0.6 * current[0], np.inf))
        values = {
            "voltage": voltage,
            "current": current + rng.normal(0, 1e-3, 40),
            "timestamp": START + timedelta(days=n // 12, hours=n % 12),
            "irradiance": irradiance,
            "cell_temperature": temperature,
        }
        return Sweep(module=module, **values | changes)

    def add(path, faults, module="roof", first=0, with_model=True, **changes):
        with History.open(path, "create") as db:
            if with_model:
                db.set_model(module, model)
            sweeps = [sweep(n, module, fault, changes) for n, fault in enumerate(faults, first)]
            db.add_new_sweeps([(each, os.urandom(16)) for each in sweeps])
            analyse_pending(db)
        return path

    return add


@pytest.fixture(scope="session")
def bench_db(tmp_path_factory, store):
    """Not to be changed. Sweeps 1-24 are of a module that fails, 25-36 healthy, 37-38 doubtful."""
    path = tmp_path_factory.mktemp("report") / "bench.db"
    setup = {
        "instruments": {SCRIPT: {"driver": "x", "identity": {"model": SCRIPT, "serial": "SN7"}}},
        "sweep": {"points": 40},
    }
    store(path, [None] * 15, SCRIPT, setup=setup)
    store(path, ["series"] * 9, SCRIPT, first=15, setup=setup | {"sweep": {"points": 41}})
    store(path, [None] * 12, AWKWARD)
    store(path, [None] * 2, AWKWARD, first=12, flags=("unsettled",))
    with History.open(path, "write") as db:
        db.journal.skip(SCRIPT, START + timedelta(hours=13), "night", count=11)
    return path


@pytest.fixture
def empty_db(tmp_path):
    History.open(tmp_path / "empty.db", "create").close()
    return tmp_path / "empty.db"


@pytest.fixture(scope="session")
def client_of():
    return lambda path, *hosts: create_app(Source(path, None, read_runs), hosts).test_client()
