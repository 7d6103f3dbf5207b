from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from tracer.analysis.events import events_in
from tracer.analysis.trends import TrendInput, trend_rows, trends
from tracer.analysis.trends.degradation import degradation_rate
from tracer.analysis.trends.series import Series, regress
from tracer.physics.diode import ParamArrays
from tracer.quantities import PARAMETERS

DAY = 86400.0
YEAR = 365.25 * DAY
START = 20454 * DAY


def weathered_history(days, per_day=12, seed=0, memory=0.0, wander=0.002):
    """A module that does not age, seen through weather, seasons, noise and a wandering error."""
    rng = np.random.default_rng(seed)
    day = np.repeat(np.arange(days), per_day)
    hour = np.tile(np.linspace(8, 16, per_day) if per_day > 1 else [12.0], days)
    summer = -np.cos(2 * np.pi * day / 365.25)
    light = (850 + 150 * summer) * np.cos((hour - 12) / 4) * rng.uniform(0.6, 1, days)[day]
    heat = 12 + 10 * summer + 0.03 * light + 0.5 * (hour - 12) + rng.normal(0, 3, days)[day]
    shocks = rng.normal(0, wander * (1 - memory**2) ** 0.5, days + 300)
    error = lfilter([1], [1, -memory], shocks)[300:][day]

    def noisy(values, share):
        return values * np.exp(rng.normal(0, share, len(day)) + error)

    params = ParamArrays(
        noisy(8.2 * light / 1000 * (1 + 0.0004 * (heat - 25)), 0.003),
        noisy(1e-9 * np.exp(0.16 * (heat - 25)), 0.2),
        noisy(0.3 * (1 + 0.003 * (heat - 25)), 0.03),
        noisy(200 * 1000 / light, 0.1),
        noisy(1.5 * (heat + 273.15) / 298.15, 0.01),
    )
    power = noisy(200 * (1 + 0.02 * np.log(light / 1000) - 0.0005 * (heat - 25)), 0.004)
    return TrendInput(START + day * DAY + hour * 3600, light, heat, power, params)


def with_power(history, factor):
    return replace(history, stc_power=history.stc_power * factor)


def years_of(history):
    return (history.time - START) / YEAR


def test_weather_and_season_do_not_pass_for_ageing():
    found = trends(weathered_history(270))
    assert [trend.quantity for trend in found] == ["p_mp", *PARAMETERS]
    for trend in found:
        assert trend.rate.interval[0] < 0 < trend.rate.interval[1], trend.quantity
        assert trend.changes == ()
    assert np.std(np.log(found[2].value)) < 0.15  # I0 itself spans two decades


@pytest.mark.parametrize("per_day", [1, 12])
def test_a_rate_is_recovered(per_day):
    history = weathered_history(1100, per_day)
    power = trends(with_power(history, 0.992 ** years_of(history)))[0]
    assert power.rate.percent_per_year == pytest.approx(-0.8, abs=0.1)
    assert power.rate.interval[0] < -0.8 < power.rate.interval[1] < -0.6
    assert power.reason is None
    assert power.rate.line == pytest.approx(power.value, rel=0.03)


def test_both_intervals_allow_for_errors_that_persist():
    time, held = START + DAY * np.arange(1100), []
    for seed in range(60):
        error = lfilter([0.002], [1, -0.95], np.random.default_rng(seed).normal(size=len(time)))
        fit = regress(Series(time, error, np.zeros((len(time), 0)), 0.03, daily=True))
        held.append([e.low < 0 < e.high for e in degradation_rate(fit, [], {}).estimates.values()])
    assert np.all(np.mean(held, axis=0) >= 0.88)


@pytest.mark.parametrize(("days", "method"), [(400, "regression"), (730, "year_on_year")])
def test_year_on_year_leads_where_the_record_allows(days, method):
    rate = trends(weathered_history(days, 1))[0].rate.to_dict()
    assert rate["method"] == method
    assert rate["percent_per_year"] == rate[method]["percent_per_year"]
    assert (rate["caution"] is None) == (rate["year_on_year"] is not None) == (days == 730)


def test_the_rate_is_split_into_isc_voc_and_fill_factor():
    history = weathered_history(800, 3)
    years = years_of(history)
    parts = {"v_oc": 33 * 0.998**years, "fill_factor": 0.75 * 0.993**years}
    aged = with_power(replace(history, parts=parts), (0.996 * 0.998 * 0.993) ** years)
    rate = trends(aged)[0].rate
    assert rate.parts == pytest.approx({"i_sc": -0.4, "v_oc": -0.2, "fill_factor": -0.7}, abs=0.07)
    assert sum(rate.parts.values()) == pytest.approx(rate.percent_per_year)


@pytest.mark.parametrize("size", [0.98, 0.9])
def test_a_noted_sensor_change_is_a_known_step(size):
    history, moment = weathered_history(1100, 2), START + 500 * DAY
    stepped = with_power(history, np.where(history.time > moment, size, 1))
    power = trends(replace(stepped, sensor_changes=[moment, START - DAY, START + 9 * YEAR]))[0]
    assert power.rate.percent_per_year == pytest.approx(0, abs=0.1)
    assert (len(power.rate.steps), power.changes) == (1, ())


def test_a_slow_dip_that_recovers_is_neither_degradation_nor_a_step():
    history = weathered_history(1460, 2)
    years = years_of(history)
    power = trends(with_power(history, 1 - 0.3 * np.clip(years - 1.5, 0, 1) * (years < 2)))[0]
    assert power.changes[-1].percent > 10
    assert power.rate.steps == ()
    assert power.rate.percent_per_year == pytest.approx(0, abs=0.1)


