from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest

import tracer
from tracer.analysis.comparison import compare_modules
from tracer.analysis.comparison.pairs import Readings, Specimen, nearest
from tracer.quantities import DAY, HOUR, YEAR

START = 20454 * DAY


@pytest.fixture(scope="module")
def specimen(kc200gt):
    """Makes a module that is swept hourly from 9 to 15, and gives `share(days)` of its current."""
    model = tracer.load_module(kc200gt)

    def make(days, share=lambda day: 1.0, *, lag=0.0, warmer=0.0, size=1, reads=None, **keys):
        time = (START + np.arange(days)[:, None] * DAY + np.arange(9, 16) * HOUR).ravel()
        g, day = 950 * np.cos((time % DAY / HOUR - 12) / 4), (time - START) / DAY
        noise = np.random.default_rng([int(lag), size]).normal(1, 0.001, len(g))
        temperature = 15 + 0.03 * g + warmer * np.sin(day)
        i_sc, v_oc, _, _, p_mp = model.at_many(g * share(day) * noise, temperature).key_points()
        reading = g * (np.nan if reads is None else reads(day))
        sweeps = Readings(time + lag, size * i_sc, v_oc, size * p_mp, reading, temperature)
        own = replace(model, datasheet=model.datasheet.wired(1, size))
        return Specimen("module", own, sweeps, **keys)

    return make


def sawtooth(day):
    return 1 - 0.002 * (day % 40)


def column(found, name):
    return np.array([getattr(day, name) for day in found.daily])


def test_each_time_has_at_most_one_partner():
    rows, partners = nearest(np.array([0.0, 9, 10, 500]), np.array([1.0, 10.2, 100]), 60)
    assert (rows.tolist(), partners.tolist()) == ([0, 2], [0, 1])


def test_the_gain_is_per_kilowatt_and_its_interval_holds_both_ratings(specimen):
    module, control = specimen(40, lambda day: 1.08, size=2, lag=20), specimen(40)
    found = compare_modules(module, control)
    assert found.gain_percent == pytest.approx(8.4, abs=0.5)
    assert found.gain_high - found.gain_percent == pytest.approx(1.084 * 3 * 2**0.5, abs=0.1)
    assert compare_modules(module, control, power_uncertainty=0).gain.half_width < 0.1
    assert [part.label for part in found.gain.by_month] == ["2026-01", "2026-02"]
    assert [part.label for part in found.gain.by_irradiance] == ["600-800", "800-1000"]


def test_an_outage_counts_for_neither(specimen):
    module = specimen(40, lag=20)
    module = replace(module, sweeps=module.sweeps.at(np.r_[:70, 140:280]))
    found = compare_modules(module, specimen(40))
    assert found.gain_percent == pytest.approx(0, abs=0.05)
    assert (found.gain.covered_percent, len(found.daily)) == (pytest.approx(75, abs=0.5), 30)


def test_each_module_is_corrected_by_its_own_temperature(specimen):
    found = compare_modules(specimen(20, warmer=6, lag=20), specimen(20))
    assert column(found, "p_mp_ratio") == pytest.approx(1, abs=0.004)  # 2.7 % if it were not


def test_a_failed_thermometer_does_not_pass_for_soiling(specimen):
    module = specimen(20, lag=20)
    module.sweeps.temperature[-21:] = 0.0
    module.sweeps.temperature[:14] = np.nan
    assert column(compare_modules(module, specimen(20)), "p_mp_ratio") == pytest.approx(
        1, abs=0.003
    )


def test_a_cloud_between_two_sweeps_is_left_out_with_no_sensor(specimen):
    module = specimen(10, lambda day: np.where(np.arange(70) % 7 == 3, 0.6, 1), lag=30)
    found = compare_modules(module, specimen(10))
    assert (found.pairs, found.pairs_left_out) == (60, 10)
    assert found.gain_percent == pytest.approx(0, abs=0.1)


def test_a_day_of_clouded_pairs_has_no_ratio(specimen):
    clouded = np.ones(70)
    clouded[21:28] = np.linspace(0.6, 0.9, 7)  # each is the median of its neighbours
    found = compare_modules(specimen(10, lambda day: clouded, lag=30), specimen(10))
    assert column(found, "i_sc_ratio") == pytest.approx(np.ones(9), abs=0.003)


