from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

import tracer
from tracer.analysis.pipeline import analyse
from tracer.analysis.screening import misdated
from tracer.analysis.screening.sensors import STUCK_IRRADIANCE, STUCK_TEMPERATURE, check_sensors
from tracer.analysis.screening.series import SensorSeries
from tracer.storage.curves import read_curves

NOW = datetime(2026, 12, 1, tzinfo=UTC).timestamp()
DAY, YEAR = 86_400, 365 * 86_400
HOURS = np.linspace(-5, 5, 61)
SUN = 950 * np.cos(HOURS / 12 * np.pi) + np.random.default_rng(0).normal(0, 3, 61)
WARMTH = 18 + HOURS / 2 + 0.03 * SUN
STEADY = np.ones(61)


def flagged(light, heat, read_light=None, read_heat=None, amps=1.0, volts=1.0, air=np.nan):
    """The rows of each flag, for a module under `light` and `heat`, and what the sensors read."""
    i_sc = 8.2e-3 * light * (1 + 4e-4 * (heat - 25)) * amps
    v_oc = (32.9 - 0.123 * (heat - 25) + 1.8 * np.log(i_sc / 8.2)) * volts
    read = (light if read_light is None else read_light, heat if read_heat is None else read_heat)
    implied, each = heat + 32.9 * (1 - volts) / 0.123, np.ones(len(i_sc))
    series = SensorSeries(600 * each.cumsum(), *read, air * each, i_sc, v_oc, implied, 8.2 * each)
    masks = check_sensors(series, range(len(i_sc)))[1]
    return [np.flatnonzero(mask).tolist() for mask in masks.values()]


def flags_of(*given, **more):
    *stuck, suspect = flagged(*given, **more)
    assert not suspect
    return stuck


def held(values, first, end, at=None):
    values = values.copy()
    values[first:end] = values[first] if at is None else at
    return values


def test_a_frozen_sensor_is_flagged_from_its_first_repeat_to_its_last():
    assert flags_of(SUN, WARMTH, held(SUN, 30, 37)) == [list(range(30, 37)), []]
    assert flags_of(SUN, WARMTH, None, held(WARMTH, 12, 19)) == [[], list(range(12, 19))]


def test_a_sensor_that_has_stuck_before_is_recognised_as_soon():
    read = held(held(SUN, 5, 30), 45, 49)[:49]
    assert flags_of(SUN[:49], WARMTH[:49], read) == [[*range(5, 30), *range(45, 49)], []]


@pytest.mark.parametrize("value", [0.0, 800.0, 812.3])
@pytest.mark.parametrize("noise", [0, 0.3])
def test_a_pyranometer_that_never_worked_is_flagged(value, noise):
    read = value + np.random.default_rng(1).uniform(-noise, noise, 61)
    assert flags_of(SUN, WARMTH, read) == [list(range(61)), []]


def test_a_logger_that_froze_altogether_is_flagged():
    assert flags_of(SUN, WARMTH, 812.3 * STEADY, 41.3 * STEADY) == [list(range(61))] * 2


@pytest.mark.parametrize(("watts", "kelvin"), [(1, 0.1), (10, 1), (39.1, 2), (100, 5)])
def test_coarse_sensors_are_not_stuck(watts, kelvin):
    read = (np.round(SUN / watts) * watts, np.round(WARMTH / kelvin) * kelvin)
    assert flags_of(SUN, WARMTH, *read) == [[], []]


def test_a_cold_dawn_is_no_stuck_thermometer():
    dawn, read = np.append(SUN, np.linspace(6, 55, 12)), np.append(WARMTH, [2.71] * 12)
    shunted = np.minimum(1, 0.85 + dawn / 400)
    assert flags_of(dawn, np.append(WARMTH, [2.7] * 12), None, read, volts=shunted) == [[], []]


def test_a_thermometer_that_hangs_in_the_air_is_suspect():
    air = 18 + HOURS / 2
    _, stuck, suspect = flagged(SUN, WARMTH, None, air + 0.003 * SUN)
    assert (suspect[0], suspect + stuck) == (0, list(range(61)))
    assert flagged(SUN, air + 0.01 * SUN)[2] == []  # in a gale
    assert flagged(SUN, WARMTH, volts=held(STEADY, 25, 61, 0.92))[2] == []  # a fault of the module


def test_a_reading_too_cold_for_the_sun_is_suspect_unless_voc_agrees():
    sunny = np.flatnonzero(SUN > 700).tolist()
    assert flagged(SUN, WARMTH, None, WARMTH - 70)[2] == sunny
    assert flagged(SUN, WARMTH, None, WARMTH - 30, air=18 + HOURS / 2)[2] == sunny
    assert flagged(SUN, WARMTH - 70)[2] == []


