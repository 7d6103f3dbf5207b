import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pvlib import iotools, pvsystem

import tracer
from benchmarks.exchange import pan_by_pvlib, power, rms
from tests.cli.test_calibrate_commands import write_days
from tracer.physics.exports import NODE_G, NODE_T

THIN_FILM = {"cells_in_series": 116, "i_sc": 1.2, "v_oc": 88.0, "i_mp": 1.02, "v_mp": 64.0}
THIN_FILM |= {"alpha_sc": "0.04 %/K", "beta_voc": "-0.24 %/K", "gamma_pmp": "-0.21 %/K"}
THIN_FILM |= {"technology": "cdte"}


def fields(path):
    return iotools.read_panond(path, encoding="utf-8")["PVObject_"]


def remarks(path):
    return " ".join(map(str, fields(path)["PVObject_Commercial"]["Remarks, Count"].values()))


@pytest.mark.parametrize("thin", [False, True])
def test_a_pan_file_gives_the_models_power_to_pvlib_and_to_us(tmp_path, kc200gt, thin):
    model = tracer.module_from_datasheet(**THIN_FILM) if thin else tracer.load_module(kc200gt)
    tracer.save_module(model, path := tmp_path / "m.pan")
    again, cost = tracer.load_module(path), model.export_errors()["pvsyst"].rms_percent
    assert cost < 1 and not again.warnings and again.name == model.name
    assert rms(pan_by_pvlib(path), power(model)) == pytest.approx(cost, abs=1e-3)
    assert rms(power(again), power(model)) == pytest.approx(cost, abs=1e-3)
    assert "every electrical value is modelled" in remarks(path)


def test_a_file_is_of_one_module_and_the_arguments_of_the_array(tmp_path):
    array = tracer.module_from_datasheet(**THIN_FILM, series=5, parallel=2, area=0.72)
    tracer.save_module(array, path := tmp_path / "m.PAN")
    assert rms(10 * pan_by_pvlib(path), power(array)) < 1
    assert tracer.load_module(path).datasheet.area == pytest.approx(0.72, rel=1e-3)
    for name, law, arguments in (
        ("pvsyst", pvsystem.calcparams_pvsyst, array.to_pvsyst()),
        ("desoto", pvsystem.calcparams_desoto, array.to_pvlib()),
    ):
        found = pvsystem.singlediode(*law(NODE_G, NODE_T, **arguments))["p_mp"]
        stated = array.export_errors()[name].rms_percent
        assert rms(found, power(array)) == pytest.approx(stated, abs=1e-3)


def test_a_name_stays_text_and_the_angle_table_is_kept(tmp_path):
    table = [[0, 1.0], [60, 0.95], [90, 0.0]]
    model = tracer.module_from_datasheet(**THIN_FILM, angle_table=table, bifaciality=0.7)
    name = "Süd, 3\r\n  Isc=99\u2028End of PVObject pvModule"
    tracer.save_module(replace(model, name=name), path := tmp_path / "m.PAN")
    assert fields(path)["PVObject_Commercial"]["Model"].startswith("Süd; 3\\r\\n  Isc;99")
    sheet = tracer.load_module(path).datasheet
    assert (sheet.i_sc, sheet.bifaciality) == (fields(path)["Isc"], 0.7) == (1.2, 0.7)
    assert sheet.angle_table == model.datasheet.angle_table


def test_calibrate_writes_a_pan_file_and_marks_what_it_kept(run_cli, tmp_path, kc200gt):
    model = tracer.load_module(kc200gt)
    curves, out = write_days(tmp_path / "a.csv", model, count=12), tmp_path / "own.PAN"
    for _ in range(2):  # it replaces its own
        result = run_cli("calibrate", curves, "--module", kc200gt, "--out", out)
        assert result.exit_code == 0 and "opened in PVsyst" in result.stderr
    assert fields(out)["Isc"] == pytest.approx(0.95 * 8.21, rel=0.005)
    assert "Calibrated on 12 sweeps" in remarks(out)
    calibration = tracer.calibrate(tracer.read_curves(curves), model)
    tracer.save_module(replace(calibration, undetermined=("alpha",)), out)
    assert "kept from the module file's model: muISC." in remarks(out)
    out.write_text(out.read_text().replace("Written by tracer", "The maker"))
    assert run_cli("model", kc200gt, "--out", out).exit_code == 2
    assert "The maker" in out.read_text()


def test_model_prints_the_parameters_and_what_they_cost(run_cli, kc200gt):
    model, result = tracer.load_module(kc200gt), run_cli("model", kc200gt, "--pvsyst")
    assert json.loads(result.stdout) == model.to_pvsyst()
    assert all(str(error) in result.stderr for error in model.export_errors().values())


def test_whole_curves_at_stc_by_every_way(run_cli, tmp_path, kc200gt):
    model = tracer.load_module(kc200gt)
    curves = write_days(tmp_path / "a.csv", model, module="=a", soiling=1)
    assert run_cli("fit", curves, "--module", kc200gt, "--stc-out", curves).exit_code == 2
    run_cli("fit", curves, "--module", kc200gt, "--stc-out", out := tmp_path / "stc.csv")
    frame = pd.read_csv(out)
    assert frame.sweep.nunique() == 24 and set(frame.module) == {"'=a"}
    near = frame[~frame.long_extrapolation]
    assert np.abs(near.current - model.stc.current(near.voltage)).max() < 0.01 * 8.21
    peaks = (frame.voltage * frame.current).groupby(frame.sweep).max()
    assert peaks.to_numpy() == pytest.approx(model.stc.key_points().p_mp, rel=0.005)
    (db := tracer.DatabaseFile(tmp_path / "a.db")).add(sweeps := tracer.read_curves(curves), model)
    for other in (db.table("stc"), tracer.analyse(sweeps, model).stc_curves()):
        assert list(other) == list(frame)
        assert other.voltage.to_numpy() == pytest.approx(frame.voltage.to_numpy())
    assert db.export(tmp_path / "stc.parquet", table="stc") == len(frame)