def test_soiling_and_degradation_are_told_apart_and_a_drifting_sensor_is_named(specimen):
    def share(day):
        rinsed = 0.015 * ((day > 95) & (day < 120))  # light rain, which is no full cleaning
        return (sawtooth(day) + rinsed) * 0.99 ** (day * DAY / YEAR)

    control = specimen(730, reads=lambda day: 0.995 ** (day * DAY / YEAR))
    found = compare_modules(specimen(730, share, lag=20), control)
    noon = np.arange(730) + 0.5
    truth = share(noon) / 0.99 ** (noon * DAY / YEAR)
    assert column(found, "i_sc_soiling_ratio") == pytest.approx(truth, abs=0.003)
    assert np.flatnonzero(column(found, "cleaned")).tolist() == sorted([95, *range(40, 730, 40)])
    soiling = found.history.soiling["i_sc"]
    assert soiling.percent_per_day == pytest.approx(-0.2, abs=0.005)
    assert soiling.loss_percent == pytest.approx(100 * (1 - truth.mean()), abs=0.1)
    assert found.degradation.percent_per_year == pytest.approx(-1.03, abs=0.1)
    assert found.degradation.parts["i_sc"] == pytest.approx(-1, abs=0.1)
    assert found.history.sensor_drift.percent_per_year == pytest.approx(0.5, abs=0.05)
    assert "sensor is probably drifting" in found.remarks[0]


def test_soiling_that_is_never_washed_off_is_soiling_and_spoils_the_rate(specimen):
    module = specimen(240, lambda day: 1 - 0.0005 * day + 0.01 * (day // 50), lag=20)
    found = compare_modules(module, specimen(240))
    assert found.daily[-1].i_sc_soiling_ratio == pytest.approx(0.92, abs=0.003)
    assert "includes soiling" in found.remarks[0]


def test_soiling_by_pmp_follows_a_lasting_loss_and_not_one_days_thermometer(specimen):
    module = specimen(40, lag=20)
    module.sweeps.p_mp[7 * 30 :] *= 0.97  # as from a band of dirt along the frame
    module.sweeps.temperature[70:77] += 3
    ratio = column(compare_modules(module, specimen(40)), "p_mp_soiling_ratio")
    assert ratio[[10, 28, 31]] == pytest.approx([1, 1, 0.97], abs=0.006)


@pytest.mark.parametrize("loss", [0.0, 0.1])
def test_a_fault_in_the_soiling_ratio_by_pmp_is_remarked_on(specimen, loss):
    module = specimen(40, lag=20)
    module.sweeps.p_mp[7 * 30 :] *= 1 - loss
    assert ("or a fault" in " ".join(compare_modules(module, specimen(40)).remarks)) == bool(loss)


@pytest.mark.parametrize("onset", [10, 25])
def test_a_fault_moves_no_soiling_ratio_before_it(specimen, onset):
    module = specimen(30, lambda day: 1 - 0.002 * (day % 15), lag=20, cleanings=[START + 15 * DAY])
    module.sweeps.p_mp[7 * onset :] *= 0.88
    found = compare_modules(module, specimen(30))
    excess = column(found, "p_mp_soiling_ratio") / column(found, "i_sc_soiling_ratio")
    assert excess[[0, 5, -1]] == pytest.approx([1, 1, 0.88], abs=0.004)


def test_a_note_gives_a_cleaning_too_slight_to_show(specimen):
    module = specimen(30, lambda day: 1 - 0.0001 * (day % 15), lag=20)
    assert compare_modules(module, specimen(30)).cleanings == []
    noted = replace(module, cleanings=[START + 15 * DAY])
    assert compare_modules(noted, specimen(30)).cleanings == ["2026-01-16"]


def test_the_ratios_are_one_over_the_baseline(specimen):
    pair = specimen(30, sawtooth, lag=20), specimen(30)
    assert column(compare_modules(*pair), "i_sc_ratio")[:7].mean() == pytest.approx(1, abs=5e-4)
    later = compare_modules(*pair, UTC, (START + 20 * DAY, START + 21 * DAY))
    assert later.daily[20].p_mp_ratio == pytest.approx(1, abs=5e-4)
    with pytest.raises(tracer.InputError, match="Choose one within 1 Jan 2026"):
        compare_modules(*pair, UTC, (0, DAY))


@pytest.mark.parametrize("sweeps", [0, 1, 2, 8, 50])
@pytest.mark.parametrize("bare", [False, True])
def test_little_data_gives_what_it_can(specimen, sweeps, bare):
    module = specimen(8, lag=20)
    module = replace(module, sweeps=module.sweeps.at(np.arange(sweeps)))
    found = compare_modules(replace(module, model=None) if bare else module, specimen(8)).to_dict()
    assert (found["pairs"], len(found["daily"])) == (sweeps, -(-sweeps // 7))
    assert (found["gain_percent"] is None) == (bare or not sweeps)
    assert found["degradation"] is None
    assert found["degradation_reason"] and found["remarks"]
