import gc
import secrets
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import settings

import tracer
from benchmarks.public_data import ABSENT, DATA
from tracer.analysis.sweep import Sweep
from tracer.cli.main import cli
from tracer.history import History
from tracer.history.update import analyse_pending
from tracer.storage.db.connection import Connection

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).parent.parent

gc.set_threshold(20_000)  # full collections of so many imported modules are slow


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def prepare_from_copy(tmp_path_factory):
    """Gives an empty file the pages of a new database, and a bench id of its own."""
    path = tmp_path_factory.mktemp("new") / "bench.db"
    History.open(path, "create").close()
    prepare = Connection._prepare_to_write

    def copy_and_prepare(connection):
        sql = connection._sqlite
        if sql.execute("PRAGMA page_count").fetchone() == (0,):
            with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as new:
                new.backup(sql)
            bench = f'"{secrets.token_hex(8)}"'
            sql.execute("UPDATE state SET value = ? WHERE key = 'bench'", [bench])
        prepare(connection)

    return copy_and_prepare


@pytest.fixture(autouse=True)
def _quick_new_databases(request, prepare_from_copy):
    """Hundreds of tests make a database. Only those of the storage run every migration for it."""
    with pytest.MonkeyPatch.context() as patch:
        if ROOT / "tests" / "storage" not in request.path.parents:
            patch.setattr(Connection, "_prepare_to_write", prepare_from_copy)
        yield


@pytest.fixture(scope="session")
def public_data():
    if not DATA.is_dir():
        pytest.skip(ABSENT)
    return DATA


@pytest.fixture(scope="session")
def kc200gt():
    return ROOT / "configs" / "kc200gt.toml"


@pytest.fixture(scope="session")
def run_cli():
    """Run a command in this process. A traceback fails the test."""

    def run(*arguments):
        return CliRunner().invoke(cli, [str(a) for a in arguments], catch_exceptions=False)

    return run


@pytest.fixture(scope="session")
def make_sweep(kc200gt):
    """Makes sweeps of a healthy KC200GT, the n-th one n minutes after noon."""
    model = tracer.load_module(kc200gt)

    def make(n=0, module="roof-a", points=40, **changes):
        irradiance = 900.0 - n % 500
        params = model.at(irradiance, 45.0)
        voltage = np.linspace(0, params.key_points().v_oc, points)
        values = {
            "voltage": voltage,
            "current": params.current(voltage) + np.random.default_rng(n).normal(0, 1e-3, points),
            "timestamp": datetime(2026, 6, 21, 12, tzinfo=UTC) + timedelta(minutes=n),
            "irradiance": irradiance,
            "module_temperature": 45.0 - 3 * irradiance / 1000,
        }
        return Sweep(module=module, **values | changes)

    return make


@pytest.fixture
def filled_db(tmp_path, kc200gt, make_sweep):
    """The path of a database with six analysed sweeps of two modules; the last is incomplete."""
    path = tmp_path / "bench.db"
    with History.open(path, "create") as db:
        for name in ("roof-a", "roof-b"):
            db.set_model(name, tracer.load_module(kc200gt), kc200gt)
        for n in range(6):
            flags = ("incomplete",) if n == 5 else ()
            sweep = make_sweep(n, ("roof-a", "roof-b")[n % 2], flags=flags)
            db.add_sweep(sweep, slot=sweep.timestamp)
        analyse_pending(db)
    return path
