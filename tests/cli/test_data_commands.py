import csv
import json
import shutil
from datetime import UTC, datetime

import pandas as pd
import pyarrow.parquet as pq
import pytest

import tracer
from tracer.storage.db.database import Database
from tracer.storage.db.journal import LogEntry


@pytest.fixture
def exported(run_cli, tmp_path):
    def export(db, name, *options):
        result = run_cli("export", db, "--out", tmp_path / name, *options)
        assert result.exit_code == 0, result.stderr
        return tmp_path / name

    return export


def raw_of(path):
    with Database.open(path) as db:
        return [(s.irradiance, s.module_temperature, s.current.tobytes()) for s in db.sweeps()]


def test_json_lines_are_the_records(filled_db, exported):
    lines = exported(filled_db, "a.jsonl", "--module", "roof-b", "--good").read_text().splitlines()
    with Database.open(filled_db) as db:
        assert list(map(json.loads, lines)) == [db.record(n).to_dict() for n in (2, 4)]


def test_exported_points_import_whole_and_only_once(filled_db, exported, run_cli, kc200gt):
    points, db = exported(filled_db, "a.csv"), filled_db.with_name("copy.db")
    assert "6 added" in run_cli("import", points, "--db", db, "--module", kc200gt).stdout
    renamed = shutil.copy(points, points.with_name("b.csv"))
    assert run_cli("import", points, renamed, "--db", db).stdout.count("0 added, 6 already") == 2
    assert raw_of(db) == raw_of(filled_db)
    columns = ["module", "timestamp", "resistance_series", "error_percent_p_mp"]
    before, after = (tracer.read_results(path)[columns] for path in (filled_db, db))
    pd.testing.assert_frame_equal(before, after)


def test_an_unreadable_file_creates_no_database(run_cli, tmp_path):
    (tmp_path / "a.csv").write_text("nothing here\n")
    assert run_cli("import", tmp_path / "a.csv", "--db", tmp_path / "a.db").exit_code == 2
    assert not (tmp_path / "a.db").exists()


def test_parquet_pools_across_benches(filled_db, exported, run_cli, tmp_path):
    bare = tmp_path / "bare.csv"
    pd.read_csv(exported(filled_db, "a.csv"))[["voltage", "current"]][:40].to_csv(bare, index=False)
    run_cli("import", bare, "--db", tmp_path / "bare.db")
    files = [
        exported(tmp_path / "bare.db", "1.parquet"),
        exported(filled_db, "2.parquet"),
        exported(filled_db, "3.parquet", "--since", "2030-01-01"),
    ]
    assert len({pq.read_schema(file) for file in files}) == 1
    pooled = pd.read_parquet(files)
    assert (len(pooled), pooled.bench.nunique()) == (7, 2)
    assert pooled.timestamp.iloc[1] == datetime(2026, 6, 21, 12, tzinfo=UTC)
    pd.testing.assert_frame_equal(pd.read_parquet(files[1]), tracer.read_results(filled_db))


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
def test_every_table_in_every_format(filled_db, exported, suffix):
    time = datetime(2026, 6, 21, 13, tzinfo=UTC)
    with Database.open(filled_db, "write") as db:
        db.journal.skip("roof-a", time, "dark")
        db.journal.log([LogEntry("roof-a", time, power=150.0)])
    read = {
        "csv": pd.read_csv,
        "jsonl": lambda path: pd.read_json(path, lines=True),
        "parquet": pd.read_parquet,
    }[suffix]
    for table, rows in {"points": 240, "records": 6, "slots": 7, "log": 1}.items():
        assert len(read(exported(filled_db, f"a.{suffix}", "--table", table))) == rows


def test_a_name_is_no_spreadsheet_formula(filled_db, exported, make_sweep):
    with Database.open(filled_db, "write") as db:
        db.add_sweep(make_sweep(module='=HYPERLINK("x"),1'))
    with exported(filled_db, "a.csv").open(newline="") as file:
        assert list(csv.DictReader(file))[-1]["module"] == '\'=HYPERLINK("x"),1'


@pytest.mark.parametrize(
    ("name", "options", "cure"),
    [
        ("a.csv", "--module roof", "Did you mean roof-"),
        ("a.csv", "--since yesterday", "2026-06-21"),
        ("a.csv", "--since 2026-06-21 --until 2026-06-21", "not after"),
        ("a.xls", "", ".parquet"),
        ("bench.db", "", "the database itself"),
    ],
)
def test_a_refused_export_loses_nothing(filled_db, run_cli, tmp_path, name, options, cure):
    out = tmp_path / name
    out.touch()
    before = out.read_bytes()
    result = run_cli("export", filled_db, "--out", out, *options.split())
    assert (result.exit_code, out.read_bytes()) == (2, before)
    assert cure in result.stderr


