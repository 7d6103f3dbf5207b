"""`tracer init` with options, and at a terminal."""

import os
import select
import subprocess
import sys
import tomllib

import pytest

import tracer
from tracer.bench.config.bench_file import read_bench
from tracer.drivers import catalog
from tracer.sims import Scenario, SimulatedBench

LOAD = "--load", "itech-it8800,TCPIP0::127.0.0.1::5025::SOCKET"
DATASHEET = (
    "name=200,cells_in_series=54,i_sc=8.2,v_oc=32.9,i_mp=7.61,v_mp=26.3,"
    "alpha_sc=3.18 mA/K,beta_voc=-0.37%/K"
)
THERMOMETERS = ("adam-4015", "adam-4018", "ds18b20", "line-thermocouple", "modbus-sensor")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def typed(table, prefix=""):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from typed(value, f"{key}.")
        else:
            yield f"{prefix}{key}={str(value).lower() if isinstance(value, bool) else value}"


@pytest.mark.parametrize("name", catalog.names())
def test_every_driver_is_written_as_given(run_cli, tmp_path, name):
    driver, module = catalog.find(name), {}
    if name == "ds18b20" and not hasattr(os, "mkfifo"):
        pytest.skip("its simulator needs named pipes")
    instruments = {"load": {"driver": "itech-it8800"}}
    option, called = "--load", "load"
    if driver.role == "sensor":
        is_heat = name in THERMOMETERS
        option, called = ("--temperature", "back") if is_heat else ("--irradiance", "poa")
    elif driver.role == "switch":
        option, called, module = "--switch", "relays", {"switch": "relays", "channels": [101]}
    scenario = Scenario(instruments=instruments | {called: {"driver": name}}, modules={"a": module})
    with SimulatedBench(scenario) as sim:
        table = sim.settings(called)
    text = ",".join([name, *typed({k: v for k, v in table.items() if k != "driver"})])
    result = run_cli("init", *(LOAD * (option != "--load")), option, text)
    assert result.exit_code == 0, result.output
    written = tomllib.loads((tmp_path / "bench.toml").read_text("utf-8"))["instruments"][called]
    assert written.items() >= table.items()
    assert called in dict(read_bench("bench.toml").modules["module-1"].uses()).values()


def test_modules_share_a_switch_and_one_sensor_gives_three_things(run_cli):
    result = run_cli(
        *("init", *LOAD, "--modules", "2", "--switch", "modbus-relay,COM4,channels=[0,1,2,3]"),
        *("--irradiance", "imt-si,tcp://127.0.0.1", "--air-temperature", "poa"),
        *("--temperature", "adam-4015,COM3", "--temperature", "adam-4015,COM3,channel=1"),
        *("--wind-speed", "adam-4017,COM3,address=2,signal=[0,5],span=[0,50]"),
    )
    assert result.exit_code == 0, result.output
    config = read_bench("bench.toml")
    second = config.modules["module-2"]
    assert (second.channels, second.temperature) == ((2, 3), ("back-2",))
    quantities = {probe.channel: probe.quantity for probe in config.probes("module-2")}
    assert quantities["air_temperature"] == "air_temperature"
    assert quantities["wind_speed"] == "wind_speed"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--irradiance", "kipp-smp,COM3"], "--load: missing"),
        (["--load", "itech-8800,GPIB::1"], "Did you mean itech-it8800?"),
        (["--load", "itech-it8800"], "load.resource: missing"),
        (["--load", "kipp-smp,COM3"], "is not a load"),
        ([*LOAD, "--irradiance", "kipp-smp,COM3,adress=2"], "Did you mean address?"),
        ([*LOAD, "--irradiance", "kipp-smp,COM3,2"], "has no key"),
        ([*LOAD, "--irradiance", "kipp-smp,COM3\n[x]"], "not plain text"),
        ([*LOAD, "--irradiance", "kipp-smp,COM3", "--temperature", "poa"], "does not measure"),
        ([*LOAD, "--temperature", "poa"], "there is no [instruments.poa]"),
        ([*LOAD, "--modules", "2"], "each module needs a load"),
        ([*LOAD, "--modules", "2", "--switch", "modbus-relay,COM3,channels=1"], "as many channels"),
        (["--cec", "kyocera"], "Did you mean"),
        (["--cec", "kc200gt", "--model", "a.PAN"], "only one of"),
        (["--model", "a.PAN"], "a.PAN"),
        (["--datasheet", DATASHEET, "--datasheet", "v_mp=40"], "v_mp"),
        (["--datasheet", "i_sc=8"], "missing"),
        (["--tilt", "30", "--azimuth", "180"], "needs --latitude and --longitude"),
        (["--latitude", "1", "--longitude", "2", "--tilt", "30"], "azimuth: missing"),
        (["--latitude", "1", "--longitude", "2", "--timezone", "Mars"], "not a time zone"),
    ],
)
def test_a_mistake_writes_nothing(run_cli, tmp_path, options, message):
    result = run_cli("init", *options)
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert message in result.output


