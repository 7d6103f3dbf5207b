"""Whatever is done to a database, and in whatever order, it equals one analysed afresh."""

import os
import random
import sqlite3
from collections import defaultdict
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from itertools import count

import pandas as pd
import pytest

import tracer
from tracer.history import History, update
from tracer.history.update import analyse_pending

SWEEPS = 90
STUCK = {*range(22, 31), *range(48, 75)}
COMPARED = ["module", "timestamp", "status", "good", "flags", "findings", "irradiance"]
COMPARED += ["cell_temperature", "measured_p_mp", "expected_p_mp", "stc_p_mp"]


class Site:
    """A database, and beside it a plain account of what has been said of each sweep."""

    def __init__(self, path):
        self.db = tracer.DatabaseFile(path)
        self.sweeps = set()
        self.said = {}  # (when, value) by sweep and kind; a note has the sweep None

    def value(self, n, kind, default=None):
        value = self.said.get((n, kind), (0, None))[1]
        return default if value is None else value

    def take(self, other):
        self.sweeps |= other.sweeps
        for key, (when, value) in other.said.items():
            if when > self.said.get(key, (-1, None))[0]:
                self.said[key] = when, value


class Walk:
    def __init__(self, seed, folder, outdoors, models):
        self.rng, self.folder, self.models, self.clock = (
            random.Random(seed),
            folder,
            models,
            count(),
        )
        self.raw = [outdoors(n, n in STUCK, label=f"n{n}", source="a.csv") for n in range(SWEEPS)]
        self.sites = [Site(folder / "a.db"), Site(folder / "b.db")]
        self.either = set()
        self.backups = defaultdict(lambda: None)
        for site in self.sites:
            self.add(site)

    def stretch(self, site):
        first = self.rng.choice(sorted(site.sweeps))
        return [n for n in range(first, first + self.rng.choice([1, 4, 30])) if n in site.sweeps]

    def numbers(self, site, rows):
        return [s.id for s in tracer.read_sweeps(site.db.path) if int(s.label[1:]) in rows]

    def say(self, site, rows, kind, value):
        when = next(self.clock)
        site.said |= {(n, kind): (when, value(n) if callable(value) else value) for n in rows}

    def add(self, site):
        first, model = self.rng.randrange(0, SWEEPS, 10), self.rng.choice(self.models)
        rows = set(range(first, min(first + self.rng.choice([5, 40]), SWEEPS)))
        site.db.add([self.raw[n] for n in sorted(rows)], model)
        # Which of two databases' models counts for a sweep that both imported is left open.
        for n in rows - site.sweeps:
            site.said[n, "model"] = next(self.clock), model
            if any(n in other.sweeps for other in self.sites):
                self.either.add(n)
        site.sweeps |= rows

    def exclude(self, site):
        rows, why = self.stretch(site), self.rng.choice(["snow", '{"tilt": 4}'])
        site.db.exclude(self.numbers(site, rows), why=why)
        self.say(site, rows, "why", why)

    def include(self, site):
        rows = [n for n in site.sweeps if site.value(n, "why")][::2]
        if rows:
            site.db.include(self.numbers(site, rows))
            self.say(site, rows, "why", None)

    def shift(self, site):
        rows, by = self.stretch(site), timedelta(hours=self.rng.choice([1, -50, 24 * 3650]))
        site.db.shift(self.numbers(site, rows), by=by)
        self.say(site, rows, "by", lambda n: site.value(n, "by", timedelta()) + by)

    def unshift(self, site):
        site.db.unshift()
        self.say(site, [n for n in site.sweeps if site.value(n, "by")], "by", None)

    def note(self, site):
        text = self.rng.choice(["cleaned", "mown"])
        there = site.value(None, text)
        (site.db.remove_note if there else site.db.note)(text, at="2026-06-02")
        self.say(site, [None], text, None if there else True)

    def refit(self, site):
        times = {n: self.time(site, n) for n in site.sweeps}
        since, until = sorted(self.rng.sample(sorted(set(times.values())), 2))
        until = self.rng.choice([until, None])
        rows = [n for n, time in times.items() if since <= time and (not until or time < until)]
        gain, model = self.rng.choice([None, 1, 1.04]), self.rng.choice([None, *self.models])
        site.db.refit(model, since=since, until=until, irradiance_gain=gain)
        if gain:
            changed = [n for n in rows if gain != 1 or site.value(n, "gain")]
            self.say(site, changed, "gain", None if gain == 1 else gain)
        if model:
            self.say(site, rows, "model", model)

    def merge(self, site):
        (other,) = (each for each in self.sites if each is not site)
        site.db.merge(other.db.path)
        site.take(other)

    def backup(self, site):
        site.db.backup(copy := self.folder / f"backup-{next(self.clock)}.db")
        self.backups[site] = copy

    def salvage(self, site):
        new = self.folder / f"salvaged-{next(self.clock)}.db"
        assert site.db.salvage(new, backup=self.backups[site]).lost == 0
        site.db = tracer.DatabaseFile(new)

    def time(self, site, n):
        return self.raw[n].timestamp + site.value(n, "by", timedelta())

    def check(self, site):
        sweeps, reasons = tracer.read_sweeps(site.db.path), site.db.exclusions()
        assert sorted(int(sweep.label[1:]) for sweep in sweeps) == sorted(site.sweeps)
        with History.open(site.db.path) as db:
            assert db.pending() == []
            for sweep in sweeps:
                n = int(sweep.label[1:])
                gained = self.raw[n].irradiance * site.value(n, "gain", 1)
                expected = (site.value(n, "why"), self.time(site, n), gained)
                assert (reasons.get(sweep.id), sweep.timestamp, sweep.irradiance) == expected
                if n not in self.either:
                    assert db.model_of(sweep.id).name == site.value(n, "model").name
        noted = {text for text in ("cleaned", "mown") if site.value(None, text)}
        assert {note.text for note in site.db.notes()} == noted