def test_a_laboratory_is_not_stuck():
    lamp, oven, lot = 1000 * STEADY, 25 * STEADY, np.random.default_rng(2).uniform
    assert flags_of(lamp, oven) == [[], []]
    assert flags_of(SUN, oven) == [[], []]
    assert flags_of(lamp, WARMTH) == [[], []]
    assert flags_of(lamp, oven, amps=np.linspace(1, 0.5, 61)) == [[], []]  # gathering dirt
    assert flags_of(lamp, oven, volts=np.linspace(1, 0.8, 61)) == [[], []]
    assert flags_of(SUN, oven, volts=held(STEADY, 20, 40, 2 / 3)) == [[], []]  # a shorted diode
    assert flags_of(lamp, oven, amps=lot(0.5, 1, 61), volts=lot(0.9, 1, 61)) == [[], []]


@pytest.mark.parametrize("name", ["cocoa", "clear-day"])
def test_public_sets_raise_no_alarm_until_a_sensor_is_frozen(public_data, name):
    sweeps = list(read_curves(public_data / "outdoor" / f"{name}.csv.gz"))[:140]
    sweeps[100:120] = [replace(s, irradiance=sweeps[100].irradiance) for s in sweeps[100:120]]
    records = analyse(sweeps, tracer.load_module(public_data / "outdoor" / f"{name}.toml"))
    marks = {STUCK_IRRADIANCE, STUCK_TEMPERATURE, "impossible_time"}
    found = {k: marks & set(r.flags) for k, r in enumerate(records) if marks & set(r.flags)}
    assert found == {k: {STUCK_IRRADIANCE} for k in range(100, 120)}


def test_the_module_is_not_blamed_unless_the_user_stated_the_value(make_sweep, kc200gt):
    sweeps = [make_sweep(7 * n, irradiance=None) for n in range(40)]
    sweeps = [replace(s, irradiance=900.0 - 7 * min(n, 25)) for n, s in enumerate(sweeps)]
    records = analyse(sweeps, tracer.load_module(kc200gt))
    assert [r.good for r in records] == [True] * 25 + [False] * 15
    assert (records[-1].findings, records[-1].irradiance) == ((), None)
    stated = [replace(s, setup={"given": ["irradiance"]}) for s in sweeps]
    assert all(record.good for record in analyse(stated))


def week(**offsets):
    times = NOW - 3 * YEAR + 3600.0 * np.arange(168)
    for rows, offset in offsets.values():
        times[rows] += offset
    return times


@pytest.mark.parametrize("source", [None, "a.csv"])
@pytest.mark.parametrize(
    ("rows", "offset"),
    [
        (np.s_[50:53], YEAR),
        (np.s_[50:53], -YEAR),
        (np.s_[165:], 4 * YEAR),
        (np.s_[:9], -(NOW - 3 * YEAR)),
        (np.s_[:9], 946_684_800 - (NOW - 3 * YEAR)),
        (np.s_[160:], -(NOW - 3 * YEAR)),
    ],
)
def test_impossible_times(source, rows, offset):
    wrong = misdated(week(a=(rows, offset)), [source] * 168, NOW)
    assert np.flatnonzero(wrong).tolist() == np.arange(168)[rows].tolist()


def test_the_order_of_a_benchs_own_sweeps_shows_more():
    times = week(a=(np.s_[:3], YEAR), b=(np.s_[20:120], 9 * DAY), c=(np.s_[160:], -YEAR))
    wrong = [*range(3), *range(20, 120), *range(160, 168)]
    assert np.flatnonzero(misdated(times, [None] * 168, NOW)).tolist() == wrong


def test_times_that_are_merely_unusual_pass():
    def passes(times, source="a.csv", now=NOW):
        return not misdated(times, [source] * len(times), now).any()

    assert passes(week(a=(np.s_[100:], YEAR)), None)  # a long pause
    assert passes(week(a=(np.s_[100:], -7200)), None)
    assert passes(week() + 3 * YEAR - DAY, None)  # a simulation that runs past today
    assert passes(week() + 9 * YEAR, None) and not passes(week() + 9 * YEAR)
    assert passes(week(), now=1000.0)
    assert passes(week()[::-1]) and passes(np.random.default_rng(0).permutation(week()))
    assert passes(week(a=(np.s_[100:], -YEAR)))  # two campaigns in one file
    assert passes([None, datetime(1986, 1, 1, tzinfo=UTC).timestamp()])
    assert passes([946_684_800 + 9 * DAY * n for n in range(300)])  # a record from 2000 on
