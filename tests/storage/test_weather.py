from datetime import UTC, datetime

import pytest

from tracer.analysis.weather.join import UNSTEADY, readings_at
from tracer.errors import InputError
from tracer.storage import weather
from tracer.storage.weather import WeatherOptions, read_weather

NOON = datetime(2026, 6, 21, 12, tzinfo=UTC).timestamp()
TOA5 = """\
"TOA5","roof","CR1000","1","CR1000.Std.32.05","CPU:roof.CR1","1","Minute"
"TIMESTAMP","RECORD","PTemp_C_Avg","GHI_Avg","POA_Avg","POA_Max","BOM_Temp","AirTC_Avg","WS_ms_Avg"
"TS","RN","Deg C","W/m^2","kW/m^2","kW/m^2","Deg F","Deg C","meters/second"
"","","Avg","Avg","Avg","Max","Smp","Avg","Avg"
"2026-06-21 12:00:00",30000,30,700,0.800,0.9,104,20,1
"2026-06-21 12:01:00",30001,30,700,0.810,0.9,113,21,2
"2026-06-21 12:02:00",30002,30,700,0.820,0.9,"NAN",22,3
"2026-06-21 12:03:00",30003,30,700,0.500,0.9,-7999,22,3
"2026-06-21 12:09:00",30004,30,700,0.600,0.9,104,22,3
"""


@pytest.fixture
def read(tmp_path):
    def run(*texts, encoding="utf-8", **options):
        paths = [tmp_path / f"{n}.dat" for n in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding)
        run.notes = []
        return read_weather(paths, WeatherOptions(**options), run.notes.append)

    return run


def at(table, *seconds, quantity="irradiance"):
    return [each.get(quantity) for each in readings_at(table, [NOON + s for s in seconds])]


def minutes(*values, head="time,POA (W/m2)", start=0):
    rows = [f"2026-06-21 12:{m:02}:00,{v}" for m, v in enumerate(values, start) if v is not None]
    return "\n".join([head, *rows])


def test_a_toa5_table_gives_its_columns_units_and_processing(read):
    (readings,) = readings_at(read(TOA5), [NOON + 30])
    assert readings == {"irradiance": 810, "module_temperature": 42.5} | {
        "air_temperature": 21,
        "wind_speed": 2,
    }
    said = " ".join(read.notes)
    assert "irradiance is POA_Avg" in said and "not used: GHI_Avg" in said and "as UTC" in said


def test_an_average_serves_its_own_interval_and_no_gap(read):
    table = read(TOA5)
    seconds = (-61, -59, 0, 1, 60, 181, 470, 490, 541)
    assert at(table, *seconds) == [None, 800, 800, 810, 810, None, None, 600, None]
    assert at(table, 30, 90, 490, quantity=UNSTEADY) == [None, True, None]
    assert at(table, 90, 180, quantity="module_temperature") == [None, None]
    assert at(read(TOA5, stamp="start"), -1, 0, 59, 60, 241) == [None, 800, 800, 810, None]
    assert at(read(TOA5, stamp="middle"), -29, 29, 31) == [800, 800, 810]


def test_samples_are_interpolated_but_not_across_a_missing_row(read):
    table = read(minutes(800, 812, None, 812, 900, "", 900))
    seconds = (-5, 0, 15, 90, 180, 210, 270, 360, 365)
    assert at(table, *seconds) == [None, 800, 803, None, 812, 856, None, 900, None]
    assert at(table, 15, 60, 180, 210, quantity=UNSTEADY) == [None, None, True, True]
    assert "if averages, give --weather-stamp" in " ".join(read.notes)


def test_rows_days_apart_serve_only_their_instants(read):
    table = read("time,G\n2026-06-21 12:00,800\n2026-06-22 12:00,200\n")
    assert readings_at(table, [NOON, NOON + 60, None]) == [{"irradiance": 800}, {}, {}]
    assert "G is taken to be measured in the module's plane" in read.notes[0]


def test_files_may_overlap_but_not_disagree(read):
    table = read(minutes(803, 804, 805, start=2), minutes(801, 802, 803, 700))
    assert at(table, 90, 120, 180) == [802.5, 803, None]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "Station 7\n\nDatum;Uhrzeit;Einstrahlung [W/m²]\n21.06.2026;14:00:00;812,5\n",
            {"timezone": "Europe/Berlin"},
        ),
        ("DATE (MM/DD/YYYY),MST,POA [W/m^2]\n06/21/2026,05:00,812.5\n", {}),
        ("Time (UTC+02:00)\tpoa_global\n\tkW/m2\n2026-06-21 14:00\t0.8125\n", {}),
        (",irradiance\n2026-06-21 07:00:00-05:00,812.5\n", {"timezone": "+09:00"}),
        (f"n,epoch,Gpoa\n25000,{NOON:.0f},812.5\n", {}),
        ("time,G\n2026-06-21 11:59,\n2026-06-21 12:00,812.5\n", {}),
        ("time,G (W/m2)\n,-\n2026-06-21 12:00,812.5\n", {}),
        ("2026-06-21 12:00,1,812.5\n", {"columns": {"irradiance": 3}}),
        (
            "time,GHI\n2026-06-21 12:00,.8125\n",
            {"columns": {"irradiance": "ghi"}, "units": {"irradiance": "kW/m2"}},
        ),
        ('time,G\n"2026-06-21 11:5\n"2026-06-21 12:00",812.5\ntime,G\n2026-06-21 12:01,9\n', {}),
    ],
)
def test_other_layouts(read, text, options):
    assert at(read(text, encoding="utf-16", **options), 0) == [812.5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            minutes("1,2,3", head="time,POA1,POA2,Temp"),
            "POA1 or POA2; .* be Temp. Give --weather-col",
        ),
        (minutes(700, head="time,GHI"), "module's plane may be GHI"),
        (minutes(700, head="time,ch1"), "among time and ch1"),
        (minutes(0.8, head="time,G"), "--weather-units irradiance="),
        (minutes(318, head="time,Tmod"), "--weather-units module_temperature="),
        ("time,G\n01/02/2026 12:00,800\n", "--weather-date-order"),
        (minutes("800,5"), "more cells than its header"),
        (TOA5 + TOA5.replace('"GHI_Avg","POA_Avg"', '"POA_Avg","GHI_Avg"'), "columns change"),
        ("", "has a date and a reading"),
        (minutes(800) + "\nx" * 50_001, "over 50,000 rows"),
        (minutes(800) + "\nTOA5" * 50_001, "over 50,000 rows"),
        (minutes("8" * 200_001), "a line is over"),
    ],
    ids=range(12),
)
def test_what_is_in_doubt_is_asked_for(read, text, words):
    with pytest.raises(InputError, match=f"0.dat: .*{words}"):
        read(text)


def test_too_many_rows_are_refused(read, monkeypatch):
    monkeypatch.setattr(weather, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="limit of 2 rows"):
        read(TOA5)
