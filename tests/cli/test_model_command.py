import json
import re

import numpy as np
import pytest
from pytest import approx

import tracer
from tracer.physics.model import METHODS, TRANSLATIONS


@pytest.fixture
def extended(kc200gt, tmp_path):
    def write(lines):
        path = tmp_path / "module.toml"
        path.write_text(kc200gt.read_text() + lines)
        return path

    return write


def objects(result):
    assert result.exit_code == 0, result.output
    return [json.loads(line, parse_constant=pytest.fail) for line in result.stdout.splitlines()]


def test_with_no_conditions_it_is_stc(run_cli, kc200gt):
    (line,) = objects(run_cli("model", kc200gt, "--json"))
    datasheet = {"i_sc": 8.21, "v_oc": 32.9, "i_mp": 7.61, "v_mp": 26.3, "p_mp": 200.143}
    assert line["expected"] == approx(datasheet)
    assert tracer.Params(**line["params"]) == tracer.load_module(kc200gt).at()
    assert re.search(r"Pmp +200.14 +200.14 +W", run_cli("model", kc200gt).stdout)


def test_choices_and_conditions_are_applied(run_cli, kc200gt):
    choices = "--method optimal-ideality --ideality 1.34 --approach 4 --translation bandgap"
    conditions = "--irradiance 500 --temperature -10"
    (line,) = objects(run_cli("model", kc200gt, "--json", *f"{choices} {conditions}".split()))
    model = tracer.load_module(kc200gt, "optimal-ideality", "bandgap", 1.34, approach=4)
    assert tracer.Params(**line["params"]) == model.at(500, -10)
    assert line["params"]["resistance_series"] == approx(0.2289, rel=1e-3)


@pytest.mark.parametrize("irradiance", [0, 1e-17, -3])
def test_all_methods_have_a_line_and_no_power_in_the_dark(run_cli, kc200gt, irradiance):
    lines = objects(run_cli("model", kc200gt, "--json", "--method=all", "--irradiance", irradiance))
    assert [line["method"] for line in lines] == list(METHODS)
    unsolved = lines.pop(METHODS.index("five-point"))
    assert (unsolved["status"], unsolved["params"]) == ("no_solution", None)
    assert "r_s0" in unsolved["message"] and unsolved.keys() == lines[0].keys()
    assert {line["expected"]["p_mp"] for line in lines} == {0}


def test_the_table_of_methods_gives_reasons_and_flags(run_cli, extended):
    path = extended("r_s0 = 0.5\nr_sh0 = 300")
    text = run_cli("model", path, "--method=all", "--irradiance=100", "--ideality=1.6").stdout
    assert "Rsh (Ω)" in text and "Pmp (W)" in text
    assert "villalva has no solution: at ideality 1.600" in text
    assert "five-point: The translation law gave a negative Rs" in text


def test_a_warning_goes_to_stderr(run_cli, extended):
    result = run_cli("model", extended("p_mp = 194"), "--method", "mpp-slope", "--json")
    assert "Warning" in result.stderr and "p_mp" in result.stderr
    assert objects(result)[0]["method"] == "mpp-slope"


def test_cell_temperature_from_air(run_cli, extended):
    options = "--json", "--air-temperature", 20, "--irradiance", 800
    assert objects(run_cli("model", extended("noct = 47"), *options))[0]["cell_temperature"] == 47


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--method five-point", "r_s0"),
        ("--method nope", "Choose from"),
        ("--method all --translation nope", "translation"),
        ("--ideality nan", "ideality"),
        ("--irradiance nan", "irradiance"),
        ("--temperature 298", "°C"),
        ("--air-temperature 20", "noct"),
        ("--air-temperature 20 --temperature 20", "not both"),
        ("--method all --pvlib", "one method"),
    ],
)
def test_bad_options_exit_2(run_cli, kc200gt, options, message):
    result = run_cli("model", kc200gt, *options.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_five_point_measures_its_slopes_on_a_sweep_away_from_stc(run_cli, kc200gt, tmp_path):
    true = tracer.load_module(kc200gt, "desoto")
    curve = true.at(750, 50)
    voltage = np.linspace(0, curve.key_points().v_oc, 80)
    rows = (f"750,50,{v},{i}" for v, i in zip(voltage, curve.current(voltage), strict=True))
    path = tmp_path / "sweep.csv"
    path.write_text("irradiance,cell_temperature,voltage,current\n" + "\n".join(rows))
    result = run_cli("model", kc200gt, "--method=five-point", "--slopes-from", path, "--json")
    found = tracer.Params(**objects(result)[0]["params"])
    for key in ("resistance_series", "resistance_shunt", "nNsVth"):
        assert getattr(found, key) == approx(getattr(true.stc, key), rel=0.01)
    assert tracer.load_module(kc200gt, "five-point", slopes_from=path).at() == found


def test_export_for_pvlib(run_cli, kc200gt):
    assert objects(run_cli("model", kc200gt, "--pvlib")) == [tracer.load_module(kc200gt).to_pvlib()]


@pytest.mark.parametrize(
    ("method", "labels"),
    [("series-only", ["200 W/m²", "75 °C", "Shunt resistance"]), ("all", ["desoto", "Efficiency"])],
)
def test_plots(run_cli, kc200gt, tmp_path, method, labels):
    module, plot = tmp_path / "module.toml", tmp_path / "plot.svg"
    module.write_text(kc200gt.read_text().replace("Kyocera", "$x^{$"))
    assert run_cli("model", module, "--method", method, "--plot", plot).exit_code == 0
    drawn = plot.read_text(encoding="utf-8")
    assert all(label in drawn for label in [*labels, "$x^{$"])


def test_help_names_every_method_and_law(run_cli):
    text = re.sub(r"\s", "", run_cli("model", "--help").stdout)
    assert all(name in text for name in (*METHODS, *TRANSLATIONS))


def test_search(run_cli):
    (line,) = objects(run_cli("search", "kc-200", "KYOCERA", "--json"))
    assert (line["name"], line["v_oc"]) == ("Kyocera Solar KC200GT", 32.9)
    many = run_cli("search", "kyocera", "--limit", 3)
    assert len(many.stdout.splitlines()) == 4 and "3 of" in many.stderr
    none = run_cli("search", "no such module")
    assert (none.exit_code, none.stdout) == (0, "") and "No name" in none.stderr
