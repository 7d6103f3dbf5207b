"""What is refused, and that the load ends up off."""

import random
import signal
from datetime import UTC, datetime

import pytest

import tracer
from benchmarks.faults import (
    Case,
    ScriptHold,
    cases_for,
    hold_cases,
    is_stepped,
    subjects,
    swinging_cases,
    try_any,
    try_case,
)
from tracer.bench.errors import UnsafeError


def commands(sim):
    return [request.decode().strip() for _, request, _ in sim.instruments["load"].transcript]


def never_on(sim):
    return not any(command.endswith(("INP ON", "OUTP ON")) for command in commands(sim))


class Tripwire:
    """A trace sink that acts once the load has been on for some readings."""

    def __init__(self, action, readings=20):
        self.action, self.left = action, readings

    def __call__(self, line):
        if "> MEAS:CURR?" in line:
            self.left -= 1
            if self.left == 0:
                self.action()


@pytest.mark.parametrize("driver", subjects())
def test_a_seeded_sample_of_the_fault_matrix(driver):
    draw = random.Random(driver)
    swinging = swinging_cases(driver)
    for case in draw.sample(cases_for(driver), 1) + draw.sample(swinging, min(len(swinging), 1)):
        assert try_case(case, then_recover=True)[1] == [], case


@pytest.mark.parametrize("driver", [d for d in subjects() if is_stepped(d)])
def test_a_seeded_sample_of_the_holds_in_the_fault_matrix(driver):
    cases = [case for case in hold_cases(driver) if isinstance(case, ScriptHold)]
    case = random.Random(driver).choice(cases)
    assert try_any(case)[1] == [], case


@pytest.mark.parametrize(
    "case",
    [
        Case("scpi-load:LD400P", "timeout", 21),  # a `setup` command is lost
        Case("scpi-load:KEL103", "garble", 31),  # the meter is renewed between V and I
    ],
)
def test_a_described_load_survives_what_it_cannot_report(case):
    assert try_case(case) == ("stored, good", [])


@pytest.mark.parametrize("irradiance", [1000, 30])
def test_a_full_size_module_is_kept_off_an_smu(rigged, irradiance):
    sim, rig = rigged(
        load="keithley-2400",
        sky={"irradiance": irradiance},
        modules={"roof-a": {"preset": "kc200gt"}},
    )
    (outcome,) = rig.sweep(["roof-a"])
    assert str(outcome.error).endswith(
        "bench.toml: modules.roof-a: Isc 8.2 A at 33 V is beyond the keithley-2400's 0.105 A. "
        "Use an electronic load."
    )
    assert (outcome.reason, outcome.sweep) == ("rating", None)
    assert never_on(sim)


def test_power_is_judged_by_the_light_and_by_a_bright_sky_when_that_is_unknown(rigged):
    sim, rig = rigged({"instruments": {"load": {"max_watts": 150}}}, sky={"irradiance": 500})
    assert rig.sweep(["roof-a"])[0].error is None
    sim.unplug("poa")
    assert "Pmp 200 W is beyond the itech-it8800's 150 W" in str(rig.sweep(["roof-a"])[0].error)


def test_a_shaded_pyranometer_cannot_cause_an_overload(rigged):
    instruments = {"load": {"driver": "itech-it8800"}, "poa": {"driver": "kipp-smp", "gain": 0.2}}
    _, rig = rigged({"instruments": {"load": {"max_watts": 100}}}, instruments=instruments)
    (outcome,) = rig.sweep(["roof-a"])
    assert outcome.reason == "rating"
    assert "as measured, Pmp" in str(outcome.error)
    assert outcome.sweep is None


def test_a_measured_voc_beyond_the_rating_is_refused(rigged, tmp_path):
    sheet = tmp_path / "small.toml"
    sheet.write_text(
        'name = "x"\ncells_in_series = 18\ni_sc = 8.2\nv_oc = 11\ni_mp = 7.6\nv_mp = 8.8\n'
        'alpha_sc = "0.04 %/K"\nbeta_voc = "-0.37 %/K"\n'
    )
    sim, rig = rigged(
        {
            "instruments": {"load": {"max_volts": 20}},
            "modules": {"roof-a": {"datasheet": sheet.name}},
        }
    )
    assert "as measured, Voc 30 V is beyond" in str(rig.sweep(["roof-a"])[0].error)
    assert never_on(sim)


def test_reversed_polarity_is_refused(rigged):
    sim, rig = rigged(modules={"roof-a": {"reversed": True}})
    assert rig.sweep(["roof-a"])[0].reason == "polarity"
    assert never_on(sim)


@pytest.mark.parametrize("backwards", [False, True])
def test_at_night_nothing_is_engaged_or_stored(rigged, backwards):
    sim, rig = rigged(noise=5, sky={"irradiance": 0}, modules={"roof-a": {"reversed": backwards}})
    (outcome,) = rig.sweep(["roof-a"])
    assert outcome.reason == "dark" or (backwards and outcome.reason == "polarity")
    assert rig.archive.database.last_id() == 0
    assert never_on(sim)


