import csv
import io
import json
import re
import shutil
import time
from datetime import UTC, datetime
from html import unescape

import pytest

from tracer.history import History
from tracer.report.dashboard import source
from tracer.report.dashboard.data import METRICS
from tracer.run.heartbeat import Heartbeat, write_heartbeat
from tracer.storage.db.database import Database
from tracer.storage.db.journal import LogEntry

SAMPLE = re.compile(r'(\w+)\{((?:\w+="(?:[^"\\\n]|\\[\\"n])*",?)+)\} (\S+)')


@pytest.fixture(scope="module")
def client(client_of, bench_db):
    return client_of(bench_db)


def strict(response):
    assert response.mimetype == "application/json"
    return json.loads(response.text, parse_constant=pytest.fail)


def ids(client, **filters):
    return [r["sweep"] for r in strict(client.get("/api/sweeps", query_string=filters))["sweeps"]]


def metrics(client):
    found = {}
    for line in client.get("/metrics").text.split("\n")[:-1]:
        if not line.startswith("# "):
            name, labels, value = SAMPLE.fullmatch(line).groups()
            texts = [json.loads(text) for text in re.findall(r'"(?:[^"\\]|\\.)*"', labels)]
            found[name, *texts] = float(value)
    return found


def test_every_link_leads_somewhere_and_nothing_is_written(client, bench_db):
    before, seen, todo = bench_db.read_bytes(), set(), {"/"}
    while todo:
        seen.add(address := todo.pop())
        with client.get(address) as response:
            assert response.status_code == 200, address
            assert "<script>alert" not in response.text or response.mimetype != "text/html"
            links = map(unescape, re.findall(r'(?:href|src)="(?!data:)([^"]*)"', response.text))
        todo |= {
            link for link in links if not re.search(r"(sweeps/|sweep=)[12]?\d$|curves\?", link)
        } - seen
    assert len(seen) > 30
    assert bench_db.read_bytes() == before
    assert [path.name for path in bench_db.parent.iterdir()] == ["bench.db"]


def test_the_api_gives_the_records_of_the_database(client, bench_db):
    with Database.open(bench_db) as db:
        records, raw = [record.to_dict() for record in db.records()], db.sweep(20)
    assert strict(client.get("/api/sweeps")) == {"sweeps": records[::-1], "next": None}
    points = {"voltage": raw.voltage.tolist(), "current": raw.current.tolist()}
    assert strict(client.get("/api/sweeps/20")) == records[19] | points


def test_the_status_gives_each_verdict(client, names):
    failed, sound = strict(client.get("/api/status"))["modules"]
    assert failed.pop("latest")["sweep"] == 24
    assert failed.pop("soiling")["percent"] == pytest.approx(0, abs=0.1)
    assert "needs 180" in failed.pop("degradation_reason")
    assert failed == {
        "degradation": None,
        "module": names[0],
        "verdict": "fault",
        "headline": "High series resistance since 2 Jun 2026 09:00 UTC",
        "since": "2026-06-02T09:00:00+00:00",
        "findings": ["series_resistance"],
        "sweeps": 24,
        "good": 24,
    }
    assert (sound["module"], sound["verdict"], sound["good"]) == (names[1], "ok", 12)


def test_filters(client, names):
    assert ids(client, module=names[1], good="true") == list(range(36, 24, -1))
    assert ids(client, module=names[1].replace("\n", "\r\n"), flag="unsettled") == [38, 37]
    assert ids(client, finding="series_resistance", until="2026-06-02T11:00") == [17, 16]
    assert ids(client, since="2026-06-02T19:00 02:00", module="", finding="") == [24]


def test_times_without_an_offset_are_utc_unless_a_zone_is_named(client_of, store, empty_db):
    client = client_of(store(empty_db, [None] * 12, setup={"timezone": "Asia/Tokyo"}))
    assert ids(client, since="2026-06-01T16:00") == [12, 11]
    assert ids(client, since="2026-06-02", zone="Asia/Tokyo") == [12, 11, 10]
    assert ids(client, since="2026-06-01T16:00Z", zone="Asia/Tokyo") == [12, 11]

    for path in ("/module", "/rating", "/compare", "/sweeps"):
        chosen = {"module": "roof"} if path != "/compare" else {}
        page = client.get(path, query_string=chosen | {"since": "2026-06-01T16:00"}).text
        form = dict(re.findall(r'<input[^>]* (?:name|id)="([\w-]+)" value="([^"]*)"', page))
        assert [form[key] for key in ("since", "since-time", "until")] == [
            "2026-06-02",
            "01:00",
            "",
        ]
        assert form["zone"] == "Asia/Tokyo" and "From (Asia/Tokyo)" in page
    assert "2 Jun 2026 01:00:00" in page and "Time (Asia/Tokyo)" in page
    assert "1 Jun 2026 16:00:00" in client.get("/sweeps?zone=UTC").text


