"""What a merge makes of rows that are damaged, there already, or of two records."""

import sqlite3
from contextlib import closing
from datetime import timedelta

import pytest

import tracer
from tracer.history import History
from tracer.storage.db.journal import LogEntry


@pytest.fixture
def bench(tmp_path, outdoors, model, monkeypatch):
    """Makes a database as a run does, with a slot and two log entries for each sweep."""
    monkeypatch.setattr("tracer.history.merge._BATCH_SWEEPS", 3)
    monkeypatch.setattr("tracer.history.merge._BATCH_ROWS", 3)

    def make(name, numbers, module="roof", **keys):
        with History.open(tmp_path / name, "create") as db:
            db.set_model(module, model)
            for sweep in (outdoors(n, module=module, **keys) for n in numbers):
                db.add_sweep(sweep, sweep.timestamp)
                times = (sweep.timestamp + timedelta(minutes=k) for k in (0, 1))
                db.journal.log([LogEntry(module, time, {"wind_speed": 2.0}) for time in times])
        (made := tracer.DatabaseFile(tmp_path / name)).refit()
        return made

    return make


def sql(db, script):
    with closing(sqlite3.connect(db.path, isolation_level=None)) as raw:
        *first, last = script.split(";")
        raw.executescript(";".join(first))
        return raw.execute(last).fetchall()


def test_a_copy_that_went_on_gets_new_numbers_and_nothing_twice(bench, tmp_path):
    ours = bench("a.db", range(2))
    ours.backup(tmp_path / "b.db")
    bench("a.db", [2, 3]), bench("b.db", [4, 5, 6, 7])
    counts = [ours.merge(tmp_path / "b.db")[0] for _ in range(2)]
    assert [(each.added, each.known, each.rivals) for each in counts] == [(4, 2, 0), (0, 6, 0)]
    assert sql(ours, "SELECT sweep, number FROM origins") == [(5, 3), (6, 4), (7, 5), (8, 6)]
    assert sql(ours, "SELECT sweep FROM slots ORDER BY time") == [(n,) for n in range(1, 9)]
    assert sql(ours, "SELECT count(*), sum(wind_speed) FROM log") == [(16, 32.0)]


def test_two_modules_under_one_name_are_rivals(bench, db):
    bench("a.db", range(2), "east")
    both = bench("a.db", range(2), "west", of=tracer.cec_module("Kyocera Solar KC200GT"))
    (merged,) = db.merge(both.path, rename={"east": "west"})
    assert (merged.added, merged.rivals) == (4, 2)
    assert sql(db, "SELECT DISTINCT module, count(*) FROM log") == [("west", 4)]


def test_a_sensor_that_stuck_across_two_records_is_found(bench, db):
    halves = bench("a.db", range(8)), bench("b.db", [10, 11], stuck=True)
    bench("a.db", [8, 9], stuck=True)
    flagged = "SELECT count(*) FROM results WHERE instr(flags, 'irradiance_sensor_stuck')"
    assert [sql(each, flagged) for each in halves] == [[(0,)], [(0,)]]
    bench("c.db", [12, 13], stuck=True)
    db.merge([*(each.path for each in halves), db.path.with_name("c.db")])
    assert sql(db, flagged) == [(6,)]


def test_altered_points_are_flagged_and_unreadable_results_computed_again(bench, db):
    source = bench("a.db", range(4))
    sql(source, "DROP TRIGGER keep_points; UPDATE points SET current = voltage WHERE sweep = 1")
    sql(source, "UPDATE results SET rmse = 'x' WHERE sweep = 2")
    sql(source, "UPDATE results SET finding_details = '[1]' WHERE sweep = 3")
    db.merge(source.path)
    assert ["damaged" in sweep.flags for sweep in tracer.read_sweeps(db.path)] == [1, 0, 0, 0]
    db.backup(db.path.with_name("sound.db"))
    assert [record.rmse < 0.01 for record in db.records()][1:] == [True] * 3


@pytest.mark.parametrize(
    "change",
    [
        "DROP TRIGGER keep_points; UPDATE points SET current = x'00'",
        "DROP TRIGGER keep_points; UPDATE points SET weather = x'00000000'",
        "DROP TRIGGER keep_sweeps; UPDATE sweeps SET irradiance = 'x'",
        "UPDATE log SET power = x'00'",
    ],
)
def test_an_unreadable_row_is_blamed_on_the_source(bench, db, change):
    sql(source := bench("a.db", [0]), change)
    with pytest.raises(tracer.TracerError, match=r"a\.db: it is damaged"):
        db.merge(source.path)
    db.backup(db.path.with_name("sound.db"))
