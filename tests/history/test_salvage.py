import random
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import pytest

import tracer
from tracer.errors import DamagedError
from tracer.history import History
from tracer.history.annotations import annotate
from tracer.history.repair.salvage import salvage
from tracer.history.update import analyse_pending
from tracer.storage.db.connection import PAGE_SIZE, uri
from tracer.storage.db.damage import require_sound
from tracer.storage.db.journal import LogEntry, Note
from tracer.storage.db.selection import Selection

SWEEPS = 30


@pytest.fixture(scope="module")
def original(tmp_path_factory, make_sweep, kc200gt):
    """The bytes of a database with a row in every table; one sweep fills several pages."""
    path = tmp_path_factory.mktemp("salvage") / "bench.db"
    with History.open(path, "create") as db:
        db.set_model("roof-a", tracer.load_module(kc200gt), kc200gt)
        for n in range(SWEEPS):
            sweep = make_sweep(n, points=2500 if n == 9 else 100, lead_resistance=0.1 * (n > 20))
            sweep = replace(sweep, voltage=sweep.voltage - sweep.current * (n == 0))
            db.add_sweep(sweep, slot=sweep.timestamp)
        annotate(db, Selection(numbers=(2,)), "exclusion", "washing")
        annotate(db, Selection(numbers=(3,)), "irradiance_gain", 1.01)
        db.journal.add_note(Note("roof-a", sweep.timestamp, "cleaned"))
        db.journal.log([LogEntry("roof-a", sweep.timestamp, {"wind_speed": 2.0})])
        db.journal.set_state("run:bench.toml", {"state": "stopped", "time": 1.7e9})
        analyse_pending(db)
    return path.read_bytes()


@pytest.fixture
def bench(tmp_path, original):
    (tmp_path / "bench.db").write_bytes(original)
    return tmp_path / "bench.db"


def contents(path):
    with closing(sqlite3.connect(path)) as sql:
        return sorted(line for line in sql.iterdump() if line.startswith("INSERT"))


def curves(path):
    with History.open(path) as db:
        require_sound(db, thorough=True)
        whole = (s for s in db.sweeps() if "damaged" not in s.flags)
        return {s.id: (s.module, s.timestamp, s.current.tobytes()) for s in whole}


def overwrite(path, start, data):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(data)


@pytest.mark.parametrize("lost", [0, 512, PAGE_SIZE])
def test_nothing_is_lost_with_the_first_page(bench, run_cli, lost):
    before, new = contents(bench), bench.with_name("new.db")
    overwrite(bench, 0, bytes(lost))
    damaged = bench.read_bytes()
    if lost:
        assert "tracer salvage" in run_cli("export", bench, "--out", f"{new}.csv").stderr
    assert "30 sweeps rescued, none" in run_cli("salvage", bench, "--out", new).stdout
    same = [line for line in before if lost < PAGE_SIZE or '"log"' not in line]
    assert set(same) <= set(contents(new))
    assert bench.read_bytes() == damaged
    assert run_cli("salvage", bench, "--out", new).exit_code == 2


def test_whichever_page_is_lost_every_sweep_on_other_pages_is_rescued(bench, original):
    before, new = curves(bench), bench.with_name("new.db")
    rng = random.Random(1)
    for start in range(PAGE_SIZE, len(original), PAGE_SIZE):
        page = original[start : start + PAGE_SIZE]
        hit = {id for id, curve in before.items() if curve[2][:16] in page or id == 10}
        if page[3:5] == b"\0\0" and not hit - {10}:
            continue  # an empty table
        bench.write_bytes(original)
        overwrite(bench, start, rng.choice([bytes(PAGE_SIZE), rng.randbytes(PAGE_SIZE)]))
        result, after = salvage(bench, new), curves(new)
        assert after.items() <= before.items()
        assert before.keys() - after.keys() <= hit
        assert result.sweeps + result.lost == SWEEPS


def test_a_backup_fills_the_gaps_but_undoes_no_deletion(bench, original, run_cli):
    before, spare, new = curves(bench), bench.with_name("spare.db"), bench.with_name("new.db")
    spare.write_bytes(original)
    with closing(sqlite3.connect(bench, isolation_level=None)) as sql:
        sql.execute("DELETE FROM sweeps WHERE id = 30")
    overwrite(bench, original.index(before[20][2]), bytes(2000))
    assert "from the backup" in run_cli("salvage", bench, "--out", new, "--backup", spare).stdout
    assert curves(new) == {id: curve for id, curve in before.items() if id != 30}


