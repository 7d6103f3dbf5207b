"""What a new user meets first: time zones, the help, a narrow terminal, a database for a file."""

import json
import os
import re
import subprocess
import sys
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import click
import pytest

import tracer
from tests.conftest import ROOT
from tracer.cli import output
from tracer.cli.main import cli
from tracer.history import History
from tracer.history.briefs import current_brief, keep_brief
from tracer.history.update import analyse_pending
from tracer.times import parse_zone, zoned

MADRID = "--timezone", "Europe/Madrid"
CURVES = ROOT / "examples" / "curves.csv"


@pytest.fixture
def spanish_db(tmp_path, kc200gt, make_sweep):
    """Sweeps at 12:00, 13:00, 14:00 and 15:00 UTC, at a site two hours ahead."""
    path = tmp_path / "bench.db"
    with History.open(path, "create") as db:
        db.set_model("roof-a", tracer.load_module(kc200gt), kc200gt)
        for hour in range(4):
            db.add_sweep(make_sweep(60 * hour, setup={"timezone": "Europe/Madrid"}))
        analyse_pending(db)
    return path


@pytest.mark.parametrize(
    ("zone", "text"),
    [
        ("Europe/Madrid", "15:00 CEST"),
        ("UTC", "13:00 UTC"),
        ("America/Sao_Paulo", "10:00 UTC-03"),
        ("+05:30", "18:30 UTC+05:30"),
    ],
)
def test_a_time_is_printed_with_its_zone(zone, text):
    assert zoned(datetime(2026, 6, 21, 13, tzinfo=UTC), parse_zone(zone)) == f"21 Jun 2026 {text}"


@pytest.mark.parametrize(
    ("given", "excluded", "noted"),
    [
        (["2026-06-21T15:00"], [4], True),
        (["2026-06-21T15:00", *MADRID], [2, 3, 4], False),
        (["2026-06-21T15:00+02:00"], [2, 3, 4], False),
        (["2026-06-21T15:00Z", *MADRID], [4], False),
    ],
)
def test_a_bare_time_is_utc_unless_a_zone_is_given(run_cli, spanish_db, given, excluded, noted):
    result = run_cli("exclude", spanish_db, "--why", "ladder", "--since", *given)
    assert list(tracer.DatabaseFile(spanish_db).exclusions()) == excluded
    assert ("read as UTC, which is 21 Jun 2026 17:00 CEST" in result.stderr) == noted


def test_a_site_on_utc_gets_no_note(run_cli, filled_db):
    assert run_cli("exclude", filled_db, "--list", "--since", "2026-06-21").stderr == ""


def test_the_zone_of_a_report_moves_no_bare_time(run_cli, spanish_db):
    result = run_cli("report", spanish_db, "--json", "--since", "2026-06-21T15:00", *MADRID)
    assert json.loads(result.stdout)["sweeps"] == 1
    assert "write 2026-06-21T15:00:00+02:00" in result.stderr


def test_a_note_is_dated_and_listed_in_the_zone(run_cli, spanish_db):
    run_cli("note", spanish_db, "cleaned", "--at", "2026-12-01T09:00", *MADRID)
    (note,) = tracer.DatabaseFile(spanish_db).notes()
    assert note.time == datetime(2026, 12, 1, 9, tzinfo=ZoneInfo("Europe/Madrid"))
    assert "2026-12-01T09:00:00+01:00" in run_cli("note", spanish_db).stdout


@pytest.mark.parametrize("name", cli.list_commands(None))
def test_every_command_keeps_the_conventions(name):
    command = cli.get_command(None, name)
    flags = {flag for parameter in command.params for flag in parameter.opts}
    text = command.get_help(click.Context(command))
    assert "--timezone" in flags or not flags & {"--since", "--at", "--to", "--baseline"}
    assert not re.search(r"--module(?![\w-])", text)
    assert "--module" not in flags or flags & {"--model", "--name"}
    if "--format" in flags:
        assert "--format" in text.split("Reading curve files:")[1].split("\n\n")[0]


@pytest.mark.parametrize("command", ["rate", "rank", "calibrate"])
def test_a_database_lends_its_model(run_cli, tmp_path, kc200gt, command):
    path = tmp_path / "bench.db"
    tracer.DatabaseFile(path).add(tracer.read_curves(CURVES), kc200gt)
    more = ["--json", *(["--out", tmp_path / "own.toml"] if command == "calibrate" else [])]
    lent, given = run_cli(command, path, *more), run_cli(command, path, "--model", kc200gt, *more)
    assert (lent.exit_code, lent.stdout) == (0, given.stdout)
    refused = run_cli(command, CURVES, *more)
    assert refused.exit_code == 2 and "--model" in refused.stderr


def test_status_takes_the_database_and_others_name_it(run_cli, filled_db):
    assert "Give the bench file" in run_cli("status", filled_db).stderr
    run_cli("init", filled_db.parent)
    status = json.loads(run_cli("status", filled_db, "--json").stdout)
    assert status["modules"]["roof-a"]["last_sweep"]["sweep"] == 5
    for command in ("check", "sweep", "run", "model"):
        assert "this is a database" in run_cli(command, filled_db).stderr


def test_status_loads_no_analysis_while_the_verdicts_are_fresh(run_cli, filled_db):
    run_cli("init", filled_db.parent)
    with History.open(filled_db, "write") as db:
        keep_brief(db, "roof-a", brief := current_brief(db, "roof-a"))
    command = [sys.executable, "-X", "importtime", "-m", "tracer", "status"]
    done = subprocess.run(
        [*command, filled_db.with_suffix(".toml")], capture_output=True, text=True
    )
    assert f"roof-a: {brief}" in done.stdout
    loaded = set(re.findall(r"\| +(\S+)$", done.stderr, re.M))
    slow = "scipy pandas pvlib matplotlib flask jinja2 apprise rich tracer.api tracer.report"
    slow += " tracer.analysis.pipeline tracer.analysis.verdict tracer.storage.modules"
    assert "tracer.run.status" in loaded and loaded & set(slow.split()) == set()


def test_a_narrow_terminal_loses_nothing_of_fit(run_cli, kc200gt, monkeypatch):
    def table():
        return run_cli("fit", CURVES, "--model", kc200gt).stdout.rpartition("\n\n")[0]

    wide = table()
    monkeypatch.setattr(output, "terminal_width", lambda: 80)
    narrow = table()
    assert max(map(len, narrow.splitlines())) <= 80 < max(map(len, wide.splitlines()))
    assert set(narrow.split()) == set(wide.split())


def test_a_long_table_keeps_every_row_in_every_panel(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setitem(os.environ, "COLUMNS", "20")
    output.print_table(["N", "A", "B"], ([n, "a" * 10, "b" * 10] for n in range(1500)))
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    for cell in ("a" * 10, "b" * 10):
        assert [int(line[0]) for line in lines if line[1:] == [cell]] == list(range(1500))
