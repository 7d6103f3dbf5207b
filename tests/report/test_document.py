import re
from datetime import UTC, datetime

import numpy as np
import pytest

from tracer.cli.report import read_runs
from tracer.report import pages
from tracer.report.pages import write_report

SECTIONS = [
    "Weather, power and energy",
    "Curves",
    "Rating",
    "Key points",
    "Loss breakdown",
    "Sensor cross-checks",
    "Trends and degradation",
    "Fitted parameters",
    "Parameters of all sweeps",
    "Data quality",
    "Model and bench",
]


@pytest.fixture
def page_of(tmp_path):
    def write(database, **options):
        write_report(database, tmp_path / "report.html", read_runs, **options)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return write


def test_verdicts_come_first_and_then_all_the_evidence(page_of, bench_db):
    page = page_of(bench_db)
    folded = re.findall(
        r'<details class="evidence">\s<summary><h3>([^<]*)<(?s:.*?)<div id="(.*?)"', page
    )
    assert [title for title, _ in folded] == SECTIONS * 2
    assert all(f'<a href="#{id}">{title}</a>' in page for title, id in folded)
    assert all(page.count(f'id="{id}"') == 1 for id in re.findall('href="#(.*?)"', page))
    assert max(page.index("High series resistance since"), page.index("Gives")) < page.index("<fig")
    for words in ("SN7", "40 → 41", "The sun was down.", "still changing", "Step change"):
        assert words in page
    assert "<script" not in page and "data-values='" not in page
    assert not re.search(r'(href|src)="(?!#|data:)|url\(|@import', page)


def test_a_rate_is_given_only_over_a_long_span(page_of, store, tmp_path):
    path = store(tmp_path / "bench.db", [None] * 24)
    assert "No degradation rate" in page_of(path)
    for week in range(1, 30):
        store(path, [None] * 3, first=week * 84 + 4)
    page = page_of(path)
    assert "No degradation rate" not in page
    assert re.search(r"STC power</th>\s<td>[−+]?0\.\d\d % \(\S+ to \S+\)", page)


def test_times_are_in_the_sites_zone_unless_another_is_chosen(page_of, store, tmp_path):
    path = store(tmp_path / "bench.db", [None], setup={"timezone": "Asia/Tokyo"})
    assert "1 Jun 2026 15:00" in page_of(path)
    assert "1 Jun 2026 08:00" in page_of(path, timezone="Europe/Madrid")


def test_the_gravest_modules_get_the_charts(page_of, bench_db, monkeypatch):
    monkeypatch.setattr(pages, "DETAILED", 1)
    page = page_of(bench_db)
    assert re.findall(r'class="card (\w+)', page) == ["fault"]
    assert "Gives" in page and "--name NAME" in page


def test_a_failure_leaves_the_old_report(page_of, bench_db, tmp_path, monkeypatch):
    old = page_of(bench_db)
    monkeypatch.setattr(pages, "render", lambda *_, **__: "\ud800")
    with pytest.raises(UnicodeError):
        page_of(bench_db)
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == [old]


ODD = {
    "no points": {"voltage": np.empty(0), "current": np.empty(0)},
    "one point": {"voltage": np.ones(1), "current": np.ones(1)},
    "not numbers": {"current": np.full(40, np.nan)},
    "dark": {"current": np.zeros(40), "irradiance": 0.0},
    "night": {"irradiance": -3.0},
    "huge": {"current": np.full(40, 9.9e37), "irradiance": 9.9e37, "cell_temperature": 9.9e37},
    "part of a curve": {"voltage": np.linspace(0, 5, 40), "current": np.linspace(8, 7.99, 40)},
    "no conditions": {"irradiance": None, "cell_temperature": None, "timestamp": None},
    "first year": {"timestamp": datetime(1, 1, 1, tzinfo=UTC)},
    "last year": {"timestamp": datetime(9999, 12, 31, 23, tzinfo=UTC)},
    "unknown flag": {"flags": ("from_the_future",), "setup": {"note": 5}},
}


def test_odd_sweeps_alone_or_among_others_break_no_page(page_of, client_of, store, tmp_path):
    path = store(tmp_path / "bench.db", [None] * 6, "all\x00")
    for name, changes in ODD.items():
        store(path, [None], name, **changes)
        store(path, [None], "all\x00", first=7, **changes)
    client = client_of(path)
    addresses = ["/", "/sweeps", "/metrics", "/api/status", "/module?module=first year"]
    addresses += ["/module?module=all%00", "/rating?module=all%00", "/curves"]
    addresses += [f"/curves?sweeps={','.join(map(str, range(n, n + 12, 2)))}" for n in (7, 17)]
    addresses += [f"{root}/sweeps/{7 + 2 * k}" for k in range(len(ODD)) for root in ("", "/api")]
    assert [a for a in addresses if client.get(a).status_code != 200] == []
    for page in (page_of(path, timezone="Pacific/Kiritimati"), client.get("/sweeps").text):
        assert not re.search(r"\x00|\b(nan|inf)\b|\bNone\b(?!</td)", page)


def test_public_curves(page_of, run_cli, public_data, tmp_path):
    run_cli("import", public_data / "lab" / "steps-3.csv", "--db", tmp_path / "lab.db")
    page = page_of(tmp_path / "lab.db")
    assert "Steps in the curve, not yet confirmed" in page
    assert "No module file to compare with" in page
