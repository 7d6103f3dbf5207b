import json
import os
import signal
import socket
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import Mock
from urllib.request import ProxyHandler, build_opener

import pytest

from tracer.report.dashboard import server as dashboard_server


def test_report_prints_the_verdicts_of_the_chosen_modules(run_cli, filled_db, tmp_path):
    out = tmp_path / "report.html"
    result = run_cli("report", filled_db, "--out", out, "--module", "roof-b")
    assert result.stdout == "roof-b: No fault found. Gives 100.0 % of the expected power.\n"
    assert "roof-a" not in out.read_text(encoding="utf-8")
    result = run_cli("report", filled_db, "--out", out, "--since", "2027-01-01")
    assert (result.exit_code, result.stdout.count("No verdict. No sweeps.")) == (0, 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--out", "report.pdf"], "End the name with .html"),
        (["--out", "missing/report.html"], "no folder"),
        (["--out", "bench.db"], "this is the database"),
        (["--out", "link.html"], "this is the database"),
        (["--out", "r.html", "--module", "roof-c"], "Did you mean"),
        (["--out", "r.html", "--since", "June"], "not a time"),
        (["--out", "r.html", "--timezone", "Europe/Madird"], "Europe/Madrid"),
        (["--out", "r.html", "--timezone", "../Europe"], "no zone"),
    ],
)
def test_report_refuses_and_writes_nothing(run_cli, filled_db, monkeypatch, options, words):
    monkeypatch.chdir(filled_db.parent)
    os.link(filled_db, "link.html")
    before = filled_db.read_bytes()
    result = run_cli("report", filled_db, *options)
    assert (result.exit_code, words in result.stderr) == (2, True)
    assert filled_db.read_bytes() == before
    assert {path.name for path in filled_db.parent.iterdir()} == {"bench.db", "link.html"}


@pytest.mark.parametrize("command", [["report", "--out", "r.html"], ["serve", "--port", "0"]])
def test_a_missing_or_foreign_database_is_refused(run_cli, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.db").write_text("my notes")
    for name, words in (("none.db", "no such database"), ("notes.db", "not a tracer database")):
        result = run_cli(*command, name)
        assert (result.exit_code, words in result.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["my notes"]


def test_serve_explains_a_busy_port_and_an_empty_host(run_cli, filled_db):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run_cli("serve", filled_db, "--port", taken.getsockname()[1])
    assert (result.exit_code, "port is in use" in result.stderr) == (1, True)
    assert run_cli("serve", filled_db, "--host", "").exit_code == 2


def test_serve_warns_when_it_is_open_to_the_network(run_cli, filled_db, monkeypatch):
    listener = SimpleNamespace(getsockname=lambda: ("0.0.0.0", 8050))  # nothing really listens
    waitress = Mock()
    monkeypatch.setattr(dashboard_server, "_listen", lambda *_: listener)
    monkeypatch.setattr(dashboard_server, "create_server", waitress)
    monkeypatch.setattr(signal, "signal", Mock())
    result = run_cli("serve", filled_db, "--host", "0.0.0.0", "--allow-host", "proxy.example")
    assert result.stdout == "Serving http://localhost:8050/\n"
    assert "no password" in result.stderr
    client = waitress.call_args.args[0].test_client()
    hosts = ("proxy.example", f"{socket.gethostname()}.local", "other.example")
    assert [client.get("/metrics", headers={"Host": h}).status_code for h in hosts] == [
        200,
        200,
        403,
    ]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGTERM")
def test_serve_listens_on_loopback_and_stops_cleanly(filled_db):
    command = [sys.executable, "-m", "tracer", "serve", str(filled_db), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        try:
            url = server.stdout.readline().decode().split()[-1]
            assert url.startswith("http://127.0.0.1:")
            with build_opener(ProxyHandler({})).open(url + "api/sweeps/1") as reply:
                assert json.load(reply)["module"] == "roof-a"
        finally:
            server.send_signal(signal.SIGTERM)
        assert (server.stderr.read(), server.wait()) == (b"Stop with Ctrl-C.\n", 0)
