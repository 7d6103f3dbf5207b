import csv
import json
from datetime import UTC, datetime

import pytest

import tracer
from tests.report.conftest import AWKWARD, SCRIPT
from tracer.cli.report import read_runs
from tracer.quantities import DAY
from tracer.report.dashboard.source import Source
from tracer.sims import Scenario, SimulatedBench


@pytest.fixture(scope="module")
def pair(tmp_path_factory, store):
    """Imported curves with no sensor: two days as the control, then one at 96 % of its current."""
    path = tmp_path_factory.mktemp("pair") / "pair.db"
    store(path, [None] * 36, SCRIPT, irradiance=None)
    return store(path, [None] * 24 + ["weak"] * 12, AWKWARD, irradiance=None)


def test_the_command_gives_json_text_and_a_table(pair, run_cli, tmp_path):
    asked = "compare", pair, "--control", SCRIPT
    found = json.loads(run_cli(*asked, "--json", "--baseline", "2026-06-01", "2026-06-02").stdout)
    assert (found["module"], found["control"], found["pairs"]) == (AWKWARD, SCRIPT, 36)
    assert found["gain_low"] < found["gain_percent"] == pytest.approx(-4 / 3, abs=0.1)
    assert [day["i_sc_ratio"] for day in found["daily"]] == pytest.approx([1, 1, 0.96], abs=1e-3)
    assert "Yield gain: -1.3" in run_cli(*asked, "--out", tmp_path / "days.csv").stdout
    rows = list(csv.DictReader((tmp_path / "days.csv").read_text("utf-8").splitlines(True)))
    assert (rows[2]["module"], rows[2]["date"]) == (f"'{AWKWARD}", "2026-06-03")


def test_excluded_sweeps_and_notes_count(store, empty_db):
    store(empty_db, [None] * 36, "control")
    db = tracer.DatabaseFile(store(empty_db, [None] * 12 + ["weak"] * 12 + [None] * 12))
    db.exclude(why="A ladder", module="roof", since="2026-06-02", until="2026-06-03")
    db.note("Washed", module="control", at="2026-06-02")
    assert tracer.compare(db.path, "control")[0].cleanings == []
    db.note("Washed", module="roof", at="2026-06-02")
    (found,) = tracer.compare(db.path, "control")
    assert (found.pairs, found.cleanings) == (24, ["2026-06-03"])
    assert found.gain_percent == pytest.approx(0, abs=0.01)


def test_the_dashboard_shows_it_with_names_as_text(pair, client_of):
    client, asked = client_of(pair), {"control": SCRIPT}
    assert "Choose the control" in client.get("/compare").text
    page = client.get("/compare", query_string=asked).text
    assert "Yield gain over the control" in page
    assert SCRIPT not in page
    assert client.get("/compare.csv", query_string=asked).text.count("2026-06-0") == 3
    assert client.get("/compare?control=nobody").status_code == 404


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "no control is known"),
        ({"control": "nobody"}, "no module is named nobody"),
        ({"control": SCRIPT, "module": SCRIPT}, "is the control"),
        ({"control": SCRIPT, "baseline": ("2026-06-02", "2026-06-01")}, "must end after"),
        ({"control": SCRIPT, "baseline": "2026-06-02"}, "two times"),
        ({"control": SCRIPT, "out": "page.pdf"}, "unknown format"),
    ],
)
def test_bad_requests_are_refused(pair, options, said):
    with pytest.raises(tracer.InputError, match=said):
        tracer.compare(pair, **options)


def test_tracked_twins_differ_by_nothing_after_an_outage(tmp_path):
    drivers = {"a": "itech-it8800", "b": "itech-it8800", "poa": "kipp-smp", "back": "adam-4018"}
    scenario = Scenario(
        instruments={name: {"driver": driver} for name, driver in drivers.items()},
        modules={name: {"load": name, "preset": "small"} for name in "ab"},
        faults=[{"kind": "unplug", "instrument": "a", "at": 45, "duration": 40}],
    )
    modules = {name: {"between_sweeps": "mppt"} for name in "ab"}
    schedule = {"every": "2 min", "log_every": "10 s"}
    settings = {"modules": modules, "sweep": {"points": 15}, "schedule": schedule}
    with SimulatedBench(scenario) as sim:
        modules["a"]["control"] = "a"
        with pytest.raises(tracer.InputError, match=r"a\.control: no other module is named a"):
            tracer.Bench.open(sim.write_bench(tmp_path / "bench.toml", settings))
        modules["a"]["control"] = "b"
        path = sim.write_bench(tmp_path / "bench.toml", settings)
        with tracer.Bench.open(path, clock=sim.clock, visa=sim.visa) as bench:
            bench.run(count=2)
    database = tracer.DatabaseFile(tmp_path / "bench.db")
    (found,) = tracer.compare(database.path)
    assert (found.control, found.gain.source) == ("b", "log")
    assert found.gain_percent == pytest.approx(0, abs=0.15)
    assert 30 < found.gain.covered_percent < 75
    source = Source(database.path, None, read_runs)
    with source.open() as db:
        a, b = (source.module(db, name) for name in "ab")
    assert a.energy < 0.8 * b.energy
    assert a.specific_yield == pytest.approx(b.specific_yield, rel=0.003)
    ratios = [each.production.performance_ratio(80) for each in (a, b)]
    assert ratios[0] == pytest.approx(ratios[1], rel=0.003)
    database.report(tmp_path / "report.html")
    assert "Yield gain over the control" in (tmp_path / "report.html").read_text("utf-8")


def test_simulated_soiling_is_found_under_a_soiled_sensor_with_one_washing_noted(tmp_path):
    washed = [9.5 * DAY, 18.5 * DAY]
    scenario = Scenario(
        instruments={
            "load-a": {"driver": "itech-it8800"},
            "load-b": {"driver": "itech-it8800"},
            "poa": {"driver": "kipp-smp", "soiling_rate": 0.15},  # which hides half of the loss
            "back": {"driver": "adam-4018"},
        },
        modules={
            "soiled": {"load": "load-a", "soiling_rate": 0.3, "washed": washed},
            "washed": {"load": "load-b", "preset": "small"},
        },
    )
    settings = {"modules": {"soiled": {"control": "washed"}}, "sweep": {"points": 20}}
    with SimulatedBench(scenario) as sim:
        start, path = sim.clock.time(), sim.write_bench(tmp_path / "bench.toml", settings)
        with tracer.Bench.open(path, clock=sim.clock, visa=sim.visa) as bench:
            for _ in range(28):
                bench.sweep("soiled")
                bench.sweep("washed")
                sim.clock.sleep(DAY)
    db = tracer.DatabaseFile(tmp_path / "bench.db")
    db.note("Washed", module="soiled", at=datetime.fromtimestamp(start + washed[0], UTC))

    (found,) = tracer.compare(db.path, out=tmp_path / "comparison.html")
    assert found.to_dict()["soiling"]["i_sc"]["percent_per_day"] == pytest.approx(-0.3, abs=0.02)
    assert found.daily[-1].i_sc_soiling_ratio == pytest.approx(1 - 0.003 * 8.5, abs=0.002)
    assert found.cleanings == ["2026-07-01", "2026-07-10"]
    assert "Soiling ratio" in (tmp_path / "comparison.html").read_text("utf-8")
