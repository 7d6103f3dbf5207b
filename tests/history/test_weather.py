"""A logger's readings reach a sweep alike from files, from a list and in a database."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

import tracer
from benchmarks.exchange import bare, write_toa5
from tracer.analysis.weather.clock import clock_offset
from tracer.analysis.weather.join import Series
from tracer.history import History

STUCK = "irradiance_sensor_stuck"


@pytest.fixture(scope="module")
def sweeps(outdoors):
    return [outdoors(n) for n in range(40)]


@pytest.fixture
def logger(tmp_path, sweeps):
    def write(of=sweeps, hours=0):
        rows = [
            (s.timestamp + timedelta(hours=hours, minutes=m), s.irradiance, s.module_temperature)
            for s in of
            for m in (-1, 0, 1)
        ]
        return write_toa5(tmp_path / "station.dat", rows, "Avg")

    return write


@pytest.fixture
def curves(tmp_path, sweeps):
    frame = tracer.Sweeps(sweeps).to_frame().assign(sweep=lambda f: f.position)
    frame[["sweep", "timestamp", "voltage", "current"]].to_csv(tmp_path / "a.csv", index=False)
    return tmp_path / "a.csv"


def irradiances(db):
    return [record.irradiance for record in db.records()]


def raw(db):
    with History.open(db.path) as history:
        return [(s.irradiance, s.module_temperature, s.flags) for s in history.sweeps()]


def test_the_rating_is_the_same_by_every_way(run_cli, db, sweeps, curves, logger, kc200gt):
    def rated(*arguments):
        result = run_cli("rate", *arguments, "--module", kc200gt, "--json")
        assert result.exit_code == 0 and "Warning" not in result.stderr, result.output
        return json.loads(result.stdout)["p_mp"]

    wanted = pytest.approx(tracer.rate(sweeps, kc200gt).p_mp, rel=1e-5)
    weather = ("--weather", logger(hours=2), "--weather-timezone", "+02:00")
    assert rated(curves, *weather) == wanted
    run_cli("import", curves, "--db", db.path, "--module", kc200gt)
    assert rated(db.path, *weather) == wanted
    assert set(irradiances(db)) == {None}  # `rate` stores nothing
    assert "0 added, 40 already" in run_cli("import", curves, "--db", db.path, *weather).stdout
    assert rated(db.path) == wanted
    assert set(raw(db)) == {(None, None, ())}
    run_cli("refit", db.path, "--no-weather")
    assert set(irradiances(db)) == {None}
    run_cli("refit", db.path, *weather)
    assert rated(db.path) == wanted


def test_a_given_value_outranks_the_logger(run_cli, sweeps, curves, logger):
    result = run_cli("fit", curves, "--weather", logger(), "--temperature", 33, "--json")
    first = json.loads(result.stdout.splitlines()[0])
    assert first["cell_temperature"] == 33 and "weather_joined" in first["flags"]
    assert first["irradiance"] == pytest.approx(sweeps[0].irradiance)


def test_a_stuck_logger_is_seen_by_every_way(db, sweeps, outdoors, logger, model):
    table = logger([outdoors(n, stuck=n >= 28) for n in range(40)])
    placeholders = [replace(s, irradiance=1000, setup={"given": ["irradiance"]}) for s in sweeps]
    db.add(placeholders, model)
    ways = [tracer.analyse(s, model, weather=table) for s in (bare(sweeps), db.records())]
    db.refit(weather=table)
    for records in (*ways, db.records()):
        assert [STUCK in r.flags for r in records] == [n >= 28 for n in range(40)]


def test_it_stands_in_for_failed_sensors_through_export_and_merge(
    db, sweeps, outdoors, logger, model, tmp_path
):
    own = {"cell_temperature": 25.0, "flags": ("temperature_sensor_fault",)}
    db.add([outdoors(n, stuck=n >= 28, **own) for n in range(40)], model)
    assert STUCK in db.records()[-1].flags
    db.refit(weather=logger(), irradiance_gain=1.02)
    db.export(tmp_path / "points.csv")
    again, merged = (tracer.DatabaseFile(tmp_path / name) for name in ("again.db", "merged.db"))
    again.add(tracer.read_curves(tmp_path / "points.csv"), model)
    merged.merge(db.path)
    db.salvage(tmp_path / "saved.db")
    for each in (db, again, merged, tracer.DatabaseFile(tmp_path / "saved.db")):
        each.refit()
        assert irradiances(each) == pytest.approx([1.02 * s.irradiance for s in sweeps])
        assert all(r.good and r.cell_temperature != 25 for r in each.records())
        assert raw(each) == raw(db)


def test_a_shift_keeps_the_readings_until_they_are_joined_again(db, sweeps, logger, model, caplog):
    db.add(bare(sweeps), model, weather=(table := logger(hours=1)))
    assert "clock is 1 h ahead" in caplog.text and "--weather-timezone=+01:00" in caplog.text
    before = irradiances(db)
    db.shift(module="roof", by=timedelta(hours=1))
    assert irradiances(db) == before and "readings of their old times" in caplog.text
    db.refit(weather=table)
    assert irradiances(db) == pytest.approx([s.irradiance for s in sweeps])
    db.refit(weather=logger([sweeps[20], sweeps[22]], hours=1))  # its gap counts, but no more
    assert [n for n, g in enumerate(irradiances(db)) if g is None] == [21]


def test_summer_time_on_one_clock_is_found(outdoors, logger, caplog):
    june, november = [*map(outdoors, range(20))], [*map(outdoors, range(3200, 3240))]
    standard = [replace(s, timestamp=s.timestamp - timedelta(hours=1)) for s in june]
    tracer.analyse(bare(june + november), weather=logger(standard + november))
    assert "1 h behind" in caplog.text and "summer time" in caplog.text


@pytest.mark.parametrize("hours", [(6.5, 17.5), (6.5, 12), (7, 9), (11, 13)])
def test_angle_loss_on_a_clear_day_is_no_clock_offset(hours):
    time, swept = np.arange(6 * 3600, 18 * 3600, 60.0), 3600 * np.linspace(*hours, 30)
    sun, there = (np.sin(np.pi * (t / 3600 - 6) / 12) for t in (time, swept))
    i_sc = 8 * there * (1 - 0.07 * (1 / there - 1))
    assert clock_offset(Series.of(time, 1000 * sun, "sample"), swept, i_sc) is None
