import json
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import tracer
from tracer.physics.model import METHODS, TRANSLATIONS
from tracer.storage.db.database import Database
from tracer.storage.modules.module_file import module_from_dict, module_to_dict


def write_days(path, model, module="roof-a", count=24, soiling=0.95):
    """A sweep a day from 1 June, of a module that gets `soiling` times the measured light."""
    lines = ["sweep,module,timestamp,irradiance,cell_temperature,voltage,current"]
    for n in range(count):
        light, heat = 250 + 160 * (n % 6), 15 + 14 * (n // 6)
        params = model.at(soiling * light, heat)
        voltage = np.linspace(0, params.key_points().v_oc, 40)
        time = (datetime(2026, 6, 1, 12, tzinfo=UTC) + timedelta(days=n)).isoformat()
        points = zip(voltage, params.current(voltage), strict=True)
        lines += [f"{n + 1},{module},{time},{light},{heat},{v:.4f},{i:.4f}" for v, i in points]
    path.write_text("\n".join(lines) + "\n")
    return path


def objects(result):
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture
def curves(tmp_path, kc200gt):
    return write_days(tmp_path / "a.csv", tracer.load_module(kc200gt))


@pytest.fixture
def calibrate(run_cli, tmp_path, kc200gt):
    def run(*arguments, module=kc200gt, out=tmp_path / "m2.toml"):
        return run_cli("calibrate", *arguments, "--module", module, "--out", out)

    return run


def test_the_report_sets_the_module_beside_its_datasheet(calibrate, curves):
    text = calibrate(curves).stdout
    assert re.search(r"Isc +7\.(799|800) +8\.210 +A +-5\.0 %", text)
    assert all(words in text for words in ("β of Voc", "%/K", "held-out", "24 used, 0 rejected"))
    (report,) = objects(calibrate(curves, "--json"))
    assert report["expected"]["i_sc"] == pytest.approx(0.95 * 8.21, rel=1e-3)
    assert report["datasheet"]["expected"]["i_sc"] == pytest.approx(8.21)
    assert report["percent_per_kelvin"]["beta_voc"] == pytest.approx(-12.3 / 32.9, rel=0.02)
    assert report["held_out"]["rms_percent"]["p_mp"] < 0.1
    assert report["sweeps"] == {"total": 24, "used": 24, "rejected": {}}


def test_the_new_file_serves_an_array_wherever_the_old_did(run_cli, calibrate, tmp_path, kc200gt):
    array, out = tmp_path / "array.toml", tmp_path / "m2.toml"
    array.write_text(kc200gt.read_text() + 'series = 3\nparallel = 2\nstc_procedure = "iec60891-1"')
    curves = write_days(tmp_path / "array.csv", tracer.load_module(array))
    (report,) = objects(calibrate(curves, "--json", module=array))
    model = tracer.load_module(out)
    assert module_from_dict(json.loads(json.dumps(module_to_dict(model)))) == model
    assert model.iec60891.rs == pytest.approx(report["iec60891"]["rs"])
    for record in objects(run_cli("fit", curves, "--module", out, "--json")):
        assert abs(record["error_percent"]["p_mp"]) < 0.1
        assert record["stc"]["procedure"] == "iec60891-1"
        assert record["stc"]["p_mp"] == pytest.approx(report["expected"]["p_mp"], rel=0.01)
    other = objects(run_cli("fit", curves, "--module", out, "--json", "--stc", "iec60891-2"))
    assert other[0]["stc"]["procedure"] == "iec60891-2"
    run_cli("import", curves, "--db", tmp_path / "b.db", "--module", out)
    with Database.open(tmp_path / "b.db") as db:
        assert db.record(1).stc.procedure == "iec60891-1"
    assert calibrate(curves, module=out, out=tmp_path / "m3.toml").exit_code == 0


def test_a_module_and_period_are_chosen_from_a_database(
    run_cli, calibrate, curves, tmp_path, kc200gt
):
    other = write_days(tmp_path / "b.csv", tracer.load_module(kc200gt), "roof-b", soiling=0.8)
    database = tmp_path / "bench.db"
    run_cli("import", curves, other, "--db", database)
    for source in ([database], [curves, other]):
        assert "roof-a, roof-b. Choose one with --name" in calibrate(*source).stderr
        assert "no module is named roof-c" in calibrate(*source, "--name", "roof-c").stderr
        assert "no sweeps" in calibrate(*source, "--name=roof-a", "--since=2027-01-01").stderr
        (report,) = objects(calibrate(*source, "--name=roof-b", "--until=2026-06-19", "--json"))
        assert report["sweeps"]["used"] == 18
        assert report["expected"]["i_sc"] == pytest.approx(0.8 * 8.21, rel=2e-3)
    run_cli("refit", database, "--name", "roof-b", "--irradiance-gain", 0.8)
    (report,) = objects(calibrate(database, "--name", "roof-b", "--json"))
    assert report["expected"]["i_sc"] == pytest.approx(8.21, rel=2e-3)
    assert "Give it alone" in calibrate(curves, database).stderr


def test_no_other_file_is_replaced(calibrate, curves, tmp_path, kc200gt):
    module, other = tmp_path / "m.toml", tmp_path / "other.toml"
    for path in (module, other):
        path.write_text(kc200gt.read_text())
    for out in (module, curves, other):
        before = out.read_bytes()
        result = calibrate(curves, module=module, out=out)
        assert (result.exit_code, out.read_bytes()) == (2, before)
        assert "Choose another name" in result.stderr


def test_bad_input_writes_nothing(run_cli, calibrate, curves, tmp_path, kc200gt):
    few = write_days(tmp_path / "few.csv", tracer.load_module(kc200gt), count=3)
    slip = tmp_path / "slip.toml"
    slip.write_text(kc200gt.read_text() + 'stc_procedure = "iec60891-3"')
    for result, words in (
        (calibrate(few), "few.csv: too few good sweeps: 3 of 3"),
        (calibrate(tmp_path / "missing.db"), "missing.db"),
        (calibrate(curves, module=slip), "stc_procedure: 'iec60891-3' is not available"),
        (calibrate(curves, out=tmp_path / "no" / "m2.toml"), "there is no folder"),
        (run_cli("rank", curves), "module file with --model"),
        (run_cli("fit", curves, "--stc", "model"), "Add --model"),
    ):
        assert (result.exit_code, words in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "m2.toml").exists()


def test_rank_puts_the_true_method_and_law_first(run_cli, tmp_path, kc200gt):
    truth = tracer.load_module(kc200gt, "villalva", "bandgap")
    curves = write_days(tmp_path / "a.csv", truth, count=12, soiling=1)
    rows = objects(run_cli("rank", curves, "--module", kc200gt, "--json"))
    assert len({(r["method"], r["translation"]) for r in rows}) == len(METHODS) * len(TRANSLATIONS)
    assert (rows[0]["rank"], rows[0]["method"], rows[0]["translation"]) == (
        1,
        "villalva",
        "bandgap",
    )
    assert rows[0]["rmse"] < 1e-3
    assert max(rows[0]["rms_percent"].values()) < 0.3
    rows = objects(run_cli("rank", curves, "--module", kc200gt, "--json", "--by", "v_oc"))
    errors = [row["rms_percent"]["v_oc"] for row in rows]
    assert errors == sorted(errors)


def test_rank_needs_conditions_but_only_one_curve(run_cli, tmp_path, kc200gt):
    params, voltage = tracer.load_module(kc200gt).at(), np.linspace(0, 32.9, 50)
    path = tmp_path / "one.csv"
    table = np.column_stack([voltage, params.current(voltage)])
    np.savetxt(path, table, "%.4f", ",", header="voltage,current", comments="")
    assert "1 no_irradiance" in run_cli("rank", path, "--module", kc200gt).stderr
    result = run_cli("rank", path, "--module", kc200gt, "--irradiance=1000", "--temperature=25")
    assert result.stdout.splitlines()[2].split()[:2] == ["1", "auto"]