def afresh(db, copy):
    db.backup(copy)
    with closing(sqlite3.connect(copy, isolation_level=None)) as sql:
        sql.executescript("DELETE FROM results; INSERT INTO pending SELECT id FROM sweeps")
    with History.open(copy, "write") as opened:
        analyse_pending(opened)
    return tracer.DatabaseFile(copy)


def walk(seed, steps, folder, outdoors, models, monkeypatch):
    """Batches, the context of screening and the samples are all smaller than the record."""
    for name in (
        "history.screen",
        *(f"analysis.screening.{n}" for n in ("sensors", "stuck", "thermometer")),
    ):
        monkeypatch.setattr(f"tracer.{name}.CONTEXT", 8)
    monkeypatch.setattr("tracer.analysis.verdict.history.BULK", 50)
    moves = ["add", "add", "exclude", "include", "shift", "unshift", "note", "refit", "refit"]
    moves += ["merge", "merge", "backup", "salvage"]
    with monkeypatch.context() as patch:
        patch.setattr("tracer.analysis.pipeline._BATCH_SWEEPS", 17)
        patch.setattr("tracer.history.merge._BATCH_SWEEPS", 13)
        way = Walk(seed, folder, outdoors, models)
        for move in way.rng.choices(moves, k=steps):
            getattr(way, move)(site := way.rng.choice(way.sites))
            way.check(site)
    for k, site in enumerate(way.sites):
        fresh = afresh(site.db, folder / f"fresh-{k}.db")
        ours, theirs = (tracer.read_results(db.path)[COMPARED] for db in (site.db, fresh))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)
        ours, theirs = ([v | {"latest": 0} for v in db.verdicts()] for db in (site.db, fresh))
        assert ours == theirs