def test_pages_follow_on_without_gap_or_repeat(client):
    seen, address = [], "/api/sweeps?limit=6&good=true"
    while address:
        page = strict(client.get(address))
        assert len(page["sweeps"]) == 6
        seen, address = seen + [record["sweep"] for record in page["sweeps"]], page["next"]
    assert seen == list(range(36, 0, -1))


@pytest.mark.parametrize(
    ("address", "status", "words"),
    [
        ("/api/sweeps?limit=0", 400, "limit"),
        ("/api/sweeps?limit=1001", 400, "1,000"),
        ("/api/sweeps?before=" + "9" * 19, 400, "before"),
        ("/api/sweeps?before=²", 400, "before"),
        ("/api/sweeps?since=yesterday", 400, "since"),
        ("/api/sweeps?since=2026-06-02&until=2026-06-01", 400, "until"),
        ("/api/sweeps?finding=shnut", 400, "Did you mean shunt"),
        ("/api/sweeps?zone=Europe/Madird", 400, "Did you mean Europe/Madrid"),
        ("/api/sweeps?good=maybe", 400, "good"),
        ("/api/sweeps?modul=a", 400, "Did you mean module"),
        ("/api/sweeps?limit=1&limit=2", 400, "once"),
        ("/api/sweeps?module=%27%00--", 404, "No module"),
        ("/api/sweeps/99", 404, "99"),
        ("/api/sweeps/" + "9" * 30, 404, "no analysed sweep"),
        ("/api/nothing", 404, "not found"),
        ("/export.csv?table=sweeps", 400, "table"),
    ],
)
def test_a_bad_request_gets_an_error_in_json(client, address, status, words):
    response = client.get(address)
    assert response.status_code == status
    assert words in strict(response)["error"]


