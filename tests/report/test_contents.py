"""The figures on the pages: their values, their signs, and what they are said to be."""

import json
import math
import re
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from html import unescape
from zoneinfo import ZoneInfo

import pytest

from tracer.history import History
from tracer.report import evidence
from tracer.report.charts import log_charts, module_charts
from tracer.report.summary import summarise
from tracer.storage.db.database import Database
from tracer.storage.db.journal import LogEntry
from tracer.storage.db.selection import ALL

START = datetime(2026, 6, 1, 6, tzinfo=UTC)


def words(response):
    assert response.status_code == 200
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", response.text)).split())


def studied(path, zone=UTC):
    with History.open(path) as db:
        summary = summarise(db, "roof", ALL, zone)
        return summary, evidence.gather(db, summary)


def test_one_sweep_has_one_measure_and_positive_losses(client_of, bench_db):
    client = client_of(bench_db)
    record, page = client.get("/api/sweeps/18").json, words(client.get("/sweeps/18"))
    measured, expected = record["measured"], record["expected"]
    share, lost = record["performance_percent"], record["losses"]["series"]
    assert f"Pmp (W) {measured['p_mp']:.1f} {expected['p_mp']:.1f} {share:.1f}" in page
    assert lost > 15 and f"Series loss {lost:.1f} {100 * lost / expected['p_mp']:.1f}" in page
    assert f"Fill factor (%) {100 * record['fill_factor']:.1f}" in page
    assert "Error" not in page and "A steady drift of irradiance" in page


def test_a_mean_says_that_it_is_one(client_of, bench_db):
    page = words(client_of(bench_db).get("/"))
    assert re.search(
        r"Over the last \d+ bright sweeps, .*? Performance 8\d\.\d % of expected", page
    )
    assert "The latest sweep Sweep 38 ·" in page and "Latest power" not in page


def test_after_dusk_the_last_bright_sweep_leads_and_none_is_weak_at_stc(
    client_of, store, empty_db, run_cli, kc200gt, tmp_path
):
    client = client_of(store(empty_db, [None] * 12))  # the last is at 391 W/m²
    run_cli("exclude", empty_db, "--sweep", 11, "--why", "a ladder")
    assert "The latest bright sweep Sweep 10 · 1 Jun 2026 15:00" in words(client.get("/"))
    assert "At STC" in words(client.get("/sweeps/10"))
    weak = f"{client.get('/api/sweeps/12').json['stc']['p_mp']:.1f}"
    (tmp_path / "dusk.csv").write_bytes(client.get("/export.csv?table=points&sweep=12").data)
    fitted = run_cli("fit", tmp_path / "dusk.csv", "--module", kc200gt).stdout
    for text in (words(client.get("/sweeps/12")), words(client.get("/curves?sweeps=12")), fitted):
        assert "Below 400 W/m² no STC values" in text and "At STC" not in text and weak not in text
    assert "tracer_stc_power_watts{" not in client.get("/metrics").text
    dusk = words(client.get("/module?module=roof&since=2026-06-01T17:00"))
    assert "Photocurrent (A)" in dusk and "STC power (W)" not in dusk
    store(empty_db, [None], first=12 * 9)
    assert "The latest sweep Sweep 13 ·" in words(client.get("/"))


def test_older_results_get_their_ratios_too(client_of, store, empty_db):
    client = client_of(store(empty_db, ["series"]))
    record = client.get("/api/sweeps/1").json
    with Database.open(empty_db, "write") as db:
        model = db.model("roof")
        db.set_model("roof", replace(model, datasheet=replace(model.datasheet, area=1.4)))
    with closing(sqlite3.connect(empty_db)) as sql, sql:
        unset = ("fill_factor", "performance_percent", "effective_irradiance")
        sql.execute(f"UPDATE results SET {', '.join(f'{name} = NULL' for name in unset)}")
    i_sc, v_oc, _, _, p_mp = record["measured"].values()
    efficiency = 100 * p_mp / 1.4 / record["irradiance"]
    ratios = (
        f"{100 * record['fill_factor']:.1f} {efficiency:.1f} {record['performance_percent']:.1f}"
    )
    assert f"{i_sc:.3f} {v_oc:.2f} {p_mp:.2f} {ratios}" in words(client.get("/sweeps"))


def test_energy_is_summed_by_local_day_and_a_wrong_clock_is_left_out(client_of, store, empty_db):
    store(empty_db, [None] * 12, setup={"timezone": "Asia/Tokyo"})
    times = [datetime(1970, 1, 1, tzinfo=UTC), *(START + timedelta(minutes=m) for m in range(720))]
    with Database.open(empty_db, "write") as db:
        db.journal.log([LogEntry("roof", t, {"irradiance": 750.0}, 24, 5, 120, 2) for t in times])
    summary, more = studied(empty_db, ZoneInfo("Asia/Tokyo"))  # where 15:00 UTC is midnight
    assert more.days.energy.tolist() == [9 * 120, 3 * 120]
    assert more.days.irradiation == pytest.approx([9 * 750, 3 * 750])
    assert summary.production.performance_ratio(200) == pytest.approx(80)
    assert log_charts.power(summary, more).x.low > START.timestamp() - 3600
    client = client_of(empty_db)
    assert "Tracked power 120.0 W at 24.0 V Energy that day 360 Wh" in words(client.get("/"))
    assert "Energy 1.44 kWh Yield 7.19 kWh/kWp" in words(client.get("/module?module=roof"))
    assert 'tracer_tracked_power_watts{module="roof"} 120\n' in client.get("/metrics").text