@pytest.mark.parametrize(
    ("v_oc", "irradiance", "reason"),
    [
        (-0.02, 0, "dark"),
        (0.02, None, "dark"),
        (-0.7, 900, "polarity"),
        (0.01, 900, "disconnected"),
    ],
)
def test_what_a_voltage_near_zero_means(rigged, monkeypatch, v_oc, irradiance, reason):
    settings = {"modules": {"roof-a": {"irradiance": None}}} if irradiance is None else None
    _, rig = rigged(settings, sky={"irradiance": irradiance or 0})
    with rig.connections.using("load") as load:
        monkeypatch.setattr(load, "open_circuit_voltage", lambda _: v_oc)
    assert rig.sweep(["roof-a"])[0].reason == reason


def test_at_dusk_the_sweep_ends_at_its_first_point(rigged):
    sim, rig = rigged(start=datetime(2026, 6, 21, 19, 15, tzinfo=UTC), sky={"sun": True})
    start = sim.clock.monotonic()
    (outcome,) = rig.sweep(["roof-a"])
    assert (outcome.reason, outcome.sweep) == ("dark", None)
    assert sim.clock.monotonic() - start < 6


def test_a_voc_that_falls_below_the_setpoints_does_not_hold_up_the_sweep(rigged):
    sim, rig = rigged({"sweep": {"retries": 0}})
    sim.sky.ramp(-98, 8)
    (outcome,) = rig.sweep(["roof-a"])
    assert outcome.error is None
    assert "irradiance_drift" in outcome.record.flags
    assert outcome.sweep.time[-1] < 60


def test_a_load_found_on_is_switched_off_before_anything_else(rigged):
    sim, rig = rigged(load="rigol-dl3000")
    for command in ("FUNC VOLT", "VOLT 30", "INP ON"):
        sim.instruments["load"].send(command)
    assert rig.recover() == []
    assert commands(sim)[0].endswith("INP OFF")


def test_a_lost_load_is_reported_loudly_and_made_safe_on_its_return(rigged):
    sim, rig = rigged(trace=Tripwire(lambda: sim.unplug("load")), back_off=True)
    (outcome,) = rig.sweep(["roof-a"])
    assert isinstance(outcome.error, UnsafeError)
    assert "MAY STILL BE ON" in str(outcome.error)
    assert "incomplete" in rig.archive.database.record(1).flags
    assert rig.unsafe() == ["load"]
    assert sim.instruments["load"].on
    sim.clear_faults()
    assert rig.recover() == []
    assert rig.unsafe() == []


@pytest.mark.parametrize("load", ["itech-it8800", "bk-8600"])
def test_the_local_key_in_mid_sweep_is_named_as_the_cause(rigged, load):
    sim, rig = rigged(load=load, trace=Tripwire(lambda: sim.instruments["load"].send("SYST:LOC")))
    (outcome,) = rig.sweep(["roof-a"])
    assert "Local key" in str(outcome.error)
    assert "incomplete" in outcome.record.flags


def test_a_fault_in_a_driver_leaves_the_load_off_and_the_points_stored(rigged):
    _, rig = rigged(trace=Tripwire(lambda: 1 / 0))
    (outcome,) = rig.sweep(["roof-a"])
    assert "unexpected ZeroDivisionError" in str(outcome.error)
    assert "incomplete" in outcome.record.flags


def test_even_an_exit_leaves_the_load_off_and_the_points_stored(rigged):
    _, rig = rigged(trace=Tripwire(lambda: signal.default_int_handler(0, None)))
    with pytest.raises(KeyboardInterrupt):
        rig.sweep(["roof-a"])
    assert "incomplete" in rig.archive.database.sweep(1).flags


@pytest.mark.parametrize("name", [n for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)])
def test_a_python_callers_handler_runs_once_the_load_is_off(rigged, name):
    number, seen = getattr(signal, name), []
    first = Tripwire(lambda: signal.raise_signal(number))

    def barrage(line):
        first(line)
        if first.left <= 0 and "INP" in line and not seen:
            signal.raise_signal(number)  # again, while switching off

    def handler(*_):
        seen.append((sim.instruments["load"].on, rig.archive.database.record(1).flags))

    sim, rig = rigged(trace=barrage)
    bench, previous = tracer.Bench(rig), signal.signal(number, handler)
    try:
        with pytest.raises(tracer.BenchError, match=f"Stopped by {name}"):
            bench.sweep()
        assert signal.getsignal(number) is handler
    finally:
        signal.signal(number, previous)
    ((on, flags),) = seen
    assert not on
    assert "incomplete" in flags
    assert bench.sweep().status == "ok"
