"""Layouts modelled on what instruments, loggers and spreadsheets in other languages write."""

from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest

from tracer.errors import InputError
from tracer.storage.curves import read_curves

NOON = datetime(2026, 6, 21, 12, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    ("top", "row"),
    [
        (["Voltage V Current mA Power W"], "{v} {ma} {p}"),
        (["U in V I in mA"], "{v} {ma}"),
        (["Module voltage (mV) Module current (A)"], "{mv} {i}"),
        (["V I Comment"], "{v} {i}"),
        ([], "{v} V {ma} mA"),
        (["Voltage\tCurrent", "V\tmA", "sample 1\tsample 1"], "{v}\t{ma}"),
        (["VStc;IStc;VOpc;IOpc"], "{n};{p};{v};{i}"),
        (["Potential applied (V);WE(1).Current (A);WE(1).Potential (V)"], "{n};{i};{v}"),
        (["Area: 1 cm2", "V,J (mA/cm$^2$)"], "{v},{ma}"),
    ],
)
def test_headings(read, curve, top, row):
    (sweep,) = read(top + curve.rows(row))
    curve.check(sweep)


@pytest.mark.parametrize(
    ("header", "row", "option"),
    [
        ("Point No. Voltage Current Power", "{n} {v} {i} {p}", "--columns"),
        ("V,Current (A) x1000", "{v},{i}", "--units"),
        ("V,I*1000", "{v},{i}", "--units"),
    ],
)
def test_a_heading_that_may_mislead_is_refused(read, curve, header, row, option):
    lines = [header, *curve.rows(row)]
    with pytest.raises(InputError, match=option):
        read(lines)
    settled = {"--columns": {"voltage": 2, "current": 3}, "--units": {"current": "A"}}
    curve.check(*read(lines, **{option[2:]: settled[option]}))


def test_a_buffer_with_many_columns_of_status(read, curve):
    status = [f"Status {n}" for n in range(16)]
    header = ",".join(["Reading", "Unit", *status, "Value", "Unit", "Date", "Time"])
    row = "{i},Amp DC," + "F," * 16 + "{v},Volt DC,06/21/2026,12:30:00"
    (sweep,) = read(["Style,Standard", header, *curve.rows(row)])
    curve.check(sweep)
    assert sweep.timestamp == NOON


def test_a_unit_that_changes_with_the_range(read, curve):
    rows = curve.rows("{v},V,{i},A")[:9] + curve.rows("{v},V,{ma},mA")[9:]
    curve.check(*read(["Voltage,Unit,Current,Unit", *rows]))


def test_statistics_below_are_no_curve(read, curve):
    footer = [f"{name},1,2" for name in ("Min", "Max", "Mean", "StdDev", "CV")]
    curve.check(
        *read(
            ["Index,SMU-1 Voltage (V),SMU-1 Current (A)", *curve.rows("{n},{v},{i}"), "", *footer]
        )
    )


@pytest.mark.parametrize("ending", ["", ",I values (A),V values (V)"])
def test_rows_that_end_in_all_currents_and_all_voltages(read, curves, check_all, ending):
    rows = [",".join(map(str, [900, c.points, *c.current, *c.voltage])) for c in curves]
    *whole, cut = read([f"POA (W/m2),Number of pairs{ending}", *rows, rows[0][:-30]])
    check_all(whole)
    assert whole[0].irradiance == 900
    assert np.isnan(cut.current).all()


def test_rows_that_end_in_pairs_are_not_taken_for_halves(read, curves):
    rows = [f"900,{c.points}," + ",".join(c.rows()) for c in curves]
    with pytest.raises(InputError, match="columns"):
        read(["G,n,V,I", *rows])


def test_all_points_on_one_line_are_refused(read, curve):
    with pytest.raises(InputError, match="its own line"):
        read([",".join(curve.rows())])


def test_a_workbook_with_numbers_beside_text_with_decimal_commas(tmp_path):
    book = openpyxl.Workbook()
    for row in [("U", "I"), (0.5, "8,21"), (10.5, "8,125"), (20.5, "7,9"), (30.5, "2,5")]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    (sweep,) = read_curves(tmp_path / "a.xlsx")
    assert sweep.voltage.tolist() == [0.5, 10.5, 20.5, 30.5]
    assert sweep.current.tolist() == [8.21, 8.125, 7.9, 2.5]


@pytest.mark.parametrize(
    ("above", "name", "value"),
    [
        (["Irradiance alarm (W/m2),700", "Irradiance (W/m2),912"], "irradiance", 912),
        (["Irradiance threshold (W/m2),700"], "irradiance", None),
        (["Temperature 2 (C),"], "cell_temperature", None),
        (["Temperature 1,", "Temperature 2,47"], "cell_temperature", 47),
        (["E eff: 912 W/m²"], "irradiance", 912),
        (["Ensoleillement : 912 W/m²"], "irradiance", 912),
        (["Irradiance: 912 W/m2", "Point,Voltage,Current", "MPP,26,7", ""], "irradiance", 912),
        (["Zelltemperatur: 47 °C"], "cell_temperature", 47),
        (["Température ambiante : 25 °C"], "air_temperature", 25),
        (["Umgebungstemperatur: 25 °C"], "air_temperature", 25),
        (["Temperatura módulo: 47 °C"], "module_temperature", 47),
        (["Base Time,06/21/2026 12:30:00"], "timestamp", NOON),
        (["Messdatum: 21.06.2026 12.30.00"], "timestamp", NOON),
        (["Date: 21/06/2026 12h30"], "timestamp", NOON),
    ],
)
def test_conditions_above(read, curve, above, name, value):
    (sweep,) = read([*above, "V,I", *curve.rows()])
    assert getattr(sweep, name) == value


def test_a_column_for_each_part_of_the_date(read, curve):
    (sweep,) = read(["Year,Month,Day,Hour,Minute,V,I", *curve.rows("2026,6,21,12,30,{v},{i}")])
    assert sweep.timestamp == NOON


def test_notes_to_the_right_give_conditions(read, curve):
    rows = curve.rows()
    rows[1] += ",,Irradiance (W/m2),912"
    (sweep,) = read(["V,I", *rows])
    curve.check(sweep)
    assert sweep.irradiance == 912


def test_notes_to_the_left_name_no_curves(read, curve):
    left = ["Voc,33", "Isc,8"] + [","] * 10
    rows = [f"{note},,{row}" for note, row in zip(left, curve.rows(), strict=True)]
    curve.check(*read(["Name,Result,,V,I", *rows]))


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        (["Area: 0.1 cm2", "V,I", "0,3.5", "0.5,3.4", "0.6,1"], "--units current=mA"),
        (["V STC,I STC", "0,8", "20,7", "30,1"], "is read as measured"),
        (["V,I", '"[0 1 ... 29 30]","[8 8 ... 2 1]"'], "shortened"),
    ],
)
def test_doubts_are_said(read, notes, lines, said):
    read(lines)
    assert any(said in note for note in notes)
