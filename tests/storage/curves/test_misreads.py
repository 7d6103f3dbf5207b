"""Layouts that were once misread in silence, and refusals that must name their cause."""

import io
import json
import os
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from click.testing import CliRunner

import tracer
from tracer.cli.main import cli
from tracer.errors import InputError
from tracer.storage.curves import limits, read_curves


def side_by_side(curves, form, separator):
    return [separator.join(cells) for cells in zip(*(c.rows(form) for c in curves), strict=True)]


@pytest.mark.parametrize("order", [1, -1])
def test_a_current_is_judged_by_its_isc(read, notes, order):
    voltage = 1 - np.geomspace(1, 1e-5, 400)[::order]  # most points lie at Voc
    read(["Voltage,Current", *(f"{v:.6f},{2.1 * (1 - v**20):.6f}" for v in voltage)])
    assert "If it is in mA" in notes[0]


def test_a_current_is_judged_in_every_curve(read, curve, notes):
    dark, lit = curve.rows("1,{v},0.001"), curve.rows("2,{v},{ma}")
    read(["sweep,V,I", *dark, *lit])
    assert "over 100 A is unlikely" in notes[0]


@pytest.mark.parametrize(("first", "as_format"), [("Panel", "rera-tracer"), ("Probe", "guess")])
@pytest.mark.parametrize("width", [2, 3])
def test_notes_above_a_pair_are_its_own(read, curves, check_all, notes, first, as_format, width):
    top = {
        first: ("a", "b", "c"),
        "Temperature [C]": (47, 39, 31),
        "Date": ("7/22/2026", "7/22/2026", "7/23/2026"),
        "Time": ("1:10 PM", "1:13 PM", "9:16 AM"),
        "Irradiance [W/m2]": (915, 640, -1),
    }
    gap = "\t" * (width - 1)
    lines = [gap.join(f"{name}\t{value}" for value in values) for name, values in top.items()]
    lines += ["\t".join(["V [V]", "I [A]", "P [W]"][:width] * 3)]
    lines += side_by_side(curves, "\t".join(["{v}", "{i}", "{p}"][:width]), "\t")
    check_all(sweeps := read(lines, timezone="UTC"))
    assert [(s.irradiance, s.cell_temperature, f"{s.timestamp:%d %H:%M}") for s in sweeps] == [
        (915, 47, "22 13:10"),
        (640, 39, "22 13:13"),
        (None, 31, "23 09:16"),
    ]
    assert "-1 is taken for no reading" in notes[-1]
    assert sweeps[1].module == ("b" if as_format == "rera-tracer" else None)


def test_a_note_that_is_no_reading_is_said(read, curve, notes):
    top = ["Panel;a", "Date;22.07.2026", "Time;13:10", "Temperature [C];open", "V [V];I [A]"]
    assert read([*top, *curve.rows("{v};{i}")])[0].module == "a"
    assert "'open' is no reading" in notes[-1]


def test_minus_one_in_a_column_is_a_reading(read, curve):
    assert read(["V,I,G", *curve.rows("{v},{i},-1")])[0].irradiance == -1


def test_palmsens(read, curves, notes):
    lines = ["Date and time:,2026-07-22 16:00:00", "Notes:", ",,,,,", "Sweep: a,,Charge,,Sweep: b,"]
    lines += [",".join(f"Date and time measurement:,2026-07-22 10:0{n}:00" for n in range(3))]
    lines += ["V,mA,s,µC,V,mA", *side_by_side(curves, "{v},{ma}", ",")]
    first, last = read("\r\n".join(lines).encode("utf-16"), timezone="UTC")
    curves[0].check(first)
    curves[2].check(last)
    assert (last.label, f"{last.timestamp:%H:%M}") == ("Sweep: b", "10:02")
    assert "columns 3 and 4 (s, µC) are left out" in notes[0]


