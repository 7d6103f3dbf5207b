import gzip
import json
import subprocess
import sys
from statistics import median

import pytest

from tracer.quantities import KEY_POINTS, PARAMETERS


@pytest.fixture
def curves(tmp_path, run_cli, filled_db):
    path = tmp_path / "curves.csv"
    run_cli("export", filled_db, "--out", path)
    return path


def records_of(result):
    return [json.loads(line, parse_constant=pytest.fail) for line in result.stdout.splitlines()]


def test_json_has_the_promised_keys(run_cli, curves, kc200gt):
    packed = curves.with_suffix(".csv.gz")
    packed.write_bytes(gzip.compress(curves.read_bytes()))
    record = records_of(run_cli("fit", packed, "--module", kc200gt, "--json"))[0]
    assert (record["sweep"], record["module"], record["status"]) == (1, "roof-a", "ok")
    assert record["timestamp"] == "2026-06-21T12:00:00+00:00"
    assert (record["irradiance"], record["cell_temperature"]) == pytest.approx((900, 45))
    assert (record["flags"], record["findings"]) == ([], [])
    assert record["rmse"] == pytest.approx(1e-3, rel=0.4)
    for key in ("params", "intervals", "expected_params"):
        assert tuple(record[key]) == tuple(PARAMETERS)
    for key in ("measured", "expected", "error_percent"):
        assert tuple(record[key]) == tuple(KEY_POINTS)


def test_options_replace_conditions_and_hold_parameters(run_cli, curves):
    options = "--irradiance 500 --temperature 25 --cells 54 --fix resistance_shunt=inf --json"
    record = records_of(run_cli("fit", curves, *options.split()))[0]
    assert (record["irradiance"], record["cell_temperature"]) == (500, 25)
    assert record["params"]["resistance_shunt"] is None
    assert record["ideality"] == pytest.approx(record["params"]["nNsVth"] / 54 / 0.025693, 1e-4)


def test_tables_have_units_and_a_plot_is_drawn(run_cli, curves, kc200gt, tmp_path):
    many = run_cli("fit", curves, "--module", kc200gt, "--plot", tmp_path / "a.png").stdout
    assert "Pmp (W)" in many
    assert "6 curves: 6 ok" in many
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    lines = curves.read_text().splitlines(keepends=True)[:41]
    curves.write_text("".join(lines).replace("roof-a", "[red]$\\x$\x1b[2J"))
    one = run_cli("fit", curves, "--module", kc200gt, "--plot", tmp_path / "b.svg").stdout
    assert all(text in one for text in ("Rsh (Ω)", "Expected", "95 %", "[red]$\\x$\\x1b[2J"))


def test_one_bad_file_does_not_stop_the_others(run_cli, curves, tmp_path):
    result = run_cli("fit", tmp_path / "missing.csv", curves, "--json")
    assert result.exit_code == 2
    assert len(records_of(result)) == 6
    assert "missing.csv" in result.stderr


@pytest.mark.parametrize(
    "options", ["--irradiance nan", "--temperature 300", "--fix rs", "--fix x=1", "--plot a.txt"]
)
def test_bad_options_are_usage_errors(run_cli, curves, options):
    result = run_cli("fit", curves, *options.split())
    assert (result.exit_code, result.stdout) == (2, "")


def test_help_starts_without_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "tracer", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "calibrate" in result.stdout
    assert "numpy" not in result.stderr


def test_all_outdoor_curves_are_fitted_and_compared(run_cli, public_data):
    folder = public_data / "sandia-outdoor"
    result = run_cli("fit", folder / "curves.csv.gz", "--module", folder / "module.toml", "--json")
    records = records_of(result)
    assert len(records) == 3585
    assert all(r["status"] == "ok" and r["error_percent"]["p_mp"] is not None for r in records)
    assert median(r["rmse"] for r in records) < 3.9e-3
