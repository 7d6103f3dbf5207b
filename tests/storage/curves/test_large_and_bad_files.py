"""Files of many blocks, files past the limits, and files that hold no curves."""

import gzip
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tracer.errors import InputError
from tracer.storage.curves import ReadOptions, limits, read_curves, source
from tracer.storage.curves.guess import grouping, scan


@pytest.mark.parametrize(
    ("header", "form", "between"),
    [
        ("sweep,module,timestamp,G,V,I", 'K,"a\nb",2026-06-21T12:K:00Z,9K,{v},{i}', []),
        ("time;V;I (mA);role", "2026-06-21T12:K:{n:02}Z;{v};{ma};return", []),
        ("V I", "  {v}  {i}", [""]),
        ("V,I", "{v},{i}", []),
        ("name,V,I", "cK,{v},{i}", ["Total,1,2"]),
    ],
)
def test_many_blocks_read_like_one(read, curve, monkeypatch, header, form, between):
    lines = [header]
    for k in range(10, 60):
        rows = curve.rows(form.replace("K", str(k)))
        if k in (30, 50):
            rows[4] = rows[4].replace("12.0", "" if k == 50 and " " not in form else "n/a")
        lines += rows + between * (k % 10 == 9 or between == [""])
    lines = [line.replace(".", ",") for line in lines] if ";" in header else lines
    whole = read(lines)
    monkeypatch.setattr(source, "FIRST_BLOCK", 2000)
    monkeypatch.setattr(source, "BLOCK", 700)
    monkeypatch.setattr(scan, "_WORTH_ARROW", 0)
    monkeypatch.setattr(grouping, "_WINDOW", 100)
    assert [len(sweep.voltage) for sweep in whole] == [12] * 50
    assert np.isnan([whole[20].voltage[4], whole[40].voltage[4]]).all()
    for one, other in zip(whole, read(lines), strict=True):
        for field in fields(one):
            np.testing.assert_equal(getattr(one, field.name), getattr(other, field.name))


def test_progress_rises_to_one(tmp_path, curve):
    path = tmp_path / "curves.csv"
    path.write_text("\n".join(["V,I", *curve.rows() * 5]))
    seen = []
    assert len(list(read_curves(path, progress=seen.append))) == 5
    assert seen == sorted(seen)
    assert (len(seen) > 5, seen[-1]) == (True, 1)


@pytest.mark.parametrize(
    ("limit", "value", "content", "message"),
    [
        ("MAX_TEXT_BYTES", 100, b"V,I\n" + b"1,2\n" * 50, "limit of 4 GB"),
        ("MAX_TEXT_BYTES", 100, gzip.compress(b"V,I\n" + b"1,2\n" * 50), "limit of 4 GB"),
        ("MAX_PACKING", 300, gzip.compress(b"V,I\n" + b"1,2\n" * 10**6), "300 times its size"),
        ("MAX_LINE", 100, b"V,I\n" + b"1" * 200, "a line is over the limit"),
        ("MAX_COLUMNS", 10, b"1," * 20, "columns"),
        ("MAX_TEXT_LINES", 10, b"word\n" * 20, "are not points"),
        ("MAX_BLANK_LINES", 10, b"\n" * 20, "empty lines"),
        ("MAX_POINTS", 50, b"V,I\n" + b"1,2\n" * 60, "points, the limit"),
        ("MAX_ROWS", 50, b"V,I\n" + b"1,2\n" * 60, "limit of 50 points"),
        ("MAX_CURVES", 2, b"sweep,V,I\n1,1,1\n2,1,1\n3,1,1\n", "limit of 2 curves"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits(read, monkeypatch, limit, value, content, message):
    monkeypatch.setattr(limits, limit, value)
    monkeypatch.setattr(grouping, "_WINDOW", 20)
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows of voltage and current"),
        (b"voltage,current\n", "no rows of voltage and current"),
        (b"Dear reader,\nhello.\n", "no rows of voltage and current"),
        (b"Terms\nof use\nsee sections 1 through 9\nbelow\n", "no rows of voltage and current"),
        (b"V,I\n0,5,8,2\n1,5,8,1\n2,5,7,9\n", "save the file with semicolons"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1\0", "binary data"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "CSV or xlsx"),
        (gzip.compress(b"V,I\n1,2\n")[:-9], "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_without_curves(read, content, message):
    with pytest.raises(InputError, match=rf"curves\.csv: .*{message}"):
        read(content)


def test_a_path_that_is_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="Check the path"):
            list(read_curves(path))


@pytest.mark.parametrize(
    "options",
    [
        {"columns": {"volts": 1}},
        {"units": {"current": "V"}},
        {"area": float("nan")},
        {"timezone": "../Mars"},
        {"encoding": "rot13"},
        {"date_order": "ydm"},
    ],
)
def test_a_wrong_option_is_named(options):
    with pytest.raises(InputError, match="^--" + next(iter(options)).replace("_", "-")):
        ReadOptions(**options)


WORDS = ["V", "I", "J (mA/cm2)", "sweep", "time", "T", "G", "mA", "area:", "Isc", "#", '"', "x"]
VALUES = ["n/a", "", "0", "1", "2.5", "-3,5", "1e999", "[1 2 3]", "2026-06-21", "01/02/03", "12:00"]
CELLS = st.sampled_from(WORDS + VALUES)


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.lists(CELLS, max_size=4), max_size=8), st.sampled_from(",; "), st.booleans())
def test_any_text_gives_curves_or_a_message(read, rows, separator, headed):
    try:
        sweeps = read([separator.join(row) for row in [["V", "I", "time"]] * headed + rows])
    except InputError as error:
        assert str(error).endswith((".", ","))
    else:
        assert sweeps
        assert all(sweep.voltage.shape == sweep.current.shape for sweep in sweeps)
