"""Verdicts on days of sweeps, through the analysis and a database."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.analysis.simulated_modules import datasheet_model, trace
from tracer.analysis.calibrate import calibrate_sweeps
from tracer.analysis.verdict import judge
from tracer.history import History
from tracer.history.update import analyse_pending
from tracer.history.verdicts import module_history
from tracer.storage.db.selection import Selection

MODEL = datasheet_model()
START = datetime(2026, 6, 1, 7, tzinfo=UTC)
LIGHT = (150, 450, 750, 950, 1000, 900, 600, 250)


def day(number, spoil=lambda sweep: sweep, light=LIGHT):
    sweeps = (trace(MODEL.at(g, 15 + g / 30), g, 15 + g / 30, seed=k) for k, g in enumerate(light))
    return [
        spoil(replace(sweep, module="m", timestamp=START + timedelta(days=number, hours=hour)))
        for hour, sweep in enumerate(sweeps)
    ]


def scaled(volts=1.0, amps=1.0):
    return lambda s: replace(s, voltage=volts * s.voltage, current=amps * s.current)


@pytest.fixture
def judged(tmp_path):
    def judged(*days, model=MODEL):
        sweeps = [sweep for each in days for sweep in each]
        with History.open(tmp_path / "bench.db", "create") as db:
            db.set_model("m", model)
            db.add_new_sweeps([(sweep, b"%16d" % k) for k, sweep in enumerate(sweeps)])
            analyse_pending(db)
        with History.open(tmp_path / "bench.db") as db:
            history = module_history(db, Selection(("m",)), UTC)
        return judge(history), history

    return judged


def test_stc_power_comes_from_the_last_bright_sweeps_and_not_from_dull_days(judged):
    dull = [day(n, scaled(amps=1.25), light=[210] * 6) for n in (1, 2, 3, 4)]
    verdict, history = judged(day(0), *dull)
    assert history.stc_power == pytest.approx(MODEL.datasheet.p_mp, rel=0.002)
    assert (verdict.level, verdict.headline) == ("ok", "Gives 100.0 % of the expected power")


@pytest.mark.parametrize(("light", "level"), [(250, "ok"), (120, "unknown")])
def test_weak_light_alone_gives_no_power(judged, light, level):
    verdict, history = judged(day(0, light=[light] * 4))
    assert (verdict.level, history.stc_power, "%" in verdict.headline) == (level, None, False)


@pytest.mark.parametrize(("days", "level"), [(1, "watch"), (3, "fault")])
def test_a_fault_in_weak_light_takes_days(judged, days, level):
    verdict, _ = judged(*(day(n, scaled(volts=2 / 3), light=[300] * 3) for n in range(days)))
    assert (verdict.level, verdict.statements[0].finding) == (level, "low_voltage")


def test_a_quarter_of_dirt_in_a_frosty_week_becomes_a_fault(judged):
    def dirty(number):
        sweep = trace(MODEL.at(450, -5), 600, -5)
        times = (START + timedelta(days=number, hours=hour) for hour in range(3))
        return [replace(sweep, module="m", timestamp=time) for time in times]

    verdict, _ = judged(*map(dirty, range(5)))
    assert (verdict.level, verdict.findings) == ("fault", ["low_current"])
    assert "costs 25." in verdict.statements[0].detail


@pytest.mark.parametrize(
    ("levels", "level"),
    [([0.8, 0.4, 0.6], "watch"), ([0.5] * 3 + [1], "watch"), ([0.5] * 3, "fault")],
    ids=["moving", "lifting", "steady"],
)
def test_new_steps_that_move_are_no_fault_yet(judged, levels, level):
    sweep, sweeps = trace(MODEL.at(900, 45), 900, 45), []
    for k, left in enumerate([1, 1, *levels]):
        limit = np.where(sweep.voltage > 0.6 * sweep.voltage.max(), left, 1) * sweep.current.max()
        time = START + timedelta(minutes=20 * k)
        current = np.minimum(sweep.current, limit)
        sweeps.append(replace(sweep, module="m", timestamp=time, current=current))
    verdict, _ = judged(sweeps)
    assert (verdict.level, verdict.statements[0].finding) == (level, "steps")


def loose(sweep):
    return replace(sweep, cell_temperature=15.0 + sweep.irradiance / 500)


@pytest.mark.parametrize(
    ("spoil", "level", "headline"),
    [
        (loose, "watch", "The temperature sensor is suspect"),
        (scaled(volts=0.92), "watch", "Low voltage, or a thermometer that reads low"),
        (scaled(volts=2 / 3), "fault", "Low voltage since"),
    ],
)
def test_lost_voltage_is_a_fault_only_if_no_thermometer_explains_it(judged, spoil, level, headline):
    verdict, _ = judged(day(0), *(day(n, spoil) for n in (1, 2, 3)))
    assert (verdict.level, verdict.headline[: len(headline)]) == (level, headline)


def test_a_stuck_sensor_is_the_benchs_trouble(judged):
    verdict, _ = judged(day(0), day(1, lambda s: replace(s, flags=("irradiance_sensor_stuck",))))
    assert verdict.headline == "The irradiance sensor is stuck since 2 Jun 2026 07:00 UTC"
    assert (verdict.level, verdict.findings, verdict.statements[0].about) == ("watch", [], "bench")


def test_a_bifacial_module_may_give_more_than_its_front(judged):
    bifacial = replace(MODEL, datasheet=replace(MODEL.datasheet, bifaciality=0.7))
    verdict, _ = judged(day(0, scaled(amps=1.12)), model=bifacial)
    assert (verdict.level, verdict.remarks) == ("ok", ())


def test_calibration_does_not_clear_a_loss_that_grew_slowly(judged):
    days = [day(3 * n, scaled(amps=1 - 0.011 * min(n, 9)), LIGHT[2:6]) for n in range(12)]
    model = calibrate_sweeps([sweep for each in days[-3:] for sweep in each], MODEL).model
    verdict, history = judged(*days, model=model)
    assert history.power_percent == pytest.approx(100, abs=0.3)
    assert verdict.level == "watch"
    assert any(s.headline.startswith("STC power has fallen by") for s in verdict.statements)
    assert any("below its datasheet" in remark.headline for remark in verdict.remarks)


def test_many_sweeps_in_weak_light_are_not_called_few(judged):
    def shaded(sweep):
        cut = np.where(sweep.voltage > 20, 0.6 * sweep.current[0], np.inf)
        return replace(sweep, current=np.minimum(sweep.current, cut))

    verdict, _ = judged(day(0), day(1, shaded, light=[150] * 8))
    assert verdict.level == "ok"
    assert "8 sweeps on 1 day" in verdict.remarks[0].detail
    assert "all of them at low irradiance" in verdict.remarks[0].detail


@pytest.mark.parametrize(("days_later", "level"), [(2, "ok"), (4, "unknown")])
def test_three_days_without_a_comparison_end_a_sound_verdict(judged, days_later, level):
    verdict, _ = judged(day(0), day(days_later, light=[20, 20]))
    assert verdict.level == level
    assert verdict.headline.startswith("No reliable comparison") == (level == "unknown")
