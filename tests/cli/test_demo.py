import pytest

import tracer
from tests.conftest import ROOT
from tracer.cli import demo
from tracer.storage.db.database import Database
from tracer.storage.scenario_file import read_scenario


def test_the_demo_stores_a_day_on_which_a_fault_appears(run_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run_cli("demo")
    assert result.exit_code == 0
    assert result.stdout.startswith("roof-a: Fault. High series resistance since 21 Jun 2026")
    folder = tmp_path / "tracer-demo"
    with Database.open(folder / "bench.db", "read") as database:
        records = list(database.records())
    healthy = [record for record in records if record.timestamp.hour < 12]
    assert len(healthy) >= 20
    assert all(r.status == "ok" and r.error_percent and not r.findings for r in healthy)
    assert {finding.code for r in records for finding in r.findings} == {"series_resistance"}
    assert "High series resistance since" in (folder / "report.html").read_text(encoding="utf-8")
    names = {path.name for path in folder.iterdir()}
    assert names == {"bench.db", "bench.toml", "roof-a.toml", "report.html"}


def test_the_manuals_month_runs_for_so_many_days(run_cli, tmp_path):
    text = (ROOT / "configs" / "scenario-month.toml").read_text("utf-8")
    assert text in (ROOT / "docs" / "month.md").read_text("utf-8")
    (scenario := tmp_path / "month.toml").write_text(text.replace('"1 h"', '"6 h"'), "utf-8")
    assert run_cli("demo", "--scenario", scenario, "--days", 2, "--out", tmp_path).exit_code == 0
    (found,) = tracer.compare(tmp_path / "bench.db")
    assert (found.module, found.control, len(found.daily)) == ("dusty", "clean", 2)
    assert read_scenario(scenario)["modules"]["dusty"]["washed"] == [15 * 86_400 + 3600]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("bench.schedule.evry = 1", "schedule.evry"),
        ("modules.a.load = 'none'", "none"),
        ("bench.modules.rof-a.control = 'x'", "roof-a"),
    ],
)
def test_a_wrong_scenario_is_refused(run_cli, tmp_path, text, named):
    (scenario := tmp_path / "wrong.toml").write_text(text)
    result = run_cli("demo", "--scenario", scenario, "--out", tmp_path / "out")
    assert result.exit_code == 2 and named in result.stderr
    assert f"Error: {scenario}: " in result.stderr
    assert not (tmp_path / "out" / "bench.db").exists()


def test_a_second_demo_replaces_the_first_unless_it_has_gained_sweeps(
    run_cli, tmp_path, monkeypatch
):
    monkeypatch.setattr(demo, "HOURS", 0.1)
    for _ in range(2):
        assert run_cli("demo", "--out", tmp_path).exit_code == 0
    with Database.open(tmp_path / "bench.db", "write") as database:
        assert database.count() == 1
        database.add_sweep(database.sweep(1))
    assert run_cli("demo", "--out", tmp_path).exit_code == 2


@pytest.mark.parametrize("name", ["bench.db", "bench.toml", "report.html"])
def test_the_demo_leaves_a_users_file_alone(run_cli, tmp_path, name):
    (tmp_path / name).write_text("mine")
    result = run_cli("demo", "--out", tmp_path)
    assert (result.exit_code, name in result.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
