"""Alerts against a server on loopback, which refuses what the chat services refuse."""

import json
import logging
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest
from requests.adapters import HTTPAdapter

import tracer
from tracer.bench.config.bench_file import read_bench
from tracer.bench.config.run_tables import Alerts
from tracer.drivers.clock import SystemClock
from tracer.errors import InputError
from tracer.run.alerts import Alerter
from tracer.run.delivery import MOST_WAITING
from tracer.run.heartbeat import read_heartbeat
from tracer.sims import VirtualClock
from tracer.storage.db.database import Database
from tracer.storage.toml_file import validate

SECRET = "s3cr3tT0ken"
CHATS = {
    "discord": f"discord://123456789012/{SECRET}",
    "google": f"gchat://space/key/{SECRET}",
    "teams": f"workflows://teams.invalid/0123abcd/{SECRET}",
}


def shown(host, body):
    """The status of a service's answer, and what its users then see."""
    if "discord" in host:
        text = body.get("content", "")
        return (204, text) if 0 < len(text) <= 2000 else (400, None)
    if "google" in host:
        return (200, body["text"]) if {"text"} <= body.keys() <= {"text", "thread"} else (400, None)
    if "teams" in host:  # which accepts any request, and shows only an Adaptive Card
        cards = [each["content"] for each in body.get("attachments", ())]
        blocks = [b for card in cards if card["type"] == "AdaptiveCard" for b in card["body"]]
        return 202, "\n".join(block.get("text", "") for block in blocks) or None
    return 200, body["message"]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.open.wait(30)
        status, text = shown(self.headers.get("Meant-For", ""), body)
        if refusal := self.server.refuse(self.path, text):
            status = refusal
        elif text:
            self.server.seen.append(text)
        self.send_response(status)
        self.send_header("Location", "/login")
        self.end_headers()

    def do_GET(self):
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch):
    """Gets every request that Apprise makes, whichever host it was meant for."""
    send = HTTPAdapter.send

    def divert(adapter, request, **_):
        parts = urlsplit(request.url)
        request.headers["Meant-For"] = parts.hostname
        request.url = parts._replace(scheme="http", netloc=server.address).geturl()
        return send(adapter, request, timeout=30)

    monkeypatch.setattr(HTTPAdapter, "send", divert)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.address = f"127.0.0.1:{server.server_port}"
        server.routes = {
            "webhook": f"http://me:{SECRET}@{server.address}/hook/{SECRET}",
            "notify": [f"json://me:{SECRET}@{server.address}/apprise/{SECRET}?optional=yes"],
        }
        server.seen, server.refuse, server.open = [], lambda *_: None, threading.Event()
        server.open.set()
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.open.set()
        server.shutdown()
        thread.join()


def alerter(folder, clock=None, **keys):
    return Alerter(Alerts(**keys), folder / "bench.toml", clock or VirtualClock())


def events(texts):
    return ["recovery" if "working again" in text else "failure" for text in texts]


@pytest.mark.parametrize("service", CHATS)
def test_a_chat_service_shows_even_a_long_alert(tmp_path, server, service):
    assert shown(service, {"event": "e", "message": "m", "bench": "b", "text": "m"})[1] is None
    alerts = alerter(tmp_path, notify=[CHATS[service]])
    alerts.update(["no reply at 25 °C", "x" * 5000])
    (text,) = server.seen
    assert "no reply at 25 °C" in text
    assert alerts.alerted


@pytest.mark.parametrize("route", ["webhook", "notify"])
def test_an_alert_waits_across_restarts_until_it_is_delivered(
    field, server, route, caplog, tmp_path
):
    caplog.set_level(logging.DEBUG)
    bench = field({"alerts": {route: server.routes[route]}})
    bench.sim.unplug("load", 400)
    server.refuse = lambda *_: 500
    bench.run(1)
    with Database.open(bench.database) as db:
        assert not read_heartbeat(db.journal, bench.path).alerted
    bench.clock.sleep(500)
    server.refuse = lambda *_: None
    bench.run(1)
    bench.run(1)
    assert events(server.seen) == ["failure", "recovery"]
    assert "HTTP status 500" in caplog.text
    assert SECRET not in caplog.text + repr(read_bench(bench.path))
    assert SECRET.encode() not in bench.database.read_bytes()


def test_an_alert_that_is_delivered_as_the_run_ends_is_not_repeated(field, server):
    bench = field({"alerts": {"webhook": server.routes["webhook"]}})
    bench.sim.unplug("load")
    server.refuse = lambda *_: None if bench.rig.stop.reason else 500
    bench.clock.after(400, bench.stop)
    bench.run()
    assert len(server.seen) == 1
    server.refuse = lambda *_: None
    bench.run(1)
    assert len(server.seen) == 1


