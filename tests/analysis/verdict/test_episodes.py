"""Long records, given as outlines so that nothing has to be fitted."""

from datetime import UTC

import numpy as np
import pytest

from tests.analysis.simulated_modules import datasheet_model
from tracer.analysis.selection import even_sample
from tracer.analysis.verdict.current import current_level
from tracer.analysis.verdict.episodes import episodes
from tracer.analysis.verdict.timeline import timeline_of

A_DAY = 48


def light(days):
    return np.tile(1000 * np.sin(np.pi * (np.arange(A_DAY) + 0.5) / A_DAY), days)


def row(id, time, irradiance=None, flags="", findings=""):
    return id, time, irradiance, 40.0, 1.0, 1, 1.0, "ok", flags, findings, 1, 0, 0


def episode(hits, irradiance=None, code="series_resistance", flags=None, timed=True):
    n = len(hits)
    irradiance = np.full(n, 900.0) if irradiance is None else irradiance
    times = [k // A_DAY * 86400 + k % A_DAY * 900 if timed else None for k in range(n)]
    outline = [
        row(k, times[k], irradiance[k], flags[k] if flags else "", code * bool(hit))
        for k, hit in enumerate(hits)
    ]
    (found,) = episodes(timeline_of(outline, UTC))
    return found


def marks(text):
    return [letter == "x" for letter in text]


@pytest.mark.parametrize(
    ("pattern", "state", "first"),
    [
        ("." * 17_000 + "xxx", "present", 17_000),
        ("." * 50 + "x" + "." * 20 + "xxx.xxxx.", "present", 71),
        ("." * 500 + "x", "stray", 500),
        ("." * 500 + "xx", "suspected", 500),
        ("x", "suspected", 0),
        ("x" * 200 + "." * 10, "intermittent", 0),
        ("x" * 200 + "." * 200, "over", 0),
        ("x" * 200 + "." * 200 + "x" * 5, "present", 400),
        ("x" * 200 + "." * 20 + "x" * 5, "present", 220),
        ("x........." * 30, "intermittent", 200),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_the_state_and_start_of_a_finding(pattern, state, first):
    found = episode(marks(pattern))
    assert (found.state, found.rows[0]) == (state, first)


def test_chance_findings_on_one_sweep_in_a_hundred_condemn_nothing():
    rng = np.random.default_rng(0)
    states = [episode(rng.random(2000) < 0.01).state for _ in range(60)]
    assert set(states) == {"stray"}


def test_dull_days_do_not_clear_a_fault_that_needs_light():
    irradiance = np.concatenate([light(4), light(5) / 4])
    hits = (irradiance > 450) & (np.arange(len(irradiance)) >= 2 * A_DAY)
    found = episode(hits, irradiance)
    assert (found.state, found.rows[0], found.clear_since) == ("present", hits.argmax(), 0)


def test_noon_does_not_clear_a_shunt_that_shows_in_fair_sun():
    irradiance = light(3)[: -A_DAY // 2]
    assert episode(irradiance < 600, irradiance, "shunt").state == "present"


@pytest.mark.parametrize("late", [300, 450])
def test_a_few_late_sweeps_with_a_shunt_do_not_outweigh_months_of_sun(late):
    hits = np.arange(100 * A_DAY) % (18 * A_DAY) == 17 * A_DAY
    assert episode(hits, np.where(hits, late, 900), "shunt").state == "stray"


def test_doubtful_sweeps_do_not_clear_a_fault():
    flags = [""] * 10 + ["unsettled"] * 300
    assert episode(marks("x" * 10 + "." * 300), flags=flags).state == "present"


def test_shade_at_one_hour_of_each_day_is_one_episode():
    found = episode(marks(("." * 8 + "xxxx" + "." * 36) * 20), light(20), "steps")
    assert (found.state, len(found.rows)) == ("recurring", 80)


def test_sweeps_without_times_are_judged_as_a_whole():
    assert episode(marks("x" * 60 + "." * 40), timed=False).state == "present"
    assert episode(marks("x" * 20 + "." * 200), timed=False).state == "intermittent"


def test_sweeps_stored_out_of_order_are_put_in_time_order():
    outline = [row(k, t) for k, t in enumerate([9, None, 3, 5])]
    assert timeline_of(outline, UTC).id.tolist() == [1, 2, 3, 0]


def test_a_sample_does_not_fall_in_step_with_the_day():
    rows = even_sample(np.arange(144 * 600), 600)
    assert (len(rows), np.diff(rows).max() < 2 * 144) == (600, True)
    assert len(set(rows % 144)) > 130


def states(findings, irradiance, temperature=40.0, start=0, share=1.0, flags=""):
    """The state of each episode, for sweeps a quarter of an hour apart."""
    heat = np.broadcast_to(temperature, len(findings))
    shares = np.broadcast_to(share, len(findings))
    assessed = ((shares[k], "ok", flags, codes, 1, 0, 0) for k, codes in enumerate(findings))
    outline = [
        (
            k,
            start + k // A_DAY * 86400 + k % A_DAY * 900,
            irradiance[k],
            heat[k],
            shares[k],
            1,
            *rest,
        )
        for k, rest in enumerate(assessed)
    ]
    line = timeline_of(outline, UTC)
    return [(e.code, e.state) for e in episodes(line, current_level(line, datasheet_model()))]


@pytest.mark.parametrize("code", ["steps", "low_current", "round_knee"])
def test_dusk_decides_nothing(code):
    assert states([""] * 45 + [code] * 3, light(1)) == [(code, "stray")]


@pytest.mark.parametrize("start", [6 * 3600, 19 * 3600], ids=["Greenwich", "across midnight UTC"])
def test_shade_that_is_there_now_is_known_by_its_hour(start):
    day = [""] * 16 + ["steps"] * 6 + [""] * 26
    assert states((day * 3)[:-26], light(3), start=start) == [("steps", "recurring")]
    cracked = day * 3 + ["steps"] * 30
    assert states(cracked, light(4), start=start) == [("steps", "present")]
    assert states(day * 3 + [""] * 5 * A_DAY, light(8), start=start) == [("steps", "over")]


def test_steps_are_snow_only_while_the_module_is_cold():
    findings = [""] * A_DAY + ["steps"] * 24
    assert states(findings, light(2), temperature=1) == [("snow", "present")]
    assert states(findings, light(2), temperature=light(2)[:72] / 30) == [("steps", "present")]


@pytest.mark.parametrize(
    ("code", "finding", "flags"), [("steps", "steps", ""), ("low_current", "", "snow_suspected")]
)
@pytest.mark.parametrize(
    ("daily", "is_snow"),
    [
        ([0.7] * 4, True),
        ([0.7] * 5, False),
        ([0.5, 0.55, 0.7, 0.45, 0.6, 0.8], True),
        ([0.05] * 20, True),
    ],
    ids=["too soon", "dirt or damage", "changing", "buried"],
)
def test_a_loss_that_stays_the_same_through_frost_is_no_snow(code, finding, flags, daily, is_snow):
    share = np.repeat(daily, A_DAY)
    found = states([finding] * len(share), light(len(daily)), -8, share=share, flags=flags)
    assert found == [("snow" if is_snow else code, "present")]


def test_there_is_no_snow_without_frost():
    found = states([""] * A_DAY, light(1), temperature=7, share=0.7, flags="snow_suspected")
    assert found == [("low_current", "present")]


def test_a_suspicion_lapses_when_days_of_sun_do_not_bear_it_out():
    irradiance = np.append([650.0] * 2, np.full(6 * A_DAY, 550.0))
    findings = ["round_knee"] * 2 + [""] * 6 * A_DAY
    assert states(findings[: 2 * A_DAY], irradiance) == [("round_knee", "suspected")]
    assert states(findings, irradiance) == [("round_knee", "stray")]


def test_excluded_and_mistimed_sweeps_have_no_row():
    flags = ["", "excluded", "impossible_time", "excluded"]
    line = timeline_of([row(k, k, flags=flag) for k, flag in enumerate(flags)], UTC)
    assert (line.id.tolist(), line.left_out) == ([0], {"excluded": 2, "impossible_time": 1})


def test_shade_on_every_frosty_morning_is_shade():
    findings = ([""] * 8 + ["steps"] * 4 + [""] * 36) * 8
    assert states(findings, light(8), temperature=light(8) / 80) == [("steps", "recurring")]
