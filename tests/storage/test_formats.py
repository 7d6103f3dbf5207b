"""A database of every released format opens, whole."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import tracer
from tracer.history import History
from tracer.history.update import analyse_pending
from tracer.storage.db import schema
from tracer.storage.db.outbox import Outbox
from tracer.storage.db.rows import store_document

FORMATS = Path(__file__).parent / "formats"


def tables(path):
    with closing(sqlite3.connect(path)) as sql:
        names = sql.execute("SELECT name FROM sqlite_schema WHERE type = 'table'").fetchall()
        return {name: sql.execute(f"PRAGMA table_info({name})").fetchall() for (name,) in names}


def load(version, folder):
    with closing(sqlite3.connect(folder / "old.db")) as sql:
        sql.executescript((FORMATS / f"{version}.sql").read_text(encoding="utf-8"))
    return folder / "old.db"


def dump(path):
    with closing(sqlite3.connect(path)) as sql:
        return sql.execute("PRAGMA user_version").fetchall(), list(sql.iterdump())


@pytest.fixture(params=range(1, len(schema.MIGRATIONS) + 1))
def old(request, tmp_path):
    return load(request.param, tmp_path)


@pytest.fixture
def first(tmp_path):
    return load(1, tmp_path)


def test_it_opens_with_the_tables_of_a_new_database(old, tmp_path):
    History.open(old, "create").close()
    History.open(tmp_path / "new.db", "create").close()
    assert tables(old) == tables(tmp_path / "new.db")


@pytest.mark.parametrize("mode", ["read", "write"])
def test_everything_in_it_is_read(old, mode):
    with History.open(old, mode) as db:
        sweeps, records = list(db.sweeps()), list(db.records())
        assert [s.module for s in sweeps] == ["roof-a", "roof-a", "Prüfling 1"]
        assert sweeps[0].timestamp.isoformat() == "2026-06-21T12:00:00.120677+00:00"
        assert sweeps[0].setup["instruments"]["load"]["identity"]["model"] == "IT8813"
        assert (sweeps[0].voltage[0], sweeps[2].current[0]) == (30.422, 6.607)
        assert records[1].params.resistance_series == pytest.approx(0.617851131213288)
        assert [f.code for f in records[1].findings] == ["series_resistance"]
        assert db.model("roof-a").at(1000, 25).key_points().p_mp == pytest.approx(200.135, 1e-4)
        assert db.journal.skip_counts() == {"stopped": 3}
        assert len(list(db.journal.entries())) == 7


def test_a_refit_keeps_its_adjustments_and_finds_the_same(old, run_cli):
    before = tracer.read_results(old)
    assert run_cli("refit", old).exit_code == 0
    after = tracer.read_results(old)
    assert after["irradiance"][0] == pytest.approx(1010.08, abs=0.01)
    for name in ("photocurrent", "resistance_series", "measured_p_mp"):
        assert list(after[name]) == pytest.approx(list(before[name]), rel=0.01)


def test_a_curve_imported_then_is_known_now(old, run_cli, tmp_path):
    with History.open(old) as db:
        sweep = db.sweep(3)
    rows = [f"{v},{i}" for v, i in zip(sweep.voltage, sweep.current, strict=True)]
    (tmp_path / "again.csv").write_text("\n".join(["voltage,current", *rows]))
    assert "0 added, 1 already" in run_cli("import", tmp_path / "again.csv", "--db", old).stdout


def annotate_format_2(path):
    """A row in each table that format 3 replaces. Sweep 1 is of an earlier module."""
    with closing(sqlite3.connect(path, isolation_level=None)) as sql:
        model = json.loads(sql.execute("SELECT json FROM documents WHERE id = 1").fetchone()[0])
        model["datasheet"]["i_sc"] *= 2
        sql.execute("REPLACE INTO periods VALUES (1, ?, 'old.toml')", [store_document(sql, model)])
        sql.executescript("""
            INSERT INTO exclusions VALUES (2, '{"ticket": 42}');
            INSERT INTO time_shifts VALUES (2, 3600000000);
            INSERT INTO mountings VALUES (2, '{"sensor": "reference-cell"}');
            INSERT INTO pending VALUES (1), (2);
        """)
    return path


@pytest.fixture
def second(tmp_path):
    return annotate_format_2(load(2, tmp_path))


@pytest.mark.parametrize("released", ["first", "second"])
def test_the_migration_changes_no_cell(released, request):
    def cells():
        with closing(sqlite3.connect(path)) as sql:
            return [sql.execute(f"SELECT {c} FROM {t}").fetchall() for t, c in columns.items()]

    path = request.getfixturevalue(released)
    columns = {table: ", ".join(c[1] for c in info) for table, info in tables(path).items()}
    before = cells()
    History.open(path, "create").close()
    assert (cells(), dump(path)[0]) == (before, [(3,)])


@pytest.mark.parametrize("way", ["read", "migrate", "merge", "salvage"])
def test_what_was_said_under_format_2_holds_by_every_way_in(second, way):
    db = tracer.DatabaseFile(second if way in ("read", "migrate") else second.with_name("new.db"))
    if way == "migrate":
        History.open(second, "create").close()
    elif way == "merge":
        db.merge(second)
    elif way == "salvage":
        tracer.DatabaseFile(second).salvage(db.path)
    one, two, _ = tracer.read_sweeps(db.path)
    assert (db.exclusions(), [note.text for note in db.notes()]) == (
        {2: '{"ticket": 42}'},
        ["cleaned"],
    )
    assert (one.irradiance, two.timestamp.hour) == (pytest.approx(1010.08, abs=0.01), 13)
    assert two.setup["mounting"] == {"sensor": "reference-cell"}
    with History.open(db.path) as opened:
        assert opened.model_of(1).datasheet.i_sc == 2 * opened.model_of(2).datasheet.i_sc


def test_an_earlier_module_of_format_2_becomes_a_range_of_time(second):
    db, (one, *_) = tracer.DatabaseFile(second), tracer.read_sweeps(second)
    db.add(replace(one, id=None, timestamp="2026-06-20T12:00Z"))
    assert db.records()[-1].expected.i_sc == db.records()[0].expected.i_sc


def test_a_second_merge_follows_a_source_of_format_2(second):
    pool = tracer.DatabaseFile(second.with_name("pool.db"))
    pool.merge(second)
    pool.exclude(1, why="ours")
    with closing(sqlite3.connect(second, isolation_level=None)) as sql:
        sql.executescript("DELETE FROM exclusions; UPDATE adjustments SET irradiance_gain = 0.5")
    pool.merge(second)
    assert (pool.exclusions(), round(pool.records()[0].irradiance)) == ({1: "ours"}, 500)


@pytest.mark.parametrize(
    "refused",
    [
        ("exclude", "--sweep", 99, "--why", "x"),
        ("exclude", "--sweep", 1),
        ("shift", "--name", "nobody", "--by", "1 h"),
        ("shift", "--sweep", 1, "--by", "9999999 d"),
        ("note", "cleaned", "--name", "nobody"),
        ("refit", "--module", "missing.toml", "--name", "roof-a"),
    ],
)
def test_a_refused_command_migrates_nothing(first, run_cli, refused):
    before = first.read_bytes()
    assert run_cli(refused[0], first, *refused[1:]).exit_code == 2
    assert first.read_bytes() == before


def test_readers_leave_an_old_file_as_it_is_and_need_no_lock(first, run_cli, tmp_path):
    before = dump(first)
    with closing(sqlite3.connect(first)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        for table in ("points", "records", "slots", "log"):
            out = tmp_path / f"{table}.csv"
            assert run_cli("export", first, "--table", table, "--out", out).exit_code == 0
        assert run_cli("backup", first, "--out", tmp_path / "copy.db").exit_code == 0
    assert dump(first) == dump(tmp_path / "copy.db") == before


KILLED = """
import os, sys
from tracer.storage.db import database, schema