def test_the_rating_is_that_of_the_command_since_the_fault(
    client_of, store, empty_db, run_cli, kc200gt
):
    client = client_of(store(empty_db, [None] * 12 + ["series"] * 12))
    page = words(client.get("/rating?module=roof"))
    command = "rate", empty_db, "--module", kc200gt, "--since", "2026-06-02", "--json"
    rating = json.loads(run_cli(*command).stdout)
    assert "since the fault began, at 2 Jun 2026" in page and rating["p_mp"] < 180
    assert f"Pmp (W) {rating['p_mp']:.1f} {rating['uncertainty_percent']:.1f} 200.1" in page
    for node in rating["matrix"]:
        value = f"{node['p_mp']:#.4g}"
        assert (f"{value} {node['sweeps']} sweeps" if node["measured"] else f"({value})") in page
    (earlier,) = re.findall(
        r'href="([^"]*)">See it as it was', client.get("/rating?module=roof").text
    )
    assert "Pmp (W) 200." in words(client.get(unescape(earlier)))
    refused = words(client.get("/rating?module=roof&until=2026-06-01T09:00"))
    assert "No rating." in refused and "A rating needs 5 good sweeps" in refused


def test_notes_exclusions_and_wrong_clocks(client_of, store, empty_db, run_cli):
    store(empty_db, [None] * 10 + ["shade"] * 2)
    store(empty_db, ["series"], timestamp=datetime(1970, 1, 1, 0, 5, tzinfo=UTC))
    store(empty_db, [None] * 2, first=12, flags=("irradiance_sensor_stuck",))
    run_cli("exclude", empty_db, "--sweep", 11, "--sweep", 12, "--why", "a <ladder>")
    run_cli("note", empty_db, "washed <all>", "--at", "2026-06-01T12:00")
    run_cli("note", empty_db, "bought", "--at", "2020-01-01")
    drawn = module_charts.performance(studied(empty_db)[0])
    assert 0 < START.timestamp() - drawn.x.low < 7200
    assert [label for _, label in drawn.x.marks()] == ["2"]
    assert [k.label for k in drawn.key] == ["Expected", "Excluded", "No finding", "Off the scale"]
    assert "Sensor stuck or detached" in [
        k.label for k in log_charts.weather(*studied(empty_db))[0].key
    ]

    client = client_of(empty_db)
    module = client.get("/module?module=roof")
    for text in ("1 Jun 2026 12:00 UTC, whole bench washed <all>", "2: “a <ladder>”", "The bench"):
        assert text in words(module)
    listed = client.get("/sweeps")
    assert all(t in words(listed) for t in ("Excluded", "Wrong clock", "Irradiance sensor stuck"))
    assert (
        "Steps in the curve" in words(listed)
        and "tag watch" not in listed.text
        and "dots finding" not in module.text
    )
    assert "The reason: a <ladder>" in words(client.get("/sweeps/11"))


def test_one_sweep_with_a_finding_does_not_flatten_the_trends(store, empty_db):
    summary, _ = studied(store(empty_db, [None] * 17 + ["shade"]))
    for drawn in (module_charts.performance(summary), module_charts.stc_power(summary)):
        assert drawn.y.low > 0.85 * drawn.y.high and drawn.key[-1].label == "Off the scale"


def test_a_detached_thermometer_is_marked_as_a_stuck_one(store, empty_db):
    store(empty_db, [None] * 6)
    store(empty_db, [None] * 2, first=6, flags=("temperature_sensor_suspect",))
    summary, more = studied(empty_db)
    for drawn in (log_charts.power(summary, more), log_charts.weather(summary, more)[1]):
        assert "dots stuck" in [path.style for path in drawn.paths]


def test_shade_at_one_hour_does_not_look_like_a_fault(client_of, store, empty_db):
    store(empty_db, ([None] * 3 + ["shade"] * 2 + [None] * 7) * 4)
    page = client_of(empty_db).get("/module?module=roof")
    assert "The surroundings Shade between 09:00 and 10:00" in words(page)
    assert "dots passing" in page.text and "dots finding" not in page.text


def test_wind_and_nmot(client_of, store, empty_db):
    for n in range(36):
        light, wind = 300 + 700 * math.sin(math.pi * (n % 12 + 0.5) / 12), 0.5 + n % 5
        heat = {"module_temperature": 20 + 0.03 * light, "wind_speed": wind}
        heat["air_temperature"] = heat["module_temperature"] - light / (25 + 7 * wind)
        store(empty_db, [None], first=n, **heat)
    client = client_of(empty_db)
    assert "NMOT 45.0 °C" in words(client.get("/rating?module=roof"))
    assert "Wind speed (m/s)" in words(client.get("/module?module=roof"))


def test_a_droop_at_low_sun_is_explained(client_of, store, empty_db, bench_db):
    store(empty_db, ["oblique"] + [None] * 10 + ["oblique"])
    assert "falls short at low sun" in words(client_of(empty_db).get("/"))
    assert "falls short at low sun" not in words(client_of(bench_db).get("/"))
