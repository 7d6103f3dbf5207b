import io
import zipfile
from datetime import UTC, date, datetime, time

import openpyxl
import pytest

from tracer.errors import InputError


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def table(curve, *before):
    return [[*before, v, i] for v, i in zip(curve.voltage, curve.current, strict=True)]


def test_a_table_anywhere_on_its_sheet_with_dates_and_times(read, curve):
    top = [[], [None, "Irradiance", 850, "W/m²"], [], [None, "Date", "Time", "U", "I"]]
    rows = table(curve, None, date(2026, 6, 21), time(12, 30))
    (sweep,) = read(workbook(Notes=[["Roof"]], Data=top + rows), timezone="+02:00")
    curve.check(sweep)
    assert (sweep.label, sweep.irradiance) == ("1", 850)
    assert sweep.timestamp == datetime(2026, 6, 21, 10, 30, tzinfo=UTC)


def test_every_sheet_is_read_unless_one_is_chosen(read, curves, check_all):
    data = workbook(**{n: [["V", "I"], *table(c)] for n, c in zip("abc", curves, strict=True)})
    sweeps = read(data)
    check_all(sweeps)
    assert [sweep.label for sweep in sweeps] == ["a", "b", "c"]
    curves[1].check(*read(data, sheet="B"))
    curves[2].check(*read(data, sheet="3"))
    with pytest.raises(InputError, match="one of: a, b, c"):
        read(data, sheet="d")


def test_a_number_stays_itself_among_texts_with_decimal_commas(read):
    (sweep,) = read(workbook(a=[["V", "I"], ["0,5", "8,1"], [1.234, "8,0"], ["2,5", "7,9"]]))
    assert sweep.voltage.tolist() == [0.5, 1.234, 2.5]


def test_a_damaged_workbook(read, curve):
    with pytest.raises(InputError, match="damaged workbook"):
        read(workbook(a=table(curve))[:-200])


def test_a_workbook_that_unpacks_far_beyond_its_size(read):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 3_000_000)
    with pytest.raises(InputError, match="limit for a workbook"):
        read(file.getvalue())
