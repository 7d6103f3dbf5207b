"""A sensor's channel travels from the simulator to the database, the log and every export."""

import csv
import json

import pytest

import tracer
from tracer.storage.db.database import Database

INSTRUMENTS = {
    "load": {"driver": "itech-it8800"},
    "poa": {"driver": "kipp-smp"},
    "back": {"driver": "adam-4018"},
    "rear": {"driver": "eko-ms80s"},
}
REAR = pytest.approx(100, rel=0.03)  # a tenth of the simulated light


def test_rear_irradiance_from_the_sensor_to_the_export(field, run_cli, tmp_path):
    bench = field(instruments=INSTRUMENTS, modules={"roof-a": {"rear_irradiance": "rear"}})
    assert bench.run(1) == []
    assert bench.records[0].rear_irradiance == REAR
    assert [entry.channels["rear_irradiance"] for entry in bench.entries()] == [REAR] * 6
    with Database.open(bench.database) as database:
        sweep = database.sweep(1)
    assert (sweep.rear_irradiance, sweep.weather["rear_irradiance"].mean()) == (REAR, REAR)

    for table in ("points", "records", "log"):
        out = tmp_path / f"{table}.csv"
        assert run_cli("export", bench.database, "--table", table, "--out", out).exit_code == 0
        row = next(csv.DictReader(out.read_text().splitlines()))
        assert (float(row["rear_irradiance"]), row["wind_speed"]) == (REAR, "")
    run_cli("export", bench.database, "--out", tmp_path / "records.jsonl")
    assert json.loads((tmp_path / "records.jsonl").read_text())["rear_irradiance"] == REAR
    again = run_cli("import", tmp_path / "points.csv", "--db", bench.database)
    assert "0 added, 1 already" in again.stdout

    run_cli("refit", bench.database, "--irradiance-gain", "1.1")  # of the front sensor alone
    (row,) = tracer.read_results(bench.database).itertuples()
    assert (row.irradiance, row.rear_irradiance) == (pytest.approx(1100, rel=0.01), REAR)


@pytest.mark.parametrize(
    ("driver", "percent"), [("adam-4017", 62), ("scpi-scanner", 62), ("adam-4017", 100)]
)
def test_relative_humidity_reaches_the_record_the_log_and_the_page(
    field, tmp_path, driver, percent
):
    bench = field(
        instruments=INSTRUMENTS | {"rh": {"driver": driver}},
        modules={"roof-a": {"relative_humidity": "rh"}},
        sky={"relative_humidity": percent},
    )
    assert bench.run(1) == []
    logged = [entry.channels["relative_humidity"] for entry in bench.entries()]
    assert [bench.records[0].relative_humidity, *logged] == [pytest.approx(percent, abs=1)] * 7
    tracer.DatabaseFile(bench.database).report(tmp_path / "report.html")
    assert "Relative humidity (%)" in (tmp_path / "report.html").read_text()
