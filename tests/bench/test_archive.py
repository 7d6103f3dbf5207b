"""A measured sweep is never lost in silence."""

import shutil
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from datetime import UTC, datetime

import pytest

from tracer.bench.rig import Rig
from tracer.errors import InputError

SLOT = datetime(2026, 6, 21, 12, tzinfo=UTC)


@contextmanager
def locked(rig):
    with closing(sqlite3.connect(rig.config.database)) as other:
        other.execute("BEGIN IMMEDIATE")
        yield


def test_the_raw_sweep_is_committed_before_analysis(rigged, monkeypatch):
    _, rig = rigged()
    monkeypatch.setattr("tracer.bench.archive.analyse_new", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        rig.sweep(["roof-a"], SLOT)
    assert rig.archive.database.pending() == [1]
    assert rig.archive.database.journal.last_slot("roof-a").sweep == 1


def test_a_refused_sweep_waits_on_disk_for_the_next_process(rigged, tmp_path):
    sim, rig = rigged()
    with locked(rig):
        (outcome,) = rig.sweep(["roof-a"], SLOT)
    assert (outcome.reason, outcome.record.status, rig.archive.outbox.waiting_sweeps) == (
        "storage",
        "ok",
        1,
    )
    assert "bench.db.unsaved" in str(outcome.error)
    shutil.copytree(rig.config.unsaved, tmp_path / "copy")

    with Rig.open(rig.config.path, clock=sim.clock, visa=sim.visa) as later:
        assert later.archive.flush() == 1
        database = later.archive.database
        assert database.sweep(1).current == pytest.approx(outcome.sweep.current)
        assert database.sweep(1).setup == outcome.sweep.setup
        assert database.record(1).flags == outcome.record.flags
        assert database.journal.last_slot("roof-a").time == SLOT
        assert not rig.config.unsaved.exists()

        shutil.copytree(tmp_path / "copy", rig.config.unsaved)  # as if killed before removing it
        later.archive.flush()
        assert (database.last_id(), later.archive.outbox.waiting_sweeps) == (1, 0)


def test_with_no_room_on_disk_it_waits_in_memory(rigged):
    _, rig = rigged()
    rig.config.unsaved.write_text("in the way")
    with locked(rig):
        assert "memory" in str(rig.sweep(["roof-a"])[0].error)
    rig.sweep(["roof-a"])
    assert len(list(rig.archive.database.records())) == 2


def test_on_closing_it_is_rescued_to_the_temporary_folder(rigged, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    _, rig = rigged()
    rig.config.unsaved.write_text("in the way")
    with locked(rig):
        rig.sweep(["roof-a"])
        rig.close()
    (file,) = tmp_path.glob("tracer-unsaved-*/*.json")
    assert str(file.parent) in caplog.text


def test_a_damaged_waiting_file_is_set_aside(rigged, caplog):
    _, rig = rigged()
    rig.config.unsaved.mkdir()
    (rig.config.unsaved / "2026.json").write_text("{")
    assert rig.archive.flush() == 0
    assert "cannot be read" in caplog.text
    assert (rig.config.unsaved / "2026.unreadable").exists()


def test_a_file_that_is_not_ours_is_refused_before_any_sweep(rigged, tmp_path):
    (tmp_path / "bench.db").write_text("notes")
    with pytest.raises(InputError):
        rigged()
    assert (tmp_path / "bench.db").read_text() == "notes"
