from datetime import UTC, datetime, timedelta

import pytest

from tracer.history import History
from tracer.history.verdicts import verdict_of
from tracer.report.summary import summarise
from tracer.report.tables import breakdown
from tracer.storage.db.database import Database
from tracer.storage.db.selection import ALL, select


@pytest.fixture
def path(tmp_path):
    return tmp_path / "bench.db"


def judged(path, period=ALL, **options):
    with History.open(path) as db:
        found = summarise(db, "roof", period, UTC, **options)
    return found, found.verdict


def test_a_new_fault_is_named_dated_drawn_and_costed(store, path):
    found, verdict = judged(store(path, [None] * 244 + ["series"] * 4), dots=30)
    assert (verdict.level, verdict.findings) == ("fault", ["series_resistance"])
    assert verdict.headline == "High series resistance since 21 Jun 2026 10:00 UTC"
    assert verdict.statements[0].since == datetime(2026, 6, 21, 10, tzinfo=UTC)
    assert found.shown[1].findings
    assert found.line.faulty[found.dots.rows].any()
    assert 85 < found.power_percent < 89
    now = breakdown(found.recent)
    assert max(now.losses, key=lambda loss: loss.watts).cause == "series"
    assert 100 * now.measured / now.expected == pytest.approx(found.power_percent)
    assert judged(path, select(until="2026-06-21"))[1].level == "ok"


def test_a_database_gives_the_verdict_in_one_call_and_in_the_sites_zone(store, path):
    store(path, [None] * 12 + ["series"] * 4, setup={"timezone": "Europe/Madrid"})
    with History.open(path) as db:
        assert (
            verdict_of(db, "roof").headline == "High series resistance since 2 Jun 2026 08:00 CEST"
        )
        assert verdict_of(db, "never swept").level == "unknown"


def test_one_odd_sweep_is_only_a_remark(store, path):
    found, verdict = judged(store(path, [None] * 18 + ["shade"]))
    assert (verdict.level, verdict.headline) == ("ok", "Gives 100.0 % of the expected power")
    assert [remark.headline for remark in verdict.remarks] == ["Steps in the curve"]
    assert not found.shown[1].findings


def test_a_mended_fault_is_remembered(store, path):
    _, verdict = judged(store(path, ["shunt"] * 24 + [None] * 48))
    assert verdict.level == "ok"
    assert [remark.headline for remark in verdict.remarks] == ["Low shunt resistance, now gone"]


def test_daily_shade_is_given_with_its_hours(store, path):
    _, verdict = judged(store(path, ([None] * 2 + ["shade"] * 3 + [None] * 7) * 3))
    assert (verdict.level, verdict.headline) == ("watch", "Shade between 08:00 and 10:00 UTC")
    assert "9 sweeps on 3 days" in verdict.statements[0].detail


def test_a_fault_from_the_first_sweep_may_be_older_or_the_datasheets(store, path):
    point = judged(store(path, ["series"] * 12))[1].statements[0]
    assert "may be older" in point.detail
    assert "tracer calibrate" in point.check


def test_a_fault_without_times_has_no_date(store, path):
    point = judged(store(path, ["series"] * 12, timestamp=None))[1].statements[0]
    assert (point.level, point.headline, point.since) == ("fault", "High series resistance", None)


def test_a_dirty_pyranometer_is_not_the_modules_fault(store, path):
    _, verdict = judged(store(path, [None] * 12 + ["bright"] * 12))
    assert (verdict.level, verdict.findings) == ("watch", [])
    assert verdict.headline == "Module and sensors disagree since 2 Jun 2026 08:00 UTC"


def test_a_sudden_loss_too_small_for_a_finding_calls_for_a_check(store, path):
    _, verdict = judged(store(path, [None] * 36 + ["weak"] * 24))
    assert verdict.level == "watch"
    assert verdict.headline.startswith("STC power fell by 4.")
    assert verdict.statements[0].since == datetime(2026, 6, 4, 7, tzinfo=UTC)


def test_many_small_losses_call_for_a_check(store, path):
    _, verdict = judged(store(path, ["tired"] * 12))
    assert (verdict.level, verdict.headline) == ("watch", "Gives 93.8 % of the expected power")


@pytest.mark.parametrize(
    ("count", "changes", "headline"),
    [
        (0, {}, "No sweeps"),
        (6, {"with_model": False}, "No module file to compare with"),
        (6, {"flags": ("unsettled",)}, "No reliable sweep"),
    ],
)
def test_no_verdict_is_given_without_grounds(store, path, count, changes, headline):
    _, verdict = judged(store(path, [None] * count, **changes))
    assert (verdict.level, verdict.headline) == ("unknown", headline)


@pytest.mark.parametrize("missing", [["irradiance"], ["irradiance", "cell_temperature"]])
def test_without_sensors_the_shape_is_judged(store, path, missing):
    _, verdict = judged(store(path, [None] * 12, **dict.fromkeys(missing)))
    assert (verdict.level, verdict.headline) == ("ok", "The curve's shape is sound")
    _, verdict = judged(store(path, ["series"] * 12, first=12, **dict.fromkeys(missing)))
    assert (verdict.level, verdict.findings) == ("fault", ["series_resistance"])
    assert "that the curve implies" in verdict.statements[0].detail


def test_an_old_clean_record_does_not_vouch_for_a_blind_bench(store, path):
    store(path, [None] * 12)
    _, verdict = judged(store(path, [None] * 24, first=12, flags=("hysteresis",)))
    assert verdict.level == "unknown"
    assert verdict.headline == "No reliable comparison since 1 Jun 2026 17:00 UTC"
    assert "directions disagree" in verdict.statements[0].detail


def test_a_module_that_has_gone_dead_is_not_called_sound(store, path):
    morning = datetime(2026, 6, 2, 6, tzinfo=UTC)
    with Database.open(store(path, [None] * 12), "write") as db:
        db.journal.skip("roof", morning, "disconnected", count=12)
        db.journal.skip("roof", morning + timedelta(hours=12), "night", count=12)
    _, verdict = judged(path)
    assert (verdict.level, verdict.headline) == ("watch", "Not measured since 2 Jun 2026 06:00 UTC")
    assert judged(store(path, [None], first=24))[1].level == "ok"


def test_results_that_are_missing_or_out_of_date_are_pointed_out(store, path):
    store(path, [None] * 3, with_model=False)
    with Database.open(store(path, []), "write") as db:
        db.add_sweep(db.sweep(1))
    _, verdict = judged(path)
    assert verdict.headline == "Not yet compared with its module file"
    assert [remark.headline for remark in verdict.remarks] == [
        "1 sweep not yet analysed",
        "3 sweeps analysed without the present module file",
    ]
