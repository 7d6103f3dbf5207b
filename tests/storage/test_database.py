import math
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from tracer.analysis.pipeline import analyse
from tracer.analysis.record import Finding, Losses, Record, SensorCheck, StcPoints
from tracer.errors import InputError, StorageError
from tracer.history import History
from tracer.history.update import analyse_pending
from tracer.physics.diode import KeyPoints, Params
from tracer.quantities import PARAMETERS
from tracer.storage.db import schema
from tracer.storage.db.selection import Selection, select


@pytest.fixture
def db(tmp_path):
    with History.open(tmp_path / "new.db", "create", timeout=0.05) as database:
        yield database


def edit(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as sql:
        return sql.execute(statement).fetchall()


def folder_bytes(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_raw_sweep_comes_back_whole(db, make_sweep):
    sweep = make_sweep(
        module="a'; DROP TABLE sweeps; --",
        time=np.arange(40) / 4,
        role=np.arange(40, dtype=np.uint8) % 4,
        weather={
            "time": np.array([-1.0, 11.0]),
            "irradiance": np.array([900.5, np.nan]),
            "module_temperature": np.array([np.nan, 42.25]),
            "wind_speed": np.array([1.5, 2.0]),
        },
        rear_irradiance=81.5,
        flags=("retried",),
        setup={"load": {"model": "IT8813", "range": 60.0}},
        lead_resistance=0.02,
    )
    for stored in (db.add_sweep(sweep), db.sweep(1)):
        for name, value in vars(replace(sweep, id=1)).items():
            found = getattr(stored, name)
            np.testing.assert_equal(found, value, err_msg=name)


def test_a_record_comes_back_whole(db, make_sweep):
    sweep = db.add_sweep(make_sweep())
    points, params = KeyPoints(8.1, 30.0, 7.0, 24.0, 168.0), Params(8.0, 1e-9, 0.0, math.inf, 1.5)
    bare = Record(1, "roof-a", sweep.timestamp, "dark", "No light.")
    full = replace(
        bare,
        params=params,
        intervals=dict.fromkeys(PARAMETERS, (0.0, math.inf)),
        measured=points,
        expected=replace(points, p_mp=170.0),
        expected_params=replace(params, nNsVth=1.4),
        error_percent=replace(points, i_sc=-1.0),
        stc=StcPoints(8.2, 33.0, 7.6, 26.0, 197.6, "iec60891-2", True),
        flags=("outliers", "poor_fit"),
        findings=(Finding("shunt", "A shunt.", {"lost_w": 9.0}, "Look."),),
        losses=Losses(1.0, 2.0, 3.0, 4.0, -5.0),
        sensor_check=SensorCheck(None, 44.0),
        drift_percent=0.1,
        wind_speed=2.5,
    )
    for record in (bare, full):
        db.save_results([record], [None])
        assert db.record(1) == record
    assert db.record(1).stc.long_extrapolation is True


def test_a_sweep_is_pending_until_it_has_results(db, make_sweep):
    first, _ = db.add_sweep(make_sweep(0)), db.add_sweep(make_sweep(1))
    db.save_results(analyse([first]), [None])
    assert db.pending() == [2]
    assert analyse_pending(db) == 1
    assert db.pending() == []
    assert db.record(2).status == "ok"


def test_raw_data_cannot_be_changed(filled_db):
    for statement in ("UPDATE sweeps SET irradiance = 1", "UPDATE points SET voltage = x''"):
        with pytest.raises(sqlite3.IntegrityError, match="never change"):
            edit(filled_db, statement)


def test_selections(filled_db):
    def ids(selection):
        assert db.count(selection) == len(list(db.sweeps(selection)))
        return [record.sweep for record in db.records(selection)]

    with History.open(filled_db) as db:
        assert ids(select("roof-b")) == [2, 4, 6]
        assert ids(select("roof-b", good=True)) == [2, 4]
        assert ids(select(since="2026-06-21T14:01+02:00", until="2026-06-21T12:03")) == [2, 3]
        assert [r.sweep for r in db.latest(Selection(("roof-a",)), 5, before=5)] == [3, 1]
        assert db.record(10**30) is None
        rows = list(db.rows(["module", "sweep", "drift_percent"], select("roof-a")))
    assert rows == [("roof-a", sweep, None) for sweep in (1, 3, 5)]


@pytest.mark.parametrize("mode", ["read", "write", "create"])
@pytest.mark.parametrize("kind", ["text", "byte", "sqlite", "wal", "newer"])
def test_what_is_not_ours_is_refused_untouched(tmp_path, mode, kind):
    path = tmp_path / "other.db"
    if kind == "newer":
        History.open(path, "create").close()
        edit(path, f"PRAGMA user_version = {len(schema.MIGRATIONS) + 1}")
    elif kind in ("sqlite", "wal"):
        edit(path, f"PRAGMA journal_mode = {'wal' if kind == 'wal' else 'delete'}")
        edit(path, "CREATE TABLE sweeps (x)")
    else:
        path.write_text("x" if kind == "byte" else "voltage,current\n" * 50)
    before = folder_bytes(tmp_path)
    with pytest.raises(InputError, match="Upgrade" if kind == "newer" else "not a tracer"):
        History.open(path, mode)
    assert folder_bytes(tmp_path) == before


def test_reading_changes_and_creates_nothing(filled_db, tmp_path):
    (tmp_path / "blank ?#%.db").touch()
    before = folder_bytes(tmp_path)
    for name, count in (("bench.db", 6), ("blank ?#%.db", 0)):
        with History.open(tmp_path / name) as db:
            assert len(list(db.records())) == count
    with pytest.raises(InputError, match="no such database"):
        History.open(tmp_path / "missing.db")
    assert folder_bytes(tmp_path) == before


def test_a_locked_database_fails_cleanly_and_recovers(db, make_sweep):
    with closing(sqlite3.connect(db.path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(StorageError, match="locked"):
            db.add_sweep(make_sweep())
        with History.open(db.path) as reader:
            assert reader.count() == 0
    assert db.add_sweep(make_sweep()).id == 1


def test_a_full_disk_leaves_no_half_sweep(db, make_sweep):
    db.query("PRAGMA max_page_count = 1")  # as far as the file reaches now
    with pytest.raises(StorageError, match="Free some disk space"):
        db.add_sweep(make_sweep(points=50_000))
    db.query("PRAGMA max_page_count = 100000")
    assert (db.count(), db.pending()) == (0, [])
    assert db.add_sweep(make_sweep(points=50_000)).id == 1


def test_commits_are_synced(db):
    assert db.query("SELECT * FROM pragma_journal_mode, pragma_synchronous") == [("wal", 2)]


def test_reading_and_backup_while_writing(db, make_sweep, tmp_path):
    db.add_sweep(make_sweep(0))
    db.add_sweep(make_sweep(1))
    with History.open(db.path) as reader:
        sweeps = reader.sweeps()
        next(sweeps)
        db.add_sweep(make_sweep(2))
        assert [sweep.id for sweep in sweeps] == [2]
        reader.backup(tmp_path / "copy.db")
    assert edit(tmp_path / "copy.db", "PRAGMA integrity_check") == [("ok",)]
    with History.open(tmp_path / "copy.db", "write") as copy:
        assert copy.add_sweep(make_sweep(3)).id == 4


def test_migrations_apply_whole_or_not_at_all(filled_db, monkeypatch):
    released = schema.MIGRATIONS
    step = "ALTER TABLE modules ADD COLUMN note TEXT;\n"
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, step + "nonsense;\n"])
    with pytest.raises(StorageError):
        History.open(filled_db, "create")
    assert edit(filled_db, "PRAGMA user_version") == [(len(released),)]
    monkeypatch.setattr(schema, "MIGRATIONS", [*released, step])
    with History.open(filled_db, "create") as db:
        assert db.count() == 6
    assert edit(filled_db, "SELECT DISTINCT note FROM modules") == [(None,)]