@pytest.mark.parametrize(
    ("options", "i_sc"),
    [
        (["--cec", "kyocera kc175gt"], 8.09),
        ([*LOAD, *LOAD[:1], "bk-8500,COM3", "--datasheet", DATASHEET], 8.2),
        (["--model", "maker.PAN"], 8.21),
        ([*LOAD, "--model", "maker.PAN"], 8.21),
    ],
)
def test_options_give_the_module_site_and_mounting(run_cli, tmp_path, kc200gt, options, i_sc):
    if "--model" in options:
        tracer.save_module(tracer.load_module(kc200gt), "maker.PAN")
    (tmp_path / "pv").mkdir()
    site = "--latitude", 0, "--longitude", -3.7, "--timezone", "Africa/Accra"
    result = run_cli("init", "pv", *options, *site, "--tilt", 30, "--azimuth", 0)
    assert result.exit_code == 0 and "placeholder" not in result.output
    config = read_bench("pv/bench.toml")
    assert config.site.timezone == "Africa/Accra"
    for name in config.modules:
        assert tracer.load_module(config.module_file(name)).datasheet.i_sc == pytest.approx(
            i_sc, 1e-3
        )
        place = {"latitude": 0, "longitude": -3.7, "tilt": 30, "azimuth": 0}
        assert config.mounting(name).items() >= place.items()


def test_a_module_file_is_not_replaced(run_cli, tmp_path):
    (tmp_path / "module.toml").write_text("mine")
    assert run_cli("init", "--datasheet", DATASHEET).exit_code == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def checked(sim, **options):
    """The state of the module, and what is said of it."""
    results = tracer.check(sim.path, clock=sim.clock, visa=sim.visa, **options).results
    (module,) = (result for result in results if result.subject == "module roof-a")
    return module.state, " ".join(module.lines)


def test_check_names_the_placeholder_and_gives_no_margin_from_it(run_cli, tmp_path):
    run_cli("init", "first.toml")
    first, rest = (tmp_path / "module.toml").read_text().split("\n", 1)
    with SimulatedBench(Scenario()) as sim:
        file = read_bench(sim.write_bench(tmp_path / "bench.toml")).module_file("roof-a")
        file.write_text(f"{first}\n{rest}".replace("Kyocera", "Renamed"))
        state, said = checked(sim)
        assert state == "warning" and "placeholder" in said and "margin to" not in said
        for edited in (rest, f"{first}\n{rest}".replace("8.21", "8.3")):
            file.write_text(edited)
            assert checked(sim)[0] == "ok"


@pytest.mark.parametrize("key", ["irradiance", "temperature"])
def test_check_says_when_nothing_will_be_compared(tmp_path, key):
    with SimulatedBench(Scenario()) as sim:
        path = sim.write_bench(tmp_path / "bench.toml")
        path.write_text(path.read_text().replace(f"\n{key} =", "\n# ="))
        state, said = checked(sim)
    assert state == "warning" and f"no {key} sensor" in said and "no power will be" in said


def test_instruments_are_checked_with_no_module_connected(tmp_path):
    covered = {"faults": [{"kind": "soiling", "size": 1.0}]}
    with SimulatedBench(Scenario(modules={"roof-a": covered})) as sim:
        sim.write_bench(tmp_path / "bench.toml")
        state, said = checked(sim)
        assert state == "FAILED" and "--instruments-only" in said
        assert checked(sim, instruments_only=True)[0] == "skipped"


def test_text_stays_text(run_cli):
    assert run_cli("init", *LOAD, "--irradiance", r'kipp-smp,\\.\COM"12').exit_code == 0
    assert read_bench("bench.toml").instruments["poa"].options.port == r'\\.\COM"12'


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_at_a_terminal_it_asks_and_a_mistake_is_asked_again(tmp_path, pytestconfig):
    answers = [
        *("itech", "itech-it8800", "192.168.1.50", "", "itech-it8800", "GPIB0::5::INSTR", ""),
        *("", "imt-si", "COM3", "2", "", "poa", "y", "", "ds18b20", "28-00000a1b2c3d", "", "poa"),
        *("2", "missing.PAN", "3", "Mine", "54", "8.21", "32.9", "7.61", "26.3", "3.18", "", ""),
        *("1", "kyocera kc200gt", "1", "95", "0", "-3.7", "Madrid", "Africa/Accra", "30", "180"),
    ]
    ours, theirs = os.openpty()
    try:
        os.write(ours, "\n".join([*answers, ""]).encode())
        process = subprocess.Popen(
            [sys.executable, "-m", "tracer", "init"],
            stdin=theirs,
            stdout=theirs,
            stderr=theirs,
            env=os.environ | {"PYTHONPATH": str(pytestconfig.rootpath)},
        )
        screen = b""
        while b"tracer check" not in screen and select.select([ours], [], [], 30)[0]:
            screen += os.read(ours, 4096)
    finally:
        os.close(ours)
        os.close(theirs)
    process.wait(30)
    assert b"is not a VISA resource" in screen
    config = read_bench(tmp_path / "bench.toml")
    assert config.instruments["poa"].options.address == 2
    assert b"needs a number and its unit" in screen
    assert tracer.load_module(tmp_path / "module.toml").name == "Kyocera Solar KC200GT"
    assert (config.site.latitude, config.site.timezone) == (0, "Africa/Accra")
    assert config.mounting("module-1").items() >= {"tilt": 30, "azimuth": 180}.items()
    assert {probe.channel: probe.instrument for probe in config.probes("module-1")} == {
        "irradiance": "poa",
        "module_temperature": "poa",
        "air_temperature": "air",
        "wind_speed": "poa",
    }


@pytest.mark.parametrize("load", ["iv-swinger-2", "opet", "bk-8500"])
def test_only_keys_that_the_load_heeds_are_offered(run_cli, tmp_path, load):
    assert run_cli("init", "--load", f"{load},COM3").exit_code == 0
    text = (tmp_path / "bench.toml").read_text("utf-8")
    assert ("# four_wire" in text) == (load == "bk-8500")
    assert ("# between_sweeps" in text) == (load != "iv-swinger-2")
