from datetime import timedelta

import numpy as np
import pytest

import tracer
from tests.report.conftest import START


def test_the_rate_reaches_json_and_the_page_and_follows_a_note(tmp_path, kc200gt, client_of):
    model, db = tracer.load_module(kc200gt), tracer.DatabaseFile(tmp_path / "aged.db")
    sweeps = []
    for day in range(0, 1100, 6):
        params = model.at(900 * 0.99 ** (day / 365.25), 40)
        voltage = params.voltage(0.0) * (1 - (1 - np.linspace(0, 1, 30)) ** 2)
        at = {"timestamp": START + timedelta(days=day), "cell_temperature": 40}
        reading = 900 * (1.02 if day >= 500 else 1)
        sweeps.append(tracer.Sweep(voltage, params.current(voltage), irradiance=reading, **at))
    db.add(sweeps, model, module="roof")
    assert db.verdicts()[0]["degradation"]["percent_per_year"] < -1.5

    db.note("Replaced the pyranometer", at=START + timedelta(days=500))
    client = client_of(db.path)
    (module,) = client.get("/api/status").json["modules"]
    rate = module["degradation"]
    assert rate == db.verdicts()[0]["degradation"]
    assert (rate["percent_per_year"], rate["i_sc"]) == pytest.approx((-1, -1), abs=0.06)
    assert (rate["method"], rate["steps"], module["degradation_reason"]) == (
        "year_on_year",
        1,
        None,
    )
    assert "Year on year" in client.get("/module?module=roof").text

    (early,) = db.verdicts(until=START + timedelta(days=100))
    assert early["degradation"] is None
    assert "180" in early["degradation_reason"]


def test_the_season_of_a_real_half_year_is_no_degradation(tmp_path, public_data):
    sweeps = tracer.read_curves(public_data / "outdoor/eugene.csv.gz")
    db = tracer.DatabaseFile(tmp_path / "eugene.db")
    db.add([s for s in sweeps if s.timestamp.month < 8], public_data / "outdoor/eugene.toml")
    rate = db.verdicts(until="2013-07-20")[0]["degradation"]
    assert rate["percent_per_year"] < -5 and rate["high"] > 0
