"""Models by period, annotations, zones, and the bound on a run's work."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

import tracer
from tracer.history import History, annotations, periods, update
from tracer.storage.db.connection import PAGE_SIZE
from tracer.storage.db.selection import ALL


def take(db, sweeps, model=None):
    """Store and analyse sweeps one by one, as a bench does."""
    with History.open(db.path, "create") as opened:
        if model:
            periods.begin(opened, "roof", model, None)
        for sweep in sweeps:
            update.analyse_new(opened, opened.add_sweep(sweep))
            update.analyse_pending(opened)


def performance(db):
    return [round(record.performance_percent) for record in db.records()]


def flagged(db, flag):
    return [record.sweep for record in db.records() if flag in record.flags]


@pytest.mark.parametrize("before", [0, 3])
@pytest.mark.parametrize("first", [-2000, 8])
def test_an_import_leaves_a_running_bench_its_model(
    db, outdoors, model, predecessor, before, first
):
    take(db, map(outdoors, range(5, 5 + before)), model)
    db.add([outdoors(n, of=predecessor) for n in range(first, first + 3)], predecessor)
    take(db, map(outdoors, range(11, 14)))
    assert performance(db) == [100] * (before + 6)
    take(db, [], model)
    db.refit()
    assert performance(db) == [100] * (before + 6)
    assert (db.verdicts()[0]["verdict"], flagged(db, "impossible_time")) == ("ok", [])


def test_curves_with_no_model_get_that_of_their_period(db, outdoors, model, predecessor):
    db.add([outdoors(n, of=predecessor) for n in (5, 9)], predecessor)
    db.add([outdoors(n) for n in (25, 29)], model)
    db.add([outdoors(7, of=predecessor), outdoors(27), outdoors(47)])
    assert performance(db) == [100] * 7


def test_no_clock_and_no_shift_gives_a_sweep_another_model(db, outdoors, model, predecessor):
    take(db, [outdoors(5, of=predecessor)], predecessor)
    take(db, [outdoors(6), outdoors(7, timestamp="1970-01-01T00:05")], model)
    db.shift(1, by=timedelta(days=2))
    db.refit()
    assert performance(db) == [100] * 3


def test_a_stuck_sensor_stays_flagged_through_any_annotation(db, outdoors, model):
    take(db, [outdoors(n, stuck=n > 24) for n in range(40)], model)
    stuck = list(range(26, 41))
    assert flagged(db, "irradiance_sensor_stuck") == stuck
    db.exclude([26, 27], why="a test")
    db.include()
    db.shift([27], by=timedelta(minutes=1))
    db.refit(until=outdoors(27).timestamp)
    assert flagged(db, "irradiance_sensor_stuck") == stuck


@pytest.mark.parametrize("right", [2, 30])
def test_a_clock_that_began_20_days_ahead_is_the_one_flagged(db, outdoors, model, right):
    now = datetime.now(UTC)
    times = [now + timedelta(days=20, minutes=n) for n in range(8)]
    times += [now + timedelta(minutes=n + 8) for n in range(right)]
    take(db, [outdoors(n, timestamp=time) for n, time in enumerate(times)], model)
    assert flagged(db, "impossible_time") == list(range(1, 9))


def test_a_slot_takes_on_only_some_of_a_large_refit(db, outdoors, model):
    db.add(list(map(outdoors, range(30))), model)
    with History.open(db.path, "write") as opened:
        annotations.annotate(opened, ALL, "irradiance_gain", 1.1)
        assert (update.analyse_pending(opened, most=7), len(opened.pending())) == (7, 23)


def test_an_annotation_made_during_the_analysis_is_not_lost(db, outdoors, model, monkeypatch):
    db.add(outdoors(5), model)
    analyse = update.analyse_each

    def interrupted(*arguments):
        monkeypatch.undo()
        db.exclude(1, why="meanwhile")
        return analyse(*arguments)

    monkeypatch.setattr(update, "analyse_each", interrupted)
    db.refit()
    assert flagged(db, "excluded") == [1]


@pytest.fixture
def corrected(db, outdoors, model):
    db.add(list(map(outdoors, range(4, 10))), model)
    db.exclude([2], why="washing")
    db.shift([3, 4], by=timedelta(hours=-1))
    db.refit(since=outdoors(8).timestamp, irradiance_gain=1.03)
    return db


def lose(path, table):
    with closing(sqlite3.connect(path)) as sql:
        (page,) = sql.execute(
            "SELECT rootpage FROM sqlite_master WHERE name = ?", [table]
        ).fetchone()
    with path.open("r+b") as file:
        file.seek((page - 1) * PAGE_SIZE)
        file.write(bytes(PAGE_SIZE))


def test_a_backup_restores_lost_annotations_but_none_that_was_undone(corrected, tmp_path):
    corrected.backup(tmp_path / "copy.db")
    corrected.unshift([4])
    before = corrected.table("records")
    lose(corrected.path, "annotations")
    result = corrected.salvage(tmp_path / "new.db", backup=tmp_path / "copy.db")
    new = tracer.DatabaseFile(tmp_path / "new.db")
    new.refit()
    assert (str(result), new.exclusions()) == (
        "6 sweeps rescued, none known to be lost",
        {2: "washing"},
    )
    assert new.table("records").equals(before)


def test_without_a_backup_the_loss_of_corrections_is_told(corrected, tmp_path):
    lose(corrected.path, "annotations")
    result = corrected.salvage(tmp_path / "new.db")
    assert str(result) == "6 sweeps rescued, 4 without a correction that they had"
    assert list(tracer.DatabaseFile(tmp_path / "new.db").exclusions()) == [2]


def test_a_backup_restores_lost_periods(db, outdoors, model, tmp_path):
    db.add(list(map(outdoors, range(4, 10))), model)
    calibrated = model.calibrated(model.coefficients.scaled(1.0, 0.9))
    db.refit(calibrated, until=outdoors(7).timestamp)
    db.backup(tmp_path / "copy.db")
    lose(db.path, "model_periods")
    db.salvage(tmp_path / "new.db", backup=tmp_path / "copy.db")
    (new := tracer.DatabaseFile(tmp_path / "new.db")).refit()
    assert performance(new) == [111] * 3 + [100] * 3


def test_a_second_merge_analyses_what_the_source_has_changed(corrected, tmp_path):
    pool = tracer.DatabaseFile(tmp_path / "pool.db")
    pool.merge(corrected.path)
    corrected.include()
    corrected.exclude([6], why="a ladder")
    pool.exclude([1], why="ours")
    pool.merge(corrected.path)
    assert flagged(pool, "excluded") == [1, 6]


@pytest.mark.parametrize("steps", ["merge import", "import merge", "early import"])
def test_a_corrected_export_doubles_nothing_in_a_pool(corrected, outdoors, tmp_path, steps):
    pool = tracer.DatabaseFile(tmp_path / "pool.db")
    pool.add([outdoors(n, module="other") for n in range(9)])  # so that the numbers differ
    corrected.export(tmp_path / "points.csv")
    for step in steps.split():
        if step == "import":
            pool.add(tracer.read_curves(tmp_path / "points.csv"))
        elif step == "early":  # as it was before the corrections
            pool.add(list(map(outdoors, range(4, 10))))
        else:
            pool.merge(corrected.path)
    assert len(ours := pool.records(module="roof")) == 6
    if "merge" in steps:
        theirs = corrected.records()
        assert [(r.timestamp, r.irradiance) for r in ours] == [
            (r.timestamp, r.irradiance) for r in theirs
        ]


def test_an_import_leaves_the_report_in_the_sites_zone(db, outdoors, model):
    take(db, [outdoors(5, setup={"timezone": "Australia/Sydney"})], model)
    db.add(outdoors(9, module="other"))
    with History.open(db.path) as opened:
        assert {str(periods.zone(opened, None, m)) for m in ([], ["other"])} == {"Australia/Sydney"}


@pytest.mark.parametrize("zone", ["CET", "+02:00", "Europe/Madrid", "EST"])
def test_a_zone_means_the_same_on_the_way_in_and_out(db, outdoors, tmp_path, zone):
    sweep = outdoors(5)
    rows = (f"2026-06-21 12:00,{v},{i}" for v, i in zip(sweep.voltage, sweep.current, strict=True))
    (tmp_path / "a.csv").write_text("\n".join(["timestamp,voltage,current", *rows]))
    db.add(tracer.read_curves(tmp_path / "a.csv", timezone=zone))
    db.report(tmp_path / "a.html", timezone=zone)
    assert "21 Jun 2026 12:00" in (tmp_path / "a.html").read_text()


def test_an_empty_list_of_modules_is_not_every_module(corrected):
    for change in (
        lambda: corrected.refit(module=[], irradiance_gain=1.2),
        lambda: corrected.exclude(module=[], since="2026-01-01", why="x"),
        lambda: corrected.include(module=()),
        lambda: tracer.read_results(corrected.path, module=[]),
    ):
        with pytest.raises(tracer.InputError, match="the list is empty"):
            change()
    assert len(tracer.read_results(corrected.path, module=None)) == 6


def test_each_thermometer_has_its_own_offset(db, outdoors, model, run_cli):
    db.add(replace(outdoors(5), module_temperature=43.0, air_temperature=20.0), model)

    def after(option, kelvin):
        run_cli("refit", db.path, f"--{option}-offset", kelvin)
        return db.records()[0].module_temperature, db.records()[0].air_temperature

    assert after("module-temperature", -3) == (40, 20)
    assert after("air-temperature", 1) == (40, 21)
    assert after("temperature", 2) == (42, 23)
    assert after("module-temperature", 0) == (45, 23)


def test_the_costliest_fault_makes_the_headline(db, outdoors, model):
    sweeps = [outdoors(n) for n in range(60)]
    sweeps[20:] = [replace(sweep, current=0.88 * sweep.current) for sweep in sweeps[20:]]
    sweeps[40:] = [replace(sweep, voltage=sweep.voltage * 2 / 3) for sweep in sweeps[40:]]
    db.add(sweeps, model)
    (verdict,) = db.verdicts()
    assert verdict["findings"] == ["low_voltage", "low_current"]
    assert not list(db.records())[50].sensor_check.message