def test_refit_follows_a_corrected_module_file(filled_db, run_cli, kc200gt, tmp_path):
    raw, before = raw_of(filled_db), tracer.read_results(filled_db)
    module = tmp_path / "m.toml"
    module.write_text(kc200gt.read_text())
    assert "--name" in run_cli("refit", filled_db, "--module", module).stderr
    run_cli("refit", filled_db, "--module", module, "--name", "roof-a")
    module.write_text(kc200gt.read_text() + "parallel = 2\n")
    run_cli("refit", filled_db)
    module.unlink()
    assert "copy in the database" in run_cli("refit", filled_db).stderr
    ratio = tracer.read_results(filled_db).expected_p_mp / before.expected_p_mp
    assert ratio.tolist() == pytest.approx([2, 1] * 3)
    assert raw_of(filled_db) == raw


def test_a_sensor_calibration_is_remembered_and_can_be_undone(filled_db, run_cli):
    raw, before = raw_of(filled_db), tracer.read_results(filled_db)
    run_cli("refit", filled_db, "--irradiance-gain", 1.1, "--since", "2026-06-21T12:04")
    run_cli("refit", filled_db, "--temperature-offset", -2)
    run_cli("refit", filled_db)
    after = tracer.read_results(filled_db)
    assert (after.irradiance / before.irradiance).tolist() == pytest.approx([1] * 4 + [1.1] * 2)
    assert (after.module_temperature - before.module_temperature).tolist() == pytest.approx(
        [-2] * 6
    )
    assert raw_of(filled_db) == raw
    run_cli("refit", filled_db, "--irradiance-gain", 1, "--temperature-offset", 0)
    pd.testing.assert_frame_equal(tracer.read_results(filled_db), before)


def test_a_backup_replaces_nothing(filled_db, run_cli, tmp_path):
    assert run_cli("backup", filled_db, "--out", tmp_path / "b.db").exit_code == 0
    assert raw_of(tmp_path / "b.db") == raw_of(filled_db)
    assert run_cli("backup", filled_db, "--out", tmp_path / "b.db").exit_code == 2


@pytest.mark.parametrize("dropped", [[], ["timestamp"]])
def test_an_export_adds_nothing_to_its_own_database(filled_db, exported, run_cli, dropped):
    own = exported(filled_db, "a.csv")
    assert "0 added, 6 already" in run_cli("import", own, "--db", filled_db).stdout
    points = pd.read_csv(own).drop(columns=dropped)
    points.assign(sweep=points.sweep + 100).to_csv(own, index=False)
    db = filled_db.with_name("copy.db")
    assert "6 added" in run_cli("import", own, "--db", db).stdout
    assert "0 added" in run_cli("import", exported(db, "b.csv"), "--db", db).stdout


@pytest.mark.parametrize("column", ["current", "irradiance"])
def test_an_edited_curve_is_added_with_a_warning(filled_db, exported, run_cli, column):
    file, db = exported(filled_db, "a.csv"), filled_db.with_name("copy.db")
    run_cli("import", file, "--db", db)
    points = pd.read_csv(file, dtype=str)
    points.loc[points.sweep == "2", column] = "7.5"
    points.to_csv(file, index=False)
    result = run_cli("import", file, "--db", db)
    assert "1 added, 5 already" in result.stdout
    assert "Both versions are kept" in result.stderr


def test_export_does_not_replace_an_imported_file(filled_db, exported, run_cli):
    file, db = exported(filled_db, "a.csv"), filled_db.with_name("copy.db")
    before = file.read_bytes()
    run_cli("import", file, "--db", db)
    result = run_cli("export", db, "--out", file, "--table", "records")
    assert (result.exit_code, file.read_bytes()) == (2, before)
    assert "imported from" in result.stderr


@pytest.mark.parametrize("ending", ["-wal", "-shm", "-journal"])
def test_a_backup_cannot_take_the_place_of_a_side_file(filled_db, run_cli, ending):
    assert run_cli("backup", filled_db, "--out", f"{filled_db}{ending}").exit_code == 2
    assert len(raw_of(filled_db)) == 6


def test_a_damaged_database_gives_no_backup(filled_db, run_cli):
    filled_db.write_bytes(filled_db.read_bytes()[:-16384] + b"x" * 16384)
    copy = filled_db.with_name("copy.db")
    result = run_cli("backup", filled_db, "--out", copy)
    assert (result.exit_code, copy.exists()) == (1, False)
    assert "restore a backup" in result.stderr


def test_an_interrupted_import_ends_as_a_whole_one(
    filled_db, exported, run_cli, kc200gt, monkeypatch
):
    def interrupted(*_):
        raise KeyboardInterrupt

    db = filled_db.with_name("copy.db")
    command = ("import", exported(filled_db, "a.csv"), "--db", db, "--module", kc200gt)
    with monkeypatch.context() as patch:
        patch.setattr("tracer.history.importer.analyse_pending", interrupted)
        assert run_cli(*command).exit_code == 1
    assert "0 added, 6 already" in run_cli(*command).stdout
    before, after = (tracer.read_results(path).expected_p_mp for path in (filled_db, db))
    pd.testing.assert_series_equal(before, after)