def test_methods_that_disagree_say_so():
    history = weathered_history(1100, 1)
    rate = trends(history)[0].rate
    apart = rate.estimates | {"regression": rate.preferred._make([-2.0, -2.5, -1.5])}
    assert "disagree" in replace(rate, estimates=apart).caution
    assert replace(rate, estimates=apart).interval == (-2.0, rate.interval[1])


def test_a_longer_record_reads_the_same_sweeps_of_each_day():
    short, long = (trend_rows(np.arange(n * 600), np.arange(n * 600) // 600) for n in (30, 900))
    assert len(short) == 30 * 48
    assert short.tolist() == long[: len(short)].tolist()


@pytest.mark.parametrize(
    ("text", "events"),
    [
        ("Washed", {"cleaning"}),
        ("cleaned the modules and the pyranometer", {"cleaning"}),
        ("cleaned the pyranometer", set()),
        ("not cleaned this week", set()),
        ("sensor needs to be replaced", set()),
        ("replaced the cable", set()),
        ("New reference cell, SN 12.3", {"irradiance_sensor_change"}),
        ("sensor change", {"irradiance_sensor_change"}),
        ("temperature sensor swapped; rinsed", {"thermometer_change", "cleaning"}),
    ],
)
def test_notes_are_read_by_plain_words(text, events):
    assert events_in(text) == events


def test_a_sudden_loss_is_marked_to_the_sweep_and_is_not_ageing():
    history = weathered_history(730)
    moment = history.time[400 * 12 + 5]
    power, *others = trends(with_power(history, np.where(history.time >= moment, 0.9, 1)))
    (change,) = power.changes
    assert change.time == moment
    assert change.percent == pytest.approx(-10, abs=0.7)
    assert power.rate.percent_per_year == pytest.approx(0, abs=0.3)
    assert not any(trend.changes for trend in others)


@pytest.mark.parametrize(("sweeps", "first"), [(20, 11), (100, 55), (100, 94), (9000, 3001)])
def test_a_fault_is_found_within_one_day(sweeps, first):
    history = weathered_history(1, sweeps)
    faulty = np.arange(sweeps) >= first
    resistance = history.params.resistance_series + 0.4 * faulty
    history = replace(history, params=history.params._replace(resistance_series=resistance))
    found = {t.quantity: t for t in trends(with_power(history, 1 - 0.1 * faulty))}
    assert {name for name, trend in found.items() if trend.changes} == {"p_mp", "resistance_series"}
    (change,) = found["resistance_series"].changes
    assert change.time == history.time[first]
    assert change.after - change.before == pytest.approx(0.4, abs=0.05)
    assert found["p_mp"].rate is None
    assert "180" in found["p_mp"].reason


def test_a_fault_and_its_repair_are_two_changes():
    history = weathered_history(400)
    faulty = (years_of(history) > 0.3) & (years_of(history) < 0.4)
    power = trends(with_power(history, 1 - faulty / 3))[0]
    assert [round(change.percent, -1) for change in power.changes] == [-30, 50]
    assert power.rate.percent_per_year == pytest.approx(0, abs=0.5)


def test_dirt_that_is_washed_off_is_not_ageing():
    history = weathered_history(1100)
    power = trends(with_power(history, 1 - 0.2 * (years_of(history) % 0.3)))[0]
    assert len(power.changes) >= 8
    assert power.rate.percent_per_year == pytest.approx(0, abs=0.5)


def test_lone_bad_days_and_a_sensor_out_of_plane_are_not_changes():
    history = weathered_history(200)
    snow = np.isin((history.time - START) // DAY, [20, 90, 91, 199])
    assert trends(with_power(history, 1 - 0.6 * snow))[0].changes == ()
    week = weathered_history(7, 60)
    assert trends(with_power(week, 1 + 0.2 * (week.time % DAY / DAY - 0.5)))[0].changes == ()


def test_the_order_of_the_sweeps_does_not_matter():
    history = weathered_history(200, 4)
    columns = (history.time, history.irradiance, history.cell_temperature, history.stc_power)
    backwards = TrendInput(
        *(c[::-1] for c in columns), ParamArrays(*(p[::-1] for p in history.params))
    )
    assert trends(backwards)[0].rate.interval == trends(history)[0].rate.interval


@pytest.mark.parametrize("sweeps", [0, 1, 2, 5, 7])
def test_a_few_sweeps_give_points_and_a_reason(sweeps):
    for trend in trends(weathered_history(sweeps, 1)):
        assert (len(trend.value), trend.rate, trend.changes) == (sweeps, None, ())
        assert trend.reason


def test_unknown_and_unresolved_values_give_reasons():
    history = weathered_history(200, 2)
    params = history.params._replace(resistance_series=0.0, resistance_shunt=np.inf)
    found = trends(replace(with_power(history, np.nan), params=params))
    assert [trend.rate is None for trend in found] == [True, False, False, True, True, False]
    assert "resolve" in found[4].reason
    assert all(t.reason for t in trends(replace(history, time=history.time * np.nan)))


def test_two_visits_a_year_apart_give_no_rate():
    history = weathered_history(6)
    later = history.time + YEAR * (history.time > START + 3 * DAY)
    assert "20 days" in trends(replace(history, time=later))[0].reason