def test_a_second_date_is_said(read, curve, notes):
    top = ["Date,2026-07-22 16:00Z", "Measurement time,2026-07-22 10:00Z"]
    assert read([*top, "V,I", *curve.rows()])[0].timestamp.hour == 10
    assert "not 2026-07-22 16:00Z in the note 'Date'" in notes[0]


def daystar(curve, normalised="false", before=""):
    points = "".join(curve.rows("<Point><Volts>{v}</Volts><Amps>{i}</Amps></Point>"))
    return [
        f'{before}<IV_Curves><Curve><Name>roof</Name><Isc units="Amps">9</Isc>',
        f'<Date_Time date="07/02/2026" time="13:10:02"/><Normalized>{normalised}</Normalized>',
        '<Temp1><Value units="F">104</Value></Temp1><Irradiances><Cell>0.9</Cell></Irradiances>',
        f"<Points>{points}</Points></Curve></IV_Curves>",
    ]


def test_daystar(read, curve, notes):
    (sweep,) = read(daystar(curve))
    curve.check(sweep)
    assert (sweep.module, sweep.cell_temperature, sweep.timestamp.month) == ("roof", 40, 7)
    assert "not the stated 9 A" in notes[-2]
    assert "left out: <Irradiances>" in notes[-1]
    assert read(daystar(curve, "true"))[0].cell_temperature is None
    with pytest.raises(InputError, match="DOCTYPE"):
        read(daystar(curve, before='<!DOCTYPE a [<!ENTITY e "x">]>'))


def test_an_iv_swinger_folder(tmp_path, curve):
    run, counts = "260722_13_05_30", "CH0 (voltage), CH1 (current)\n0,2553\n93,2552\n954,0\n"
    for name, text in {
        f"iv_swinger2_{run}.csv": "\n".join(["Volts, Amps, Watts, Ohms", *curve.rows()]),
        f"adc_pairs_{run}.csv": counts,
        f"run_info_{run}.txt": "# Irradiance: 1 W/m^2\nIrradiance: 950 W/m^2",
        f"plt_iv_swinger2_{run}": "\n".join(curve.rows("{v} {i} {p}")),
        "IV_Swinger2.cfg": "[General]",
    }.items():
        (tmp_path / name).write_text(text)
    sweeps = tracer.read_curves(tmp_path)
    assert ([sweep.irradiance for sweep in sweeps], sweeps.unreadable) == ([950], ())
    with pytest.raises(InputError, match="raw ADC counts"):
        tracer.read_curves(tmp_path / f"adc_pairs_{run}.csv", units={"current": "mA"})


@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("step,Vm,Im,Rm", "{n},{v},{i},3"),
        ("V,Isc,Cell A", "{v},8,{i}"),
        ("Vs (V),Is (A),Ps", "{v},{i},{p}"),
        ("V,I", "{v},{i}" + "\0" * 20),
        ("Soaked a cell of 1000 cm2 for 2 min\nV,J (mA/cm2)", "{v},{i}"),
    ],
)
def test_more_spellings(read, curve, top, row):
    (sweep,) = read([top, *curve.rows(row)])
    curve.check(sweep)
    assert sweep.time is None


def test_of_is_not_fahrenheit(read, curve):
    top = "V,I,Temperature of cell,Air temperature oF"
    (sweep,) = read([top, *curve.rows("{v},{i},50,50")])
    assert (sweep.cell_temperature, sweep.air_temperature) == (50, 10)


@pytest.mark.parametrize(("units", "said"), [({}, "too high"), ({"temperature": "K"}, "-108.15")])
def test_a_temperature_that_is_dropped_is_said(read, curve, notes, units, said):
    assert read(["Tcell,165", "V,I", *curve.rows()], units=units)[0].cell_temperature is None
    assert said in notes[0]


def test_a_stated_value_is_quoted_as_written(read, curve, notes):
    read(["Voc,0.041", "V (V),I (A)", *curve.rows()])
    assert "not the stated 0.041 (no unit)" in notes[0]


