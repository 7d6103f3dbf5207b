"""A run with nobody there: its database, sensors and clock fail, and it has to say so."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import pytest

from benchmarks.soak import BRISK, INSTRUMENTS, webhook
from tracer.bench.check import check_bench
from tracer.bench.config.bench_file import read_bench
from tracer.bench.config.run_tables import Alerts
from tracer.history import History, briefs, verdicts
from tracer.run.alerts import Alerter
from tracer.sims import VirtualClock
from tracer.storage.db.damage import require_sound

MORNING = {"sky": {"sun": True}, "start": "2026-06-21T08:01Z"}


@pytest.fixture
def alone(field, monkeypatch):
    """A `Field` whose alerts arrive in `alerts`."""
    heard = []
    monkeypatch.setattr("tracer.run.between_sweeps.LONGEST_NAP", 200)
    with webhook(heard.append) as url:

        def make(settings=None, **keys):
            alerts = {"webhook": url, "verdicts": True}
            sweep = {"points": 15, "settle_time": 0}
            common = {"alerts": alerts, "sweep": sweep, "schedule": {"log_every": "1 h"}}
            used = {n: INSTRUMENTS[n] | BRISK.get(n, {}) for n in ("load", "poa", "back")}
            settings = {key: common.get(key, {}) | table for key, table in (settings or {}).items()}
            bench = field(common | settings, instruments=used, **keys)
            bench.alerts = heard
            return bench

        yield make


def stored(path):
    with History.open(path) as db:
        require_sound(db, thorough=True)
        return list(db.records())


def test_a_module_fault_reaches_status_and_the_alerts_once(alone, run_cli):
    bench = alone()
    bench.sim.modules["roof-a"].add_fault("series_resistance", 1.0)
    assert bench.run(4) == bench.run(1) == []
    ((event, message),) = [(alert["event"], alert["message"]) for alert in bench.alerts]
    assert (event, "roof-a: Fault." in message, bench.status().healthy) == ("verdict", True, True)
    module = json.loads(run_cli("status", bench.path, "--json").stdout)["modules"]["roof-a"]
    assert (module["verdict"], module["findings"]) == ("fault", ["series_resistance"])
    assert "roof-a: Fault." in run_cli("status", bench.path).stdout


def test_status_takes_the_verdict_from_the_run_while_it_holds(alone, run_cli, monkeypatch):
    bench = alone()
    bench.run(1)
    with monkeypatch.context() as patch:
        patch.delattr(verdicts, "verdict_of")
        assert bench.status().modules["roof-a"].verdict == "ok"
    run_cli("exclude", bench.database, "--sweep", 1, "--why", "a trial")
    assert bench.status().modules["roof-a"].verdict == "unknown"


def test_a_long_record_is_not_judged_again_while_its_run_is_going(alone, run_cli, monkeypatch):
    monkeypatch.setattr("tracer.run.status.SEARCHED_UP_TO", 0)
    bench = alone()
    bench.run(1)
    run_cli("exclude", bench.database, "--sweep", 1, "--why", "a trial")
    assert bench.status().modules["roof-a"].verdict == "unknown"
    monkeypatch.setattr("tracer.run.heartbeat.Heartbeat.state_at", lambda *_: "running")
    assert bench.status().modules["roof-a"].verdict == "ok"


def test_a_kept_verdict_hides_no_outage(alone):
    bench = alone()
    bench.run(1)
    with History.open(bench.database, "write") as db:
        assert briefs.kept_brief(db, "roof-a").level == "ok"
        slot = db.journal.last_slot("roof-a").time + timedelta(minutes=5)
        db.journal.skip("roof-a", slot, "instrument", count=3)
    assert bench.status().modules["roof-a"].headline.startswith("Not measured since")


@pytest.mark.parametrize(("sensor", "value"), [("poa", 0), ("poa", None), ("back", None)])
def test_a_stuck_sensor_costs_no_sweep_and_is_the_benchs_trouble(alone, sensor, value):
    bench = alone({"schedule": {"every": "20 min", "min_irradiance": 100}}, **MORNING)
    bench.sim.stick(sensor, value)
    rounds = 3 if value == 0 else 9
    assert bench.run(rounds) == []
    assert bench.slots() == ["sweep"] * rounds
    assert not any(record.good or record.findings for record in stored(bench.database))
    status = bench.status()
    assert not status.healthy
    assert "stuck" in status.instruments[sensor].error
    assert status.modules["roof-a"].findings == ()
    assert ["stuck" in a["message"] for a in bench.alerts if a["event"] == "failure"] == [True]


def test_a_boot_in_1970_is_flagged_and_sweeps_whatever_the_hour(alone):
    bench = alone(**MORNING)
    true_time = bench.clock.time()
    bench.clock.step(100 - true_time)
    bench.clock.after(700, lambda: bench.clock.step(true_time - 100))
    bench.run(3)
    assert [record.good for record in stored(bench.database)] == [False, False, True]
    assert [alert["event"] for alert in bench.alerts] == ["failure", "recovery"]


def move(path):
    path.rename(path.with_name("old.db"))


def delete(path):
    for file in path.parent.glob("bench.db*"):
        file.unlink()


def delete_log(path):
    path.with_name("bench.db-wal").unlink()


def replace(path):
    History.open(path.with_name("other.db"), "create").close()
    path.with_name("other.db").replace(path)


@pytest.mark.parametrize("mishap", [move, delete, delete_log, replace])
def test_a_database_that_is_taken_away_is_put_back(alone, mishap):
    bench = alone()
    bench.clock.after(700, lambda: mishap(bench.database))
    assert bench.run(3) == []
    assert [r.timestamp for r in stored(bench.database)] == [r.timestamp for r in bench.records]
    assert "moved, deleted or replaced" in bench.alerts[0]["message"]
    assert not bench.status().healthy
    if mishap is move:
        assert len(stored(bench.path.with_name("old.db"))) == 2


def test_a_file_that_is_not_ours_in_its_place_stops_no_run(alone):
    bench = alone()
    (notes := bench.path.with_name("notes")).write_text("notes")
    bench.clock.after(400, lambda: notes.replace(bench.database))
    assert "not a tracer database" in bench.run(2)[0]
    (rescued,) = bench.path.parent.glob("rescued-*")
    waiting = list(bench.path.with_name("bench.db.unsaved").iterdir())
    assert (len(stored(rescued)), len(waiting), bench.database.read_text()) == (1, 1, "notes")


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        (lambda data: bytes(512) + data[512:], 2),
        (lambda data: data.replace(b'"state":', b'"state";'), 2),
        (lambda data: data.replace(b'[{"code"', b'[{"code;'), 2),
        (lambda data: bytes(len(data)), 1),
    ],
    ids=["header", "heartbeat", "finding", "all"],
)
def test_a_damaged_database_is_set_aside_and_salvaged(alone, change, kept):
    bench = alone()
    bench.sim.modules["roof-a"].add_fault("series_resistance", 1.0)
    bench.run(1)
    bench.database.write_bytes(change(bench.database.read_bytes()))
    assert "tracer salvage" in bench.status().problems[0]
    assert bench.run(1) == []
    assert len(stored(bench.database)) == kept
    assert "damaged" in bench.alerts[0]["message"]
    assert len(list(bench.path.parent.glob("damaged-*-bench.db"))) == 1


def test_backups_rotate_and_make_up_for_a_page_that_is_lost(alone):
    bench = alone({"schedule": {"every": "1 h"}, "backup": {"every": "50 min", "keep": 2}})

    def blank_the_points():
        with closing(sqlite3.connect(bench.database)) as sql:
            sql.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            (page,) = sql.execute(
                "SELECT rootpage FROM sqlite_master WHERE name = 'points'"
            ).fetchone()
        with bench.database.open("r+b") as file:
            file.seek((page - 1) * 16384)
            file.write(bytes(16384))

    bench.clock.after(2.9 * 3600, blank_the_points)
    assert bench.run(3) == []
    assert [record.sweep for record in stored(bench.database)] == [1, 2, 3]
    assert len(list(bench.path.with_name("backups").iterdir())) == 2


def test_slots_whose_rows_were_lost_are_written_off_across_a_restart(alone):
    bench = alone()
    bench.run(5)
    with closing(sqlite3.connect(bench.database, isolation_level=None)) as sql:
        sql.execute("DELETE FROM slots WHERE sweep IN (3, 4)")
    bench.database.write_bytes(bytes(512) + bench.database.read_bytes()[512:])
    bench.run(1)
    assert bench.slots() == ["sweep", "sweep", "lost", "lost", "sweep", "sweep"]


def test_the_newest_slots_are_written_off_too(alone):
    bench = alone()

    def lose_them():
        with closing(sqlite3.connect(bench.database, isolation_level=None)) as sql:
            sql.execute("DELETE FROM slots WHERE sweep > 2")
        move(bench.database)

    bench.clock.after(1300, lose_them)
    bench.run(5)
    assert bench.slots() == ["sweep", "sweep", "lost", "lost", "sweep"]


def test_a_backup_that_cannot_be_made_is_a_problem(alone):
    bench = alone({"backup": {"folder": "stick"}})
    shutil.copy(bench.path, bench.path.with_name("stick"))
    bench.run(1)
    assert "No backup was made" in bench.alerts[0]["message"]


def backup_check(bench):
    results = check_bench(bench.path, clock=bench.clock, visa=bench.sim.visa)
    return next(result.state for result in results if result.subject == "backup")


def test_an_unreadable_backup_folder_fails_the_check_and_raises_an_alert(alone, monkeypatch):
    bench, stat = alone({"backup": {"folder": "locked/copies"}}), Path.stat

    def refuse(path, **keys):  # as chmod would, were the tests never run as root
        if path.parent.name == "locked":
            raise PermissionError(13, "Permission denied", str(path))
        return stat(path, **keys)

    monkeypatch.setattr(Path, "stat", refuse)
    assert backup_check(bench) == "FAILED"
    assert bench.run(1) == []
    assert "Permission denied" in bench.alerts[0]["message"]


@pytest.mark.parametrize("folder", ["stick", "stick/new/copies"])
def test_backups_do_not_go_to_the_disk_beneath_a_missing_mount(alone, monkeypatch, folder):
    bench = alone({"backup": {"folder": folder, "every": "4 min"}})
    stick, mounts = bench.path.with_name("stick"), {Path("/")}
    monkeypatch.setattr("os.path.ismount", mounts.__contains__)
    mounts.add(stick)
    assert backup_check(bench) == "ok"
    bench.run(1)
    mounts.remove(stick)
    shutil.rmtree(stick)
    stick.mkdir()
    assert backup_check(bench) == "FAILED"
    bench.run(2)
    assert not list(stick.iterdir())
    mounts.add(stick)  # a blank one
    bench.run(1)
    assert list(stick.rglob("*.db"))
    assert [alert["event"] for alert in bench.alerts if alert["event"] != "verdict"] == [
        "failure",
        "recovery",
    ]


def test_a_backup_folder_is_made_once_and_never_in_place_of_a_disk(alone, monkeypatch):
    bench = alone({"backup": {"folder": "media/stick"}})
    media = bench.path.with_name("media")
    with monkeypatch.context() as patch:
        patch.setattr("tracer.history.repair.backups._MOUNT_FOLDERS", [media])
        assert backup_check(bench) == "FAILED"
    bench.run(1)
    shutil.rmtree(media)
    bench.run(1)
    assert not media.exists()
    assert any("is not mounted" in alert["message"] for alert in bench.alerts)


@pytest.mark.parametrize("late", ["database", "bench", "module"])
def test_a_service_whose_disk_is_late_exits_with_a_code_that_restarts(field, run_cli, late):
    bench = field()
    if late == "database":
        bench.path.write_text(bench.path.read_text().replace("bench.db", "late/bench.db"))
    else:
        (bench.path if late == "bench" else read_bench(bench.path).module_file("roof-a")).unlink()
    assert run_cli("run", bench.path, "--service").exit_code == 1
    assert run_cli("run", bench.path).exit_code == 2
    bench.path.write_text("mistake")
    assert run_cli("run", bench.path, "--service").exit_code == 2


def test_systemd_hears_ready_before_any_load_is_tried(field):
    bench, exchanges = field(), []

    class Systemd:
        patience = 10

        def ready(self):
            exchanges.append(bench.sim.exchanges)

        feed = stopping = staticmethod(lambda: None)

    bench.run(1, Systemd())
    assert exchanges == [0]


@pytest.mark.parametrize(
    ("flags", "asked", "code"), [(["--service"], True, 3), (["--service"], False, 1), ([], True, 1)]
)
def test_only_a_service_that_was_stopped_on_purpose_exits_with_3(
    alone, run_cli, monkeypatch, flags, asked, code
):
    bench = alone({"modules": {"roof-a": {"between_sweeps": "mppt"}}})
    bench.rig = bench.open()
    bench.clock.after(5, lambda: bench.sim.unplug("load"))
    if asked:
        bench.clock.after(10, bench.stop)
    with monkeypatch.context() as patch:
        patch.setattr("tracer.bench.rig.Rig.open", lambda *_, **__: bench.rig)
        run = run_cli("run", bench.path, "--count", 1, *flags)
    assert (run.exit_code, "may still be on" in run.stderr) == (code, True)
    bench.sim.clear_faults()
    with bench.open() as rig:
        assert rig.recover() == []  # which switches it off


def test_a_webhook_is_tried_again_and_can_be_told_of_further_problems(tmp_path, caplog):
    heard, clock = [], VirtualClock()
    with webhook(lambda body: heard.append(body) or 503 * (len(heard) == 1)) as url:
        settings = Alerts(webhook=url.replace("//", "//me:secret@"), updates=True)
        alerts = Alerter(settings, tmp_path / "bench.toml", clock)
        for problems in (["a"], ["a"], ["a", "b"], ["a", "b"], []):
            alerts.update(problems, subjects=problems)
            clock.sleep(40)
    assert [body["event"] for body in heard] == ["failure", "failure", "update", "recovery"]
    assert heard[2]["text"] == "bench.toml: a\nb"
    assert "503" in caplog.text
    assert "secret" not in caplog.text