@pytest.mark.parametrize("seed", range(int(os.environ.get("TRACER_SEEDS", 2))))
def test_random_work_ends_as_a_fresh_analysis(
    seed, tmp_path, outdoors, model, predecessor, monkeypatch
):
    walk(seed, 25, tmp_path, outdoors, [model, predecessor], monkeypatch)


def test_a_file_and_a_database_flag_the_same_sweeps(db, outdoors, model, monkeypatch):
    sweeps = [outdoors(n, n in STUCK, source="a.csv") for n in range(SWEEPS)]
    flags = [record.flags for record in tracer.analyse(sweeps, model)]
    assert {n for n, each in enumerate(flags) if "irradiance_sensor_stuck" in each} == STUCK
    monkeypatch.setattr("tracer.analysis.pipeline._BATCH_SWEEPS", 2)
    db.add(sweeps[::-1], model)
    assert [record.flags for record in db.records()][::-1] == flags


@pytest.mark.parametrize("most", [29, 30])
def test_every_way_in_rates_the_same_sample(db, outdoors, model, run_cli, monkeypatch, most):
    for name in ("api.analysis", "analysis.observations"):
        monkeypatch.setattr(f"tracer.{name}.MOST_RATED", most)
    sweeps = [outdoors(n, stepped=n != 9, label=str(n + 1)) for n in range(30)]
    db.add(sweeps, model)
    sampled = tracer.read_sweeps(db.path, sample=most)
    assert len(sampled) == most
    ratings = [tracer.rate(each, model) for each in (sweeps, tracer.read_sweeps(db.path), sampled)]
    assert len({round(rating.p_mp, 6) for rating in ratings}) == 1
    assert ratings[0].p_mp == pytest.approx(2 / 3 * 200, abs=1)
    assert "has a step" in " ".join(ratings[0].notes)


def test_sweeps_that_cannot_serve_crowd_none_out_of_a_sample(db, outdoors, model):
    sweeps = [outdoors(n) for n in range(60)]
    db.add(
        [s if n % 6 == 0 else replace(s, flags="incomplete") for n, s in enumerate(sweeps)], model
    )
    assert [sweep.flags for sweep in tracer.read_sweeps(db.path, sample=10)] == [()] * 10


@pytest.mark.parametrize("case", ["plain", "mounted", "calibrated"])
def test_a_shift_analyses_again_only_what_rests_on_the_time(
    db, outdoors, model, tmp_path, monkeypatch, case
):
    site = {"latitude": 40, "longitude": 0, "tilt": 30, "azimuth": 180, "sensor": "pyranometer"}
    setup = {"mounting": site} if case == "mounted" else {}
    sweeps = [outdoors(n, setup=setup) for n in range(60)]
    db.add(sweeps, tracer.calibrate(sweeps, model).model if case == "calibrated" else model)
    analysed, analyse_each = [], update.analyse_each
    with monkeypatch.context() as patch:
        patch.setattr(update, "analyse_each", lambda s, m: analysed.extend(s) or analyse_each(s, m))
        db.shift(module="roof", by=timedelta(days=-150, hours=1))
    assert len(analysed) == (0 if case == "plain" else 60)
    ours, fresh = (tracer.read_results(each.path) for each in (db, afresh(db, tmp_path / "f.db")))
    pd.testing.assert_frame_equal(ours[COMPARED], fresh[COMPARED], rtol=1e-6)


def test_a_period_and_the_newest_sweep_follow_the_shifts(db, outdoors, model):
    db.add([outdoors(n) for n in range(60)], model)
    db.shift([1, 2], by=timedelta(days=3))
    db.shift([59, 60], by=timedelta(days=-1))
    with History.open(db.path) as opened:
        assert opened.newest("roof").sweep == 2
    assert [r.sweep for r in db.records(since="2026-06-03T15:15")] == [1, 2, 58]
    assert [r.sweep for r in db.records(since="2026-06-02T16:15", until="2026-06-03")] == [40, 60]
