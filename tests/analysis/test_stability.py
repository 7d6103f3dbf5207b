"""Daily efficiency, T95 and T80, from the log to the page."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import tracer
from tracer.analysis.stability import TrackingLog, stability
from tracer.history import History
from tracer.history.update import analyse_pending
from tracer.storage.db.journal import LogEntry

HOURS = np.arange(0.125, 30 * 24, 0.25)
DAYS, HOUR = HOURS // 24, HOURS % 24
SUN = np.maximum(900 * np.sin(np.pi * (HOUR - 6) / 12), 0)
SWING = 1 - 0.3 * np.exp(-np.maximum(HOUR - 6, 0) / 3)
FADING = 1 - 0.01 * (HOURS - 12) / 24  # T80 is at noon of day 20


def judged(share=FADING, sun=SUN, logged=HOURS > 0, held=HOURS > 0):
    columns = 3600 * HOURS, sun, sun * held, 0.2 * sun * SWING * share * held, HOURS * np.nan
    return stability(TrackingLog(*(column[logged] for column in columns)))


def test_t95_and_t80_count_from_the_start_of_tracking():
    found = judged()
    assert found.start / 3600 == pytest.approx(6.6, abs=0.1)
    assert (found.t95, found.t80) == pytest.approx((5 * 24 + 5.4, 20 * 24 + 5.4), abs=1)


def test_a_device_that_first_improves_is_measured_against_its_best():
    found = judged(np.interp(HOURS / 24, [0, 4, 7, 27], [0.7, 1, 1, 0.6]))
    assert found.t80 / 24 == pytest.approx(17 - 0.27, abs=0.1)


def test_two_low_days_end_no_life_and_one_high_day_sets_no_best():
    found = judged(np.select([DAYS == 3, np.isin(DAYS, (9, 10))], [1.3, 0.7], 1.0))
    assert (found.t95, found.t80) == (None, None)


SPELL = np.isin(DAYS, (2, 3, 4))


@pytest.mark.parametrize(
    ("trouble", "why"),
    [
        ({"logged": ~(SPELL & (HOUR > 10))}, "outage"),  # only the poor mornings are left
        ({"held": ~(SPELL & (HOUR > 10))}, "outage"),
        ({"sun": np.where(SPELL, SUN / 6, SUN), "share": np.where(SPELL, 0.7, FADING)}, "dull"),
    ],
)
def test_days_with_an_outage_are_missing_and_not_low(trouble, why):
    found = judged(**trouble)
    assert [(day.missing, day.power) for day in found.days[2:5]] == [(why, None)] * 3
    assert found.t80 == pytest.approx(judged().t80) and found.t95 > 4 * 24


def test_a_module_that_is_never_held_has_none():
    assert judged(held=HOURS < 0) is None


def test_the_report_gives_efficiency_on_the_named_area(tmp_path, kc200gt, make_sweep):
    path, module = tmp_path / "bench.db", tmp_path / "module.toml"
    module.write_text("area = 1.25\n" + kc200gt.read_text())
    midnight = datetime(2026, 6, 21, tzinfo=UTC)
    with History.open(path, "create") as db:
        db.set_model("roof-a", tracer.load_module(module), module)
        for day in (0, 29):
            db.add_sweep(make_sweep(1440 * day))
        analyse_pending(db)
        db.journal.log(
            [
                LogEntry(
                    "roof-a",
                    midnight + timedelta(hours=hours),
                    {"irradiance": sun, "relative_humidity": 60},
                    power=None if hours // 24 == 2 or not sun else 0.2 * sun * share,
                    energy=0.05 * sun,
                )
                for hours, sun, share in zip(HOURS, SUN, FADING, strict=True)
            ]
        )
    found = tracer.DatabaseFile(path).verdicts()[0]["stability"]
    first, _, lost = found["daily"][:3]
    assert (found["area"], found["t80_hours"]) == (1.25, pytest.approx(485.4, abs=0.5))
    assert (first["date"], first["efficiency"]) == ("2026-06-21", pytest.approx(0.16))
    assert (lost["efficiency"], lost["missing"], lost["relative_humidity"]) == (None, "outage", 60)
    tracer.DatabaseFile(path).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<b>16.0 %</b> of 1.25 m²" in page and "<b>485</b> h" in page
