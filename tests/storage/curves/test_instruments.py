"""The built-in formats, on made-up files in each instrument's layout."""

import io
from datetime import UTC, datetime

import openpyxl
import pytest

from tracer.errors import InputError
from tracer.storage.curves import ReadOptions, read_curves


def solmetric(curve, clock="1:05:30 PM (GMT-4)", sensor=903.5, method="SmartTemp"):
    return [
        "Measurement Date,7/22/2026",
        f"Measurement Time,{clock}",
        "Array Location,Roof-3",
        "Time Zone,-5",
        "Wire Gauge (mm^2),6",
        ",MEASUREMENTS,MODEL PREDICTIONS",
        f"Voc,{curve.v_oc},36",
        f"Isc,{curve.i_sc},9",
        f"Irradiance (W/m^2),{sensor}",
        "Temperature Thermocouple 1 (Deg C),50",
        "Temperature Thermocouple 2 (Deg C),=NA()",
        f"Irradiance used in model (W/m^2),890,Method: {method}",
        "Cell Temperature used in model (Deg C),52.5,Method: SmartTemp",
        "IV Measurements:",
        "VOLTS,AMPS,WATTS",
        *curve.rows("{v},{i},{p}"),
    ]


@pytest.mark.parametrize("marks", [{}, str.maketrans(",.", ";,")])
def test_solmetric(read, curve, notes, marks):
    (sweep,) = read([line.translate(marks) for line in solmetric(curve)])
    curve.check(sweep)
    assert sweep.timestamp == datetime(2026, 7, 22, 17, 5, 30, tzinfo=UTC)
    assert sweep.channels == {"irradiance": 903.5, "module_temperature": 50}
    assert (sweep.label, sweep.cell_temperature, sweep.flags, notes) == ("Roof-3", 52.5, (), [])


def test_solmetric_without_a_sensor_or_a_zone(read, curve, notes):
    lines = solmetric(curve, "13:05:30", "=NA()", "From I-V Curve")
    (sweep,) = read(lines, timezone="Europe/Berlin")
    assert (sweep.irradiance, sweep.timestamp.hour) == (890, 11)
    assert "comes from the curve itself" in notes[0]
    assert read(lines)[0].flags == ("timezone_assumed",)


def ht_workbook(curves, blocks):
    book = openpyxl.Workbook()
    short = book.create_sheet("short", 0)  # the same tests, in less detail
    book.active = 1
    for _ in blocks:
        short.append(("Manufacturer", "Nobody", "Pmax@OPC [W]", "1"))
    for n, curve in enumerate(blocks):
        for row in [
            ("Manufacturer", "Nobody", "Date and time", f"22-07-2026 12:0{n}"),
            ("Rear irradiance [W/m²]", "90", "Front irradiance [W/m²]", str(900 - n)),
            ("Alpha [%/°C]", "0.05", "Temperature [°C]", f"4{n},5"),
            (),
            ("Isc@Nominal [A]", "11", "Isc@OPC [A]", str(curve.i_sc)),
            (),
        ]:
            book.active.append(row)
    samples = book.create_sheet("samples")
    for curve in curves:
        for name, values in (("VOpc", curve.voltage), ("IOpc", curve.current)):
            samples.append([name, *values])
            samples.append([name[0] + "Stc", *1.1 * values])
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_ht(read, curves, check_all, notes):
    check_all(sweeps := read(ht_workbook(curves, curves), timezone="UTC"))
    assert [(s.irradiance, s.cell_temperature, s.timestamp.minute) for s in sweeps] == [
        (900, 40.5, 0),
        (899, 41.5, 1),
        (898, 42.5, 2),
    ]
    assert (sweeps[0].rear_irradiance, notes) == (90, [])


def test_ht_blocks_that_do_not_match_the_curves(read, curves, notes):
    assert read(ht_workbook(curves, curves[1:]))[0].irradiance is None
    assert "3 curves but 2 blocks" in notes.pop()
    read(ht_workbook(curves, curves[::-1]), timezone="UTC")
    assert "give Isc 8 A, not the stated 2 A" in notes[0]


def test_iv_swinger(tmp_path, curve):
    path = tmp_path / "iv_swinger2_260722_13_05_30.csv"
    path.write_text("\n".join(["Volts, Amps, Watts, Ohms", *curve.rows("{v},{i},{p},1")]))
    (sweep,) = read_curves(path, ReadOptions(timezone="+01:00"))
    curve.check(sweep)
    assert (sweep.timestamp, sweep.channels) == (datetime(2026, 7, 22, 12, 5, 30, tzinfo=UTC), {})
    heat = enumerate(("44.00", "46.00", "-127.00"), 1)
    lines = [f"Temperature at sensor #{n} is {value} degrees Celsius" for n, value in heat]
    (tmp_path / "run_info_260722_13_05_30.txt").write_text(
        "\n".join([*lines, "Irradiance: 950 W/m^2"])
    )
    assert next(read_curves(path)).channels == {"irradiance": 950, "module_temperature": 45}


def test_loana(read, curve):
    top = "[General]\nDate:\t22/07/26\nTime:\t09:00:00\n[Results]\nIntensity:\t0.5\t[suns]\n"
    top += "Isc:\t8000\t[mA]\n[Measurement]\nLabel1:\tVoltage\t[V]\nLabel2:\tCurrent\t[mA]\n"
    top += "Label3:\tTemperature\t[°C]\nLabel4:\tMonitor\t[V]\n\n**Data**"
    (sweep,) = read([top, *curve.rows("{v}\t{ma}\t24.5\t2.1")], timezone="UTC")
    curve.check(sweep)
    assert (sweep.irradiance, sweep.cell_temperature, sweep.flags) == (500, 24.5, ())
    assert sweep.timestamp == datetime(2026, 7, 22, 9, tzinfo=UTC)


def test_ec_lab(read, curves, check_all, notes):
    top = ["EC-Lab ASCII FILE", "Acquisition started on : 07/02/2026 09:00:00.250"]
    top += ["Electrode surface area : 0.001 cm²", "control/V\tEwe/V\t<I>/mA\tcycle number"]
    form = "{{n}}\t{{v}}\t{{ma}}\t{}.000000000000000E+000"
    rows = [row for n, curve in enumerate(curves, 1) for row in curve.rows(form.format(n))]
    check_all(sweeps := read(top + rows, timezone="UTC"))
    assert [sweep.label for sweep in sweeps] == ["1", "2", "3"]
    assert (sweeps[0].timestamp.month, notes) == (7, [])


def test_a_damaged_workbook_is_not_blamed_on_a_format(read, curves, notes):
    with pytest.raises(InputError, match="damaged workbook"):
        read(ht_workbook(curves, curves)[:-200])
    assert notes == []