def test_commits_that_are_only_in_the_log_are_rescued(bench, make_sweep, tmp_path):
    with History.open(bench, "write") as db:
        db.add_sweep(make_sweep(40))
        log = Path(f"{bench}-wal").read_bytes()
        (tmp_path / "cut.db").write_bytes(bytes(512) + bench.read_bytes()[512:])
    (tmp_path / "cut.db-wal").write_bytes(log + log[32:5000])
    assert salvage(tmp_path / "cut.db", tmp_path / "new.db").sweeps == SWEEPS + 1


def test_a_changed_point_is_noticed_and_flagged(bench, original, run_cli):
    new = bench.with_name("new.db")
    overwrite(bench, original.index(curves(bench)[5][2]) + 6, b"\x01")
    assert "points of sweep 5" in run_cli("backup", bench, "--out", new).stderr
    assert salvage(bench, new).altered == 1
    assert "damaged" in tracer.read_results(new)["flags"][4]


@pytest.mark.parametrize(
    ("sound", "changed"),
    [
        (b'"state": ', b'"state"; '),
        (b'"state": ', b'"stale": '),
        (b'"state": ', b'"st\xffte": '),
        (b'[{"code"', b'[{"codd"'),
        (b'[{"code"', b'[ "code"'),
    ],
)
def test_a_changed_byte_stops_no_report_and_gives_no_backup(
    bench, original, run_cli, sound, changed
):
    assert sound in original
    bench.write_bytes(original.replace(sound, changed))
    assert run_cli("report", bench, "--json").exit_code == 0
    with History.open(bench) as db:
        assert len(list(db.records())) == SWEEPS
        with pytest.raises(DamagedError, match="No backup"):
            db.backup(bench.with_name("copy.db"))
    assert not bench.with_name("copy.db").exists()


def test_a_changed_byte_in_an_index_sends_no_verdict_round_for_ever(bench, original, run_cli):
    newest = b"\x03\x19\x01roof-a" + bytes([SWEEPS])  # its entry in the index by module
    assert original.count(newest) == 1
    bench.write_bytes(original.replace(newest, newest[:-1] + b"\x05"))
    report = run_cli("report", bench, "--json")
    assert (report.exit_code, "its rows are out of order" in report.stderr) == (1, True)
    assert salvage(bench, bench.with_name("new.db")).sweeps == SWEEPS


@pytest.mark.parametrize(
    ("sound", "changed"),
    [(b"lead_resistance REAL", b"lead_resistancf REAL"), (b"TABLE notes", b"TABLE n\xfftes")],
)
def test_a_changed_byte_in_the_list_of_tables_is_damage(bench, original, sound, changed):
    before, new = curves(bench), bench.with_name("new.db")
    assert sound in original
    bench.write_bytes(damaged := original.replace(sound, changed))
    for mode in ("read", "write"):
        with pytest.raises(DamagedError, match=r"list of tables|schema"):
            History.open(bench, mode)
    assert bench.read_bytes() == damaged
    salvage(bench, new)
    assert curves(new) == before


def test_a_file_that_never_was_ours_gives_nothing(tmp_path, run_cli):
    (tmp_path / "a.db").write_bytes(random.Random(0).randbytes(100_000))
    assert run_cli("salvage", tmp_path / "a.db", "--out", tmp_path / "b.db").exit_code == 2
    assert [path.name for path in tmp_path.iterdir()] == ["a.db"]


@pytest.mark.parametrize("killed", [False, True])
def test_reading_needs_no_room_on_the_disk(bench, make_sweep, tmp_path, killed):
    resource = pytest.importorskip("resource")
    if killed:
        with History.open(bench, "write") as db:
            db.add_sweep(make_sweep(40))
            for end in ("", "-wal"):
                Path(f"{tmp_path}/cut.db{end}").write_bytes(Path(f"{bench}{end}").read_bytes())
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limit[1]))
    try:
        for _ in range(2):
            with History.open(tmp_path / "cut.db" if killed else bench) as db:
                count = db.count()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    assert count == SWEEPS + killed


def test_a_windows_share_is_no_host():
    assert uri(PureWindowsPath(r"\\nas\pv\a b.db")) == "file:////nas/pv/a%20b.db"
    assert uri(PureWindowsPath(r"C:\pv\a.db")) == "file:///C:/pv/a.db"