@pytest.mark.parametrize("p_mp", [190, 158, 0])
def test_a_corrected_voltage_is_read_if_it_gives_the_stated_power(read, p_mp):
    voltage = np.linspace(0, 33, 60)
    current = 8 * (1 - np.exp(12 * (voltage / 33 - 1)))
    raw = voltage - 0.6 * current
    rows = [",".join(map(str, row)) for row in zip(voltage, raw, current, strict=True)]
    (sweep,) = read([f"Pmax (W),{p_mp}", "V_corr (V),V_raw (V),I (A)", *rows])
    np.testing.assert_allclose(sweep.voltage, voltage if p_mp == 190 else raw)


@pytest.mark.parametrize("form", ["// a\n{}", "/* a\nb */ {}", "```json\n{}\n```"])
def test_json_among_comments(read, curve, form):
    points = {"voltage": curve.voltage.tolist(), "current": curve.current.tolist()}
    curve.check(*read([form.format(json.dumps(points))]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5"),
        (b"MATLAB 5.0 MAT-file, Platform", r"\.mat"),
        (b"\0" * 500, "NUL bytes"),
        (b'{"a": 1, // why\n"b": 2}', "Remove the comment"),
        ("Напряжение,Ток,Шаг\n7,5,9\n2,4,3\n3,1,8\n".encode("cp1251"), "--encoding cp1251"),
        (
            b"date,V,J\n01/02/2026 12:00,0,9\n01/02/2026 12:00,1,0\n",
            "--date-order.*--units.*--area",
        ),
        (b"V;J\n0;1.250\n1;900\n", "--decimal.*--units.*--area"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_the_cause_and_all_that_is_missing(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def with_sheet(xml):
    openpyxl.Workbook().save(empty := io.BytesIO())
    with zipfile.ZipFile(empty) as old, zipfile.ZipFile(data := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, xml if name.endswith("sheet1.xml") else old.read(name))
    return data.getvalue()


SHEET = (
    '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
    "<sheetData>{}</sheetData></worksheet>"
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_sheet(SHEET.format("<row>" + "<c/>" * 3000 + "</row>")), "XML elements"),
        (with_sheet(SHEET.format('<row r="2000000000"/>')), "rows"),
        (with_sheet(SHEET.format('<row><c r="XFD1"><v>1</v></c></row>')), "far to the right"),
        (with_sheet('<!DOCTYPE a [<!ENTITY e "x">]>' + SHEET.format("")), "DOCTYPE"),
        (with_sheet(SHEET.format(f'<row xmlns:a="{"a" * 400}"/>')), "limit for a workbook"),
        (f'<IV_Curves xmlns="{"a" * 400}"/>'.encode(), "namespace"),
        (b'[{"a":1}' + b",{}" * 3000 + b"]", "objects and lists"),
        (b"V" + b",I" * 99 + b"\n0" + b",1" * 99 + b"\n1,2" * 99, "empty cells"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_small_files_that_ask_for_much_memory(read, monkeypatch, content, message):
    for limit in ("MAX_HELD_ELEMENTS", "MAX_EMPTY_CELLS", "MAX_JSON_OBJECTS"):
        monkeypatch.setattr(limits, limit, 2000)
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no such names")
def test_names_that_are_not_utf8(tmp_path, curve):
    odd = os.fsdecode(b"caf\xe9")
    path, database, page = (str(tmp_path / f"{odd}.{end}") for end in ("csv", "db", "html"))
    (tmp_path / f"{odd}.csv").write_text("\n".join(["V,I", *curve.rows()]))
    assert next(read_curves(path)).source.endswith("caf?.csv")
    for arguments in (
        ["import", path, "--db", database, "--name", odd],
        ["exclude", database, "--name", odd, "--why", odd],
        ["report", database, "--module", odd, "--out", page],
    ):
        result = CliRunner().invoke(cli, arguments)
        assert result.exit_code == 0, result.output
