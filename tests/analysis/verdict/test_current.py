"""An even loss of current, against a sensor and against other modules, over months."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import tracer
from tests.analysis.simulated_modules import datasheet_model, trace

MODEL = datasheet_model()
START = datetime(2026, 1, 5, 10, tzinfo=UTC)


def sweeps(shares, module="m", every=2, hours=(0, 2, 4), **changes):
    """Days of sun, on each of which the module gets its share of what the sensor reads."""
    found = []
    for n, share in enumerate(shares):
        for hour, g, own in zip(hours, (800, 1000, 850), np.broadcast_to(share, 3), strict=True):
            sweep = trace(MODEL.at(g * own, 20 + g / 40), g, 20 + g / 40, seed=3 * n + hour)
            time = START + timedelta(days=every * n, hours=hour)
            found.append(replace(sweep, module=module, timestamp=time, **changes))
    return found


@pytest.fixture
def verdicts(tmp_path):
    def verdicts(*records, model=MODEL):
        db = tracer.DatabaseFile(tmp_path / "bench.db")
        for each in records:
            db.add(each, model)
        return {each["module"]: each for each in db.verdicts()}

    return verdicts


@pytest.mark.parametrize(
    ("shares", "level", "percent"),
    [
        (np.linspace(1, 0.95, 12), "ok", 4.6),
        (np.linspace(1, 0.87, 16), "watch", 12.3),
        ([1] * 5 + [0.88] * 2, "fault", 12),
        ([1, (1, 0.85, 1), 1, (0.86, 1, 1), (0.88, 0.7, 0.88), (0.88, 0.8, 0.88)], "fault", 12),
        ([0.75] * 3, "fault", 25),
        ([1] * 5 + [0.8] * 3 + [1], "ok", 0),
        ([1] * 5 + [(0.7, 1.25, 0.95), (1.2, 0.75, 1.0), (1.05, 0.7, 0.8)], "ok", 5),
    ],
    ids=[
        "a season",
        "slowly",
        "suddenly",
        "among clouds",
        "far too much",
        "cleaned",
        "broken cloud",
    ],
)
def test_it_is_a_fault_only_if_sudden_or_large(verdicts, shares, level, percent):
    found = verdicts(sweeps(shares))["m"]
    soiling = found["soiling"]
    assert (found["verdict"], soiling["percent"]) == (level, pytest.approx(percent, abs=0.7))
    assert soiling["low"] < percent - 3 and soiling["high"] > percent + 3


def test_a_partial_recovery_does_not_date_the_loss(verdicts):
    found = verdicts(sweeps([0.55] * 4 + [0.75] * 3))["m"]
    assert (found["verdict"], found["since"]) == ("fault", START)


def test_a_module_that_parts_from_its_neighbour_is_soiled(verdicts):
    sensor = np.linspace(1, 0.97, 12)
    found = verdicts(sweeps(np.linspace(1, 0.944, 12) / sensor), sweeps(1 / sensor, "clean"))
    assert (found["m"]["findings"], found["clean"]["verdict"]) == (["low_current"], "ok")
    assert found["m"]["soiling"]["against"] == ["clean"]
    assert found["m"]["soiling"]["percent"] == pytest.approx(4.6, abs=0.5)


def test_a_soiled_neighbour_tells_nothing_of_the_sensor(verdicts):
    clean = verdicts(sweeps([1] * 6 + [0.85] * 3), sweeps([1] * 9, "clean"))["clean"]
    assert (clean["verdict"], clean["soiling"]["against"]) == ("ok", None)
    assert clean["soiling"]["percent"] == pytest.approx(0, abs=0.5)


def test_a_neighbour_that_always_gave_more_is_no_sign_of_soiling(verdicts):
    assert verdicts(sweeps([1] * 6), sweeps([1.11] * 6, "more"))["m"]["verdict"] == "ok"


def test_a_bifacial_module_is_no_fault_when_the_snow_has_gone(verdicts):
    bifacial = replace(MODEL, datasheet=replace(MODEL.datasheet, bifaciality=0.8))
    verdicts(sweeps([1] * 12, "plain"))
    own = sweeps(np.linspace(1.15, 1.05, 12), setup={"module": {"control": "plain"}})
    found = verdicts(own, model=bifacial)
    assert (found["m"]["findings"], found["plain"]["verdict"]) == ([], "ok")
    assert found["m"]["headline"].startswith("STC power has fallen")  # with no rear sensor


def test_a_loss_that_the_control_shares_is_the_sensors(verdicts):
    shares, setup = [1] * 6 + [0.85] * 3, {"module": {"control": "washed"}}
    found = verdicts(sweeps(shares, setup=setup), sweeps(shares, "washed"))["m"]
    assert (found["verdict"], found["findings"]) == ("watch", [])
    assert found["headline"] == "The irradiance sensor seems to read high"


def test_a_step_at_a_noted_change_of_sensor_is_no_fault(verdicts, tmp_path):
    assert verdicts(sweeps([1] * 5 + [0.9] * 2))["m"]["verdict"] == "fault"
    db = tracer.DatabaseFile(tmp_path / "bench.db")
    db.note("pyranometer replaced", at=START + timedelta(days=9))
    assert db.verdicts()[0]["verdict"] == "watch"


def test_a_calibration_is_sure_only_of_what_it_covers(tmp_path):
    winter = sweeps([1.02] * 12, every=1)
    calibration = tracer.calibrate(winter, MODEL)
    assert "covers the hours 9, 10, 11, 12, 13, 14, 15 UTC" in " ".join(calibration.summary())
    tracer.save_module(calibration, tmp_path / "own.toml")

    def judged(later):
        sweep = replace(sweeps([0.975])[1], timestamp=winter[1].timestamp + later)
        (record,) = tracer.analyse(sweep, tmp_path / "own.toml")
        return "outside_calibration" in record.flags, [finding.code for finding in record.findings]

    assert judged(timedelta(days=14)) == judged(timedelta(days=365)) == (False, ["low_current"])
    assert judged(timedelta(days=150)) == judged(timedelta(hours=5)) == (True, [])


def test_a_thermometer_that_reads_low_is_noted_in_a_rating_and_its_uncertainty():
    low = [replace(s, cell_temperature=s.cell_temperature - 19) for s in sweeps([1] * 4)]
    rating = tracer.rate(low, MODEL)
    assert "Voc implies cells 19 K warmer" in " ".join(rating.notes)
    assert abs(rating.p_mp / MODEL.datasheet.p_mp - 1) < rating.uncertainty_percent / 100