def die(sql, table, names):  # after the last statement of the migration, with pages in the log
    if sql.execute("PRAGMA database_list").fetchone()[2]:
        sql.execute("PRAGMA cache_size = 1")
        sql.execute("INSERT INTO state VALUES ('ballast', zeroblob(1000000))")
        os._exit(9)

schema.add_columns = die
database.Database.open(sys.argv[1], "create")
"""


@pytest.mark.parametrize("released", ["first", "second"])
def test_a_migration_that_is_killed_leaves_the_old_format(released, request):
    before = dump(path := request.getfixturevalue(released))
    assert subprocess.run([sys.executable, "-c", KILLED, path], check=False).returncode == 9
    assert Path(f"{path}-wal").stat().st_size > 0
    assert dump(path) == before
    with History.open(path, "create") as db:
        assert db.count() == 3


def test_a_writer_of_format_1_carries_on_through_the_migration(first):
    with closing(sqlite3.connect(first, isolation_level=None)) as sql:
        points = sql.execute("SELECT * FROM points WHERE sweep = 1").fetchone()[1:]
        with History.open(first, "create") as db:
            id = sql.execute(
                "INSERT INTO sweeps (module, back_sheet_delta, lead_resistance, flags, setup)"
                " VALUES ('roof-a', 3, 0, '', 2)"
            ).lastrowid
            sql.execute("INSERT INTO points VALUES (?, ?, ?, ?, ?, ?)", (id, *points))
            sql.execute("INSERT INTO log VALUES ('roof-a', 9e15, 800, 40, NULL, NULL, NULL, NULL)")
            np.testing.assert_equal(db.sweep(id).weather, db.sweep(1).weather)
            assert list(db.journal.entries())[-1].channels["module_temperature"] == 40


def test_a_sweep_that_waits_beside_format_1_is_stored(first, tmp_path):
    (folder := tmp_path / "old.db.unsaved").mkdir()
    shutil.copy(FORMATS / "1.unsaved.json", folder / "20260621T123000.000000-abcdef.json")
    with History.open(first, "write") as db:
        Outbox(folder).deliver(db)
        sweep, slot = db.sweep(4), db.journal.last_slot("roof-a")
    assert (sweep.voltage.tolist(), sweep.role.tolist()) == ([30.1, 24.0, 0.6], [1, 0, 0])
    assert (sweep.irradiance, sweep.flags) == (900.5, ("retried", "sensor_gaps"))
    weather = {"time": [-1, 2], "irradiance": [900, 901], "module_temperature": [np.nan, 42.25]}
    np.testing.assert_equal({name: list(row) for name, row in sweep.weather.items()}, weather)
    assert (slot.sweep, slot.time, folder.exists()) == (4, sweep.timestamp, False)


@pytest.mark.parametrize("deleted_from", [["sweeps"], ["points", "results", "sweeps"]])
def test_the_number_of_a_deleted_sweep_is_not_used_again(first, deleted_from):
    def delete(id, tables):
        with closing(sqlite3.connect(first, isolation_level=None)) as sql:
            for table in tables:
                sql.execute(f"DELETE FROM {table} WHERE rowid = ?", (id,))

    delete(3, ["sweeps"])  # before the migration
    with History.open(first, "create") as db:
        assert db.add_sweep(db.sweep(1)).id == 4
        delete(4, deleted_from)
        assert db.add_sweep(db.sweep(1)).id == 5
        assert db.pending() == [5]
        assert analyse_pending(db) == 1


def test_a_column_that_a_file_lacks_reads_as_empty_and_is_added_by_a_writer(tmp_path):
    path = load(2, tmp_path)
    with closing(sqlite3.connect(path)) as sql:  # as if the channel were new
        for table in ("sweeps", "results"):
            sql.execute(f"ALTER TABLE {table} DROP COLUMN wind_speed")
    with History.open(path) as db:
        sweep = db.sweep(1)
        assert (sweep.wind_speed, db.record(1).wind_speed) == (None, None)
        assert (sweep.rear_irradiance, sweep.weather["rear_irradiance"][0]) == (120, 120)
    with History.open(path, "write") as db:
        db.add_sweep(replace(sweep, wind_speed=3.5))
        analyse_pending(db)
        assert db.record(4).wind_speed == 3.5


def test_the_export_keeps_its_first_columns_in_their_order(first, run_cli, tmp_path):
    for line in (FORMATS / "columns.txt").read_text().splitlines():
        table, released = line.split(": ")
        run_cli("export", first, "--table", table, "--out", tmp_path / "out.csv")
        assert (tmp_path / "out.csv").read_text().startswith(released)


@pytest.mark.parametrize("command", [None, ("merge", "--db"), ("salvage", "--out")])
def test_a_module_that_was_swapped_under_format_1_keeps_its_model(first, run_cli, command):
    with closing(sqlite3.connect(first, isolation_level=None)) as sql:
        model = json.loads(sql.execute("SELECT json FROM documents WHERE id = 1").fetchone()[0])
        model["datasheet"]["i_sc"] *= 2
        sql.execute("UPDATE modules SET model = ? WHERE model", [store_document(sql, model)])
    path = first.with_name("new.db") if command else first
    if command:
        run_cli(command[0], first, command[1], path)
    with History.open(path, "write") as db:
        assert db.model("roof-a").datasheet.i_sc == 2 * db.model_of(1).datasheet.i_sc