def test_a_restart_sends_no_recovery_until_the_failing_module_has_been_tried(field, server):
    bench = field(
        {"alerts": {"webhook": server.routes["webhook"]}}, modules={"roof-a": {"reversed": True}}
    )
    bench.clock.after(400, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        bench.run()
    bench.path.write_text(
        bench.path.read_text().replace("[schedule]", "[schedule]\nmin_irradiance = 1900")
    )
    bench.run(2)
    assert bench.slots()[-1] == "low_irradiance"
    assert events(server.seen) == ["failure"]


def test_only_the_route_that_failed_sends_again(tmp_path, server):
    server.refuse = lambda path, _: 503 if "apprise" in path else None
    before, after = (alerter(tmp_path, **server.routes) for _ in range(2))
    before.update(["a"])
    server.refuse = lambda *_: None
    after.resume(before.alerted, before.unsent)
    after.update(["a"])
    assert (server.seen, after.unsent) == (["bench.toml: a"] * 2, {})


def test_a_new_route_hears_of_a_failure_that_the_old_one_never_delivered(tmp_path, server):
    server.refuse = lambda path, _: 400 if "hook" in path else None
    before = alerter(tmp_path, webhook=server.routes["webhook"])
    before.update(["a"])
    after = alerter(tmp_path, notify=server.routes["notify"])
    after.resume(before.alerted, before.unsent)
    after.update(["a"])
    assert server.seen == ["bench.toml: a"]


@pytest.mark.parametrize(("status", "seen"), [(400, ["b", "c"]), (503, []), (429, [])])
def test_only_an_alert_that_is_refused_for_good_gives_way(tmp_path, server, status, seen):
    clock = VirtualClock()
    alerts = alerter(tmp_path, clock, webhook=server.routes["webhook"])
    server.refuse = lambda _, text: status if text.endswith("a") else None
    for text in "abc":
        alerts.tell_verdict(text)
    for _ in range(6):
        alerts.update([])
        clock.sleep(3600)
    assert [text[-1] for text in server.seen] == seen


def test_a_full_queue_keeps_the_failure(tmp_path, server):
    alerts = alerter(tmp_path, webhook=server.routes["webhook"])
    server.refuse = lambda *_: 500
    alerts.tell_verdict("first")
    alerts.update(["a"])
    for _ in range(2 * MOST_WAITING):
        alerts.tell_verdict("later")
    waiting = [alert.event for alert in alerts.unsent["alerts.webhook"]]
    assert (len(waiting), waiting.count("failure")) == (MOST_WAITING, 1)


def test_the_run_does_not_wait_for_a_silent_service(tmp_path, server):
    server.open.clear()
    alerts = alerter(tmp_path, SystemClock(), **server.routes)
    alerts.update(["a"])
    assert (alerts.busy, alerts.alerted, server.seen) == (True, False, [])
    server.open.set()
    alerts.close()
    assert (alerts.alerted, len(server.seen)) == (True, 2)


@pytest.mark.parametrize("status", [None, 302, 404])
def test_check_says_of_each_route_whether_it_delivered(field, server, status):
    command = [sys.executable, "-S", "-c", f"raise SystemExit({bool(status)})", SECRET]
    bench = field({"alerts": server.routes | {"command": command}})
    server.refuse = lambda *_: status
    simulated = {"clock": bench.clock, "visa": bench.sim.visa}
    assert tracer.check(bench.path, **simulated).ok
    assert not server.seen
    checkup = tracer.check(bench.path, test_alert=True, **simulated)
    states = {r.subject: r.state for r in checkup.results if r.subject.startswith("alerts.")}
    names = ("alerts.command", "alerts.webhook", "alerts.notify.0")
    assert states == dict.fromkeys(names, "FAILED" if status else "ok")
    assert len(server.seen) == (0 if status else 2)
    assert SECRET not in repr(checkup)


def test_the_command_line_tests_alerts_only_if_asked(field, server, run_cli, monkeypatch):
    monkeypatch.setattr("tracer.bench.check.check_bench", lambda *_, **__: iter(()))
    bench = field({"alerts": server.routes})
    server.refuse = lambda path, _: 404 if "hook" in path else None
    assert (run_cli("check", bench.path).exit_code, server.seen) == (0, [])
    run = run_cli("check", bench.path, "--test-alert")
    assert run.exit_code == 1
    assert "alerts.webhook: not delivered: HTTP status 404" in run.stdout
    assert "alerts.notify.0: delivered" in run.stdout


@pytest.mark.parametrize(
    "table",
    [
        {"webhook": [f"https://a.invalid/{SECRET}"]},
        {"webhook": {"url": SECRET}},
        {"webhook": f"https://a.invalid/{SECRET}{'x' * 2000}"},
        {"webhook": f"a.invalid/{SECRET}"},
        {"webhook": f"https://a.invalid:{SECRET}/"},
        {"notify": CHATS["discord"]},
        {"notify": [[CHATS["discord"]]]},
        {"notify": [CHATS["discord"]] * 21},
        {"notify": [f"dicsord://1/{SECRET}"]},
        {"notify": [f"discord://{SECRET}"]},
        {"notify": [SECRET]},
    ],
)
def test_a_malformed_route_is_refused_without_its_secret(table, caplog):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(InputError, match=f"alerts.{next(iter(table))}") as refusal:
        validate(Alerts, table, "bench.toml", "alerts")
    assert SECRET not in str(refusal.value) + caplog.text


def test_apprise_is_imported_only_for_a_bench_that_uses_it():
    script = (
        "import sys; from tracer.run.routes import Alerts, routes;"
        "routes(Alerts(command=['true']), None); sys.exit('apprise' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
