"""What users say of stored sweeps, and whether it survives a refit, an export and a merge."""

import json
import shutil
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import click
import numpy as np
import pandas as pd
import pytest

import tracer
from tracer.cli.output import guarded_terminal
from tracer.history import History, periods
from tracer.history.update import analyse_pending
from tracer.storage.db.journal import LogEntry

MOUNTING = ("--latitude", 40, "--longitude", 0, "--tilt", 30, "--azimuth", 180)
MOUNTING += ("--sensor", "pyranometer")


def store(path, sweeps, module_file=None):
    """One at a time, as a run does."""
    with History.open(path, "create") as db:
        if module_file:
            periods.begin(db, "roof-a", tracer.load_module(module_file), module_file)
        for sweep in sweeps:
            db.add_sweep(sweep, sweep.timestamp)
            analyse_pending(db)
    return path


def results(path):
    frame = tracer.read_results(path).drop(columns=["source", "label", "bench"])
    return frame.assign(flags=[sorted(flags.split()) for flags in frame["flags"]])


@pytest.fixture
def verdict(run_cli):
    return lambda db: json.loads(run_cli("report", db, "--json").stdout.splitlines()[0])


@pytest.fixture
def faulty(make_sweep):
    def make(n):
        sweep = make_sweep(n)
        return replace(sweep, voltage=sweep.voltage - sweep.current)  # 1 Ω more

    return make


def test_excluded_sweeps_leave_the_verdict_until_undone(
    tmp_path, make_sweep, faulty, kc200gt, run_cli, verdict
):
    db = store(tmp_path / "a.db", [*map(make_sweep, range(3)), *map(faulty, (3, 4, 5))], kc200gt)
    assert verdict(db)["findings"] == ["series_resistance"]
    for wrong in (["--why", "x"], ["--sweep", 4], ["--sweep", 99, "--why", "x"]):
        assert run_cli("exclude", db, *wrong).exit_code == 2
    done = run_cli("exclude", db, "--since", "2026-06-21T12:03", "--why", "a loose test lead")
    assert "3 sweeps excluded" in done.stdout
    run_cli("refit", db)
    assert verdict(db)["verdict"] == "ok"
    assert run_cli("exclude", db, "--list").stdout.count("a loose test lead") == 3
    with History.open(db) as opened:
        flags = [sweep.flags for sweep in tracer.read_sweeps(db, sample=10)]
        assert (flags, opened.sweep(6).flags) == ([()] * 3 + [("excluded",)] * 3, ())
    assert "3 sweeps no longer" in run_cli("exclude", db, "--undo").stdout
    assert verdict(db)["verdict"] == "fault"


@pytest.mark.parametrize("days", [100, 36_500, -20_625])
def test_impossible_times_hide_no_fault_and_can_be_shifted(
    tmp_path, make_sweep, faulty, kc200gt, run_cli, verdict, days
):
    astray = [make_sweep(n) for n in (1, 2, 3)]
    astray = [replace(s, timestamp=s.timestamp + timedelta(days)) for s in astray]
    db = store(tmp_path / "a.db", [make_sweep(0), *astray, *map(faulty, (4, 5, 6))], kc200gt)
    before = results(db)
    assert before.good.tolist() == [True, False, False, False, True, True, True]
    assert (verdict(db)["verdict"], verdict(db)["latest"]["sweep"]) == ("fault", 7)
    how = ("--by", f"{-days} d") if days > 0 else ("--to", "2026-06-21T12:01")
    assert "3 sweeps shifted" in run_cli("shift", db, "--impossible", *how).stdout
    after = tracer.read_results(db, since="2026-06-21", until="2026-06-22", good=True)
    assert after.timestamp.dt.minute.tolist() == list(range(7))
    run_cli("shift", db, "--undo")
    pd.testing.assert_frame_equal(results(db), before, rtol=1e-3)


@pytest.mark.parametrize("by", ["1", "soon", "9999999999 d", "3000000 d"])
def test_a_shift_that_makes_no_sense_is_refused(filled_db, run_cli, by):
    assert run_cli("shift", filled_db, "--sweep", 1, "--by", by).exit_code == 2