@pytest.mark.parametrize(
    "address", ["/module", "/module?module=<b>", "/sweeps?flag=<b>", "/<b>", "/curves?sweeps=<b>"]
)
def test_a_bad_address_gets_a_page(client, address):
    response = client.get(address)
    assert (response.status_code // 100, response.mimetype) == (4, "text/html")
    assert "<b>" not in response.text


@pytest.mark.parametrize("table", ["records", "points"])
def test_csv_is_streamed_and_equals_the_export(client, bench_db, run_cli, tmp_path, table):
    run_cli("export", bench_db, "--table", table, "--out", tmp_path / "all.csv")
    response = client.get(f"/export.csv?table={table}")
    assert "Content-Length" not in response.headers
    assert response.data == (tmp_path / "all.csv").read_bytes()


def test_csv_keeps_a_name_from_spreadsheet_and_header(client, names):
    query = {"module": names[1], "table": "points", "sweep": 25}
    response = client.get("/export.csv", query_string=query)
    rows = list(csv.DictReader(io.StringIO(response.text, newline="")))
    assert [(row["sweep"], row["module"]) for row in rows] == [("25", "'" + names[1])] * 40
    disposition = response.headers["Content-Disposition"]
    assert re.fullmatch(r'attachment; filename="a-x-w+-points\.csv"', disposition)


def test_metrics(client, names, bench_db):
    found, (failed, sound) = metrics(client), names
    with Database.open(bench_db) as db:
        assert found["tracer_power_watts", sound] == pytest.approx(db.record(38).measured.p_mp)
    assert found["tracer_sweeps_total", sound] == 14
    assert found["tracer_sweep_good", sound] == 0
    assert found["tracer_verdict", failed, "fault"] == found["tracer_verdict", sound, "ok"] == 1
    assert found["tracer_finding", failed, "series_resistance"] == 1
    assert found["tracer_skipped_slots_total", failed, "night"] == 11


def test_a_counter_never_falls(client_of, bench_db, tmp_path, run_cli):
    def counters(client):
        return {key: value for key, value in metrics(client).items() if key[0].endswith("_total")}

    path = tmp_path / "copy.db"
    shutil.copy(bench_db, path)
    before = counters(client := client_of(path))
    assert run_cli("exclude", path, "--since", "2000-01-01", "--why", "a trial").exit_code == 0
    assert counters(client_of(path)) == before
    with Database.open(path, "write") as db:
        db.query("UPDATE slots SET count = 1")
    assert counters(client) == before != counters(client_of(path))


def test_the_routes_and_metrics_are_those_documented(client, kc200gt):
    manual = (kc200gt.parent.parent / "docs" / "monitoring.md").read_text(encoding="utf-8")
    routes = {
        rule.rule.replace("<int:id>", "N") for rule in client.application.url_map.iter_rules()
    }
    assert set(re.findall(r"`(/[^`?]*)", manual)) == routes - {"/static/<path:filename>"}
    assert set(re.findall(r"`tracer_(\w+)", manual)) == set(METRICS)


@pytest.mark.parametrize(
    ("age", "problems", "state", "words"),
    [
        (0, [], "running", "is running"),
        (0, ["<i>"], "running", "&lt;i"),
        (999, [], "silent", "hangs"),
    ],
)
def test_the_runs_health(client_of, empty_db, age, problems, state, words):
    with Database.open(empty_db, "write") as db:
        beat = Heartbeat("running", time.time() - age, problems=problems)
        write_heartbeat(db.journal, empty_db.with_name("b.toml"), beat)
    client, healthy = client_of(empty_db), not (age or problems)
    (run,) = strict(client.get("/api/status"))["runs"]
    assert (run["bench"], run["run"], run["healthy"]) == ("b.toml", state, healthy)
    assert metrics(client)["tracer_run_healthy", "b.toml"] == healthy
    assert words in client.get("/").text


@pytest.mark.parametrize(
    ("state", "stale", "badge"),
    [
        (None, False, "No run on record"),
        ("running", False, "Live"),
        ("running", True, "Silent since 1 Jun 2020 12:00 UTC"),
        ("stopped", True, "Stopped 1 Jun 2020 12:00 UTC"),
    ],
)
def test_only_a_run_that_is_going_is_live(client_of, empty_db, state, stale, badge):
    beat = Heartbeat(state, 1_591_012_800 if stale else time.time())
    if state:
        with Database.open(empty_db, "write") as db:
            write_heartbeat(db.journal, empty_db.with_name("b.toml"), beat)
    for page in map(client_of(empty_db).get, ("/", "/sweeps", "/curves")):
        assert re.findall(r'id="state">\s*<span[^>]*>([^<]*)', page.text) == [badge]


def test_only_known_host_names_are_answered(client_of, bench_db):
    client = client_of(bench_db, "Bench.example")  # in this process: nothing is looked up
    for host in ("localhost:8050", "127.0.0.1", "[::1]:80", "192.0.2.7:8050", "bench.example"):
        assert client.get("/api/sweeps/1", headers={"Host": host}).status_code == 200
    for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example", "["):
        response = client.get("/", headers={"Host": host})
        assert (response.status_code, "bench.db" in response.text) == (403, False)


def test_it_is_read_only_and_confines_its_pages(client):
    assert {client.open("/api/sweeps", method=m).status_code for m in ("POST", "DELETE")} == {405}
    page = client.get("/")
    policy = page.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    assert client.get("/", headers={"If-None-Match": page.headers["ETag"]}).status_code == 304


def test_it_follows_new_sweeps_a_refit_and_a_lost_file(client_of, store, run_cli, empty_db):
    client = client_of(empty_db)
    assert strict(client.get("/api/status")) == {"runs": [], "modules": []}
    store(empty_db, [None] * 6)
    assert metrics(client)["tracer_verdict", "roof", "ok"] == 1
    run_cli("refit", empty_db, "--irradiance-gain", "1.3")
    assert metrics(client)["tracer_finding", "roof", "low_current"] == 1
    empty_db.unlink()
    assert client.get("/").status_code == 503
    assert "no such database" in strict(client.get("/api/status"))["error"]


def test_a_summary_is_kept_while_only_the_log_grows(client_of, store, empty_db, monkeypatch):
    monkeypatch.setattr(source, "HELD_PER_SWEEP", 100)
    client = client_of(store(empty_db, [None] * 3))
    client.get("/")
    with History.open(empty_db, "write") as db:
        db.journal.log([LogEntry("roof", datetime.now(UTC), {"irradiance": 5.0})])
    with monkeypatch.context() as patch:
        patch.delattr(source, "summarise")
        assert client.get("/api/status").status_code == 200
    store(empty_db, [None], first=3)
    assert strict(client.get("/api/status"))["modules"][0]["sweeps"] == 4


def test_a_long_record_is_read_after_the_first_page(client_of, store, empty_db, monkeypatch):
    monkeypatch.setattr(source, "READ_AT_ONCE", 50)
    client = client_of(store(empty_db, ["series"] * 84))

    def page():
        with client.get("/") as reply:
            text = reply.text
        client.application.extensions["tracer"]._reading.join()
        return text

    first, second = page(), page()
    assert "last few days alone" in first and "since 4 Jun" in first
    assert "is being read" not in second and "since 1 Jun" in second
    store(empty_db, [None] * 24, first=84)
    first, second = page(), page()
    assert "lack the latest changes" in first and "since 1 Jun" in first
    assert "is being read" not in second and 'class="badge fault"' not in second
    assert metrics(client_of(empty_db))["tracer_verdict", "roof", "fault"] == 0