def test_a_stuck_sensor_is_found_across_imports_and_again_by_a_refit(
    tmp_path, make_sweep, kc200gt, run_cli, verdict
):
    sweeps = [replace(make_sweep(9 * n), irradiance=900.0 - 9 * min(n, 35)) for n in range(40)]
    with History.open(tmp_path / "raw.db", "create") as raw:
        for sweep in sweeps:
            raw.add_sweep(sweep)
    db, file = tmp_path / "a.db", tmp_path / "a.csv"
    for part in ("--until", "--since"):
        run_cli("export", tmp_path / "raw.db", "--out", file, part, "2026-06-21T17:30")
        said = run_cli("import", file, "--db", db, "--module", kc200gt).stderr
    assert "flagged irradiance_sensor_stuck" in said
    for _ in range(2):
        assert results(db).good.tolist() == [True] * 35 + [False] * 5
        run_cli("refit", db)
    assert (verdict(db)["findings"], "stuck" in verdict(db)["headline"]) == ([], True)


@pytest.mark.parametrize("new_name", ["old.toml", "new.toml"])
def test_each_period_keeps_its_model(tmp_path, make_sweep, kc200gt, run_cli, verdict, new_name):
    old, new, db = tmp_path / "old.toml", tmp_path / new_name, tmp_path / "a.db"
    store(db, map(make_sweep, range(3)), shutil.copy(kc200gt, old))
    new.write_text(kc200gt.read_text() + "parallel = 2\n")
    store(db, [replace(s, current=2 * s.current) for s in map(make_sweep, (3, 4, 5))], new)
    run_cli("refit", db, "--irradiance-gain", 1.001)
    assert results(db).performance_percent.tolist() == pytest.approx([100] * 6, abs=0.5)
    assert (verdict(db)["verdict"], verdict(db)["good"]) == ("ok", 3)
    run_cli("refit", db, "--module", new, "--until", "2026-06-21T12:01")
    run_cli("refit", db)
    assert results(db).performance_percent.round().tolist() == [50] + [100] * 5
    run_cli("refit", db, "--module", kc200gt)
    assert results(db).performance_percent.round().tolist() == [100] * 3 + [200] * 3


@pytest.fixture
def marked(tmp_path, make_sweep, kc200gt, run_cli):
    """A database with one of everything that can be said of a sweep."""
    weather = {"time": np.array([0.0, 4.0]), "irradiance": np.array([900.0, 909.0])}
    sweeps = [
        make_sweep(0, lead_resistance=0.3, flags=("unsettled",), back_sheet_delta=1.0),
        make_sweep(1, time=np.arange(40) / 8, role=np.zeros(40, np.uint8), weather=weather),
        make_sweep(2, cell_temperature=44.0, setup={"sweep": {"points": 40}}),
        make_sweep(3, timestamp=None, module="=1+1"),
    ]
    db = store(tmp_path / "a.db", sweeps, kc200gt)
    run_cli("refit", db, "--name", "=1+1", "--module", kc200gt)
    refitted = run_cli("refit", db, "--irradiance-gain", 1.02, "--name", "roof-a", *MOUNTING)
    assert refitted.exit_code == 0, refitted.stderr
    run_cli("exclude", db, "--sweep", 3, "--why", 'the "cat", again')
    run_cli("shift", db, "--sweep", 2, "--by", "+1 h 30 min")
    run_cli("note", db, "cleaned", "--name", "roof-a", "--at", "2026-06-21T12:01")
    with History.open(db, "write") as opened:
        time = datetime(2026, 6, 21, 15, tzinfo=UTC)
        opened.journal.skip("roof-a", time, "dark")
        opened.journal.log([LogEntry("roof-a", time, {"wind_speed": 2.0})])
    return db


def test_export_and_import_change_no_result(marked, run_cli, kc200gt, tmp_path):
    copy, file = tmp_path / "b.db", tmp_path / "a.csv"
    run_cli("export", marked, "--out", file)
    run_cli("import", file, "--db", copy, "--module", kc200gt)
    assert "light_corrected" in results(copy)["flags"][0]
    pd.testing.assert_frame_equal(results(copy), results(marked), rtol=1e-4)
    assert 'the "cat", again' in run_cli("exclude", copy, "--list").stdout
    assert "0 added" in run_cli("import", file, "--db", marked).stdout
    saved = pd.read_csv(file).iloc[:, ::-1].rename(columns=str.title)
    saved.to_csv(tmp_path / "saved.csv", sep=";", decimal=",", index=False)
    run_cli("import", tmp_path / "saved.csv", "--db", tmp_path / "c.db", "--module", kc200gt)
    pd.testing.assert_frame_equal(results(tmp_path / "c.db"), results(marked), rtol=1e-4)
    file.write_text(file.read_text()[:-30])
    assert "cut short" in run_cli("fit", file).stderr


def test_a_merge_loses_nothing_and_adds_nothing_twice(marked, run_cli, make_sweep, tmp_path):
    joined, fork = tmp_path / "joined.db", tmp_path / "fork.db"
    run_cli("merge", marked, "--db", joined)
    run_cli("refit", joined)
    pd.testing.assert_frame_equal(results(joined), results(marked), rtol=1e-4)
    with History.open(marked) as a, History.open(joined) as b:
        for table in ("slots", "entries", "notes"):
            assert list(getattr(a.journal, table)()) == list(getattr(b.journal, table)()) != []
    # A copy that went on by itself has another sweep under the same bench and number.
    store(shutil.copy(marked, fork), [make_sweep(4, timestamp=datetime(2026, 6, 1, tzinfo=UTC))])
    store(marked, [make_sweep(200)])
    said = run_cli("merge", marked, fork, fork, "--db", joined).stdout
    assert (said.count("1 added, 4 already"), said.count("0 added, 5 already")) == (2, 1)
    with History.open(joined) as db:
        assert (db.count(), db.newest("roof-a").sweep, len(db.journal.notes())) == (6, 5, 1)
    assert run_cli("merge", joined, "--db", joined).exit_code == 2
    run_cli("merge", fork, "--db", joined, "--rename", "roof-a=east")
    assert len(tracer.read_results(joined, module="east")) == 4


def test_notes_are_kept_listed_and_removed(filled_db, run_cli):
    run_cli("note", filled_db, "sensor calibrated", "--at", "2026-06-22")
    run_cli("note", filled_db, "cleaned", "--name", "roof-b")
    listed = run_cli("note", filled_db, "--name", "roof-a", "--json").stdout
    first = {"module": None, "time": "2026-06-22T00:00:00+00:00", "text": "sensor calibrated"}
    assert json.loads(listed) == first
    run_cli("note", filled_db, "sensor calibrated", "--undo")
    assert run_cli("note", filled_db).stdout.count("\n") == 2
    assert run_cli("note", filled_db, "x", "--name", "roof").exit_code == 2


def test_only_parquet_needs_pyarrow(filled_db, run_cli, monkeypatch, tmp_path):
    expected = tracer.read_results(filled_db)
    for name in ("pyarrow", "pyarrow.parquet"):
        monkeypatch.setitem(sys.modules, name, None)
    refused = run_cli("export", filled_db, "--out", tmp_path / "a.parquet")
    assert (refused.exit_code, "needs pyarrow" in refused.stderr) == (2, True)
    assert not list(tmp_path.glob("*.parquet"))
    found = tracer.read_results(filled_db)
    monkeypatch.undo()
    columns = ["sweep", "module", "timestamp", "good", "measured_p_mp", "wind_speed", "bench"]
    pd.testing.assert_frame_equal(found[columns], expected[columns])


def test_no_command_can_steer_the_terminal(capsys):
    with guarded_terminal():
        click.echo("a\x1b]0;title\x07\x1b[31m\x9b2J\u202eb\tc", color=True)
        click.secho("Fault", bold=True, color=True)
        click.secho("x\x1b[2J", bold=True, color=True, err=True)
    out, err = capsys.readouterr()
    assert out == "a\\x1b]0;title\\x07\\x1b[31m\\x9b2J\\u202eb\tc\n\x1b[1mFault\x1b[0m\n"
    assert "\x1b" not in err
