"""Test a bench's instruments, wiring and ratings, without drawing current from any module."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tracer.analysis.stabilised import SHORTEST_WINDOW
from tracer.analysis.thresholds import LOW_IRRADIANCE
from tracer.bench.config.bench_file import BenchFile, read_bench
from tracer.bench.config.new_module import is_placeholder
from tracer.bench.errors import InUseError, Stopped, SweepRefused
from tracer.bench.hold import HIGHEST_LEVEL, RATING_SHARE
from tracer.bench.instruments.connections import Connections, describe
from tracer.bench.instruments.stop import Stop
from tracer.bench.safety.limits import UNKNOWN_IRRADIANCE, Demand, Guard
from tracer.bench.safety.session import Session, Station
from tracer.bench.safety.switching import circuit, connected
from tracer.bench.sweep.scan import check_scan, fastest_rate, seconds_per_volt
from tracer.bench.sweep.stepped import LARGE_ZERO, ammeter_zero, on_timer
from tracer.bench.sweep.whole_curve import unmet_settings
from tracer.drivers.clock import Clock, SystemClock
from tracer.drivers.errors import SensorFaultError
from tracer.drivers.recording import Recording
from tracer.drivers.roles import SelfChecking, Sensor
from tracer.errors import BenchError, TracerError
from tracer.history.repair.backups import CURE, Backups
from tracer.physics.model import ModuleModel
from tracer.quantities import CHANNELS
from tracer.storage.db.database import Database
from tracer.storage.modules.module_file import load_module

COLD_AND_BRIGHT = {"module_temperature": 0.0}  # with no irradiance, a high one is assumed
_ADVICE = {
    "dark": " Check again in daylight.",
    "disconnected": " If it is not to be connected yet, leave it so and add --instruments-only.",
}


@dataclass(frozen=True)
class CheckResult:
    """The result of one test."""

    subject: str
    state: str  # "ok", "warning", "skipped" or "FAILED"
    lines: tuple[str, ...]


def check_bench(
    path: Path,
    *,
    clock: Clock | None = None,
    visa: Any = None,
    trace: Callable[[str], None] | None = None,
    recording: Recording | None = None,
    instruments_only: bool = False,
) -> Iterator[CheckResult]:
    """A verdict on each instrument, each module, the database and the alert, as it is reached."""
    config, clock = read_bench(path), clock or SystemClock()
    models = {name: load_module(config.module_file(name)) for name in config.modules}
    connections = Connections(config, clock, visa, trace, recording)
    stop = Stop(clock, connections.stop_requested)
    with stop.on_signals(), closing(connections):
        in_use = set()
        for name in config.instruments:
            stop.check()
            result = _instrument(config, connections, name)
            in_use |= {name} if result.state == "skipped" else set()
            yield result
        for name, model in models.items():
            stop.check()
            subject, doubts = f"module {name}", tuple(_setup_warnings(config, name, model))
            if busy := sorted(circuit(config, name) & in_use):
                why = f"Not tested while {' and '.join(busy)} is in use."
                result = CheckResult(subject, "skipped", (model.name, why))
            elif instruments_only:
                result = CheckResult(subject, "skipped", (model.name, "Not tested, as asked."))
            else:
                result = _module(Station(name, model, config, connections, clock, stop))
            state = "warning" if doubts and result.state == "ok" else result.state
            yield CheckResult(subject, state, (*result.lines, *doubts))
    yield _database(config.database)
    if config.backup_folder:
        yield _backups(Backups(config.database, config.backup_folder))
    if config.alerts and config.alerts.command:
        yield _alert_program(config.alerts.command[0], config.path.parent)


def _instrument(config: BenchFile, connections: Connections, name: str) -> CheckResult:
    entry = config.instruments[name]
    subject = f"instrument {name}"
    written = getattr(entry.options, "resource", None) or getattr(entry.options, "port", None)
    if written and getattr(entry.options, "framing", None) == "tcp":
        written = written.replace("socket://", "tcp://")
    heading = f"{entry.driver.name} at {written or entry.options.endpoint()}"
    try:
        with connections.using(name) as device:
            live = _live_state(config, name, device)
    except InUseError as error:
        advice = "`tracer status` shows a run's health, and `tracer off` stops it."
        return CheckResult(subject, "skipped", (heading, f"In use by {error.holder}. {advice}"))
    except BenchError as error:
        return CheckResult(subject, "FAILED", (heading, _cause(error, connections.place(name))))
    identity = connections.identity(name)
    assert identity is not None
    who = describe(identity) + (identity.firmware and f", firmware {identity.firmware}")
    return CheckResult(subject, "ok", (heading, who, live))


def _live_state(config: BenchFile, name: str, device: Any) -> str:
    driver, wanted = config.instruments[name].driver, _wanted(config, name)
    if not driver.draws_current:
        return _reading(config, name, device) if driver.role == "sensor" else "answers"
    if isinstance(device, SelfChecking):
        device.require_ready(wanted)
    ratings = device.ratings()
    corners = " or ".join(f"{c.volts:g} V at {c.amps:g} A" for c in ratings.corners)
    state = f"off; rated {corners}, {ratings.watts:g} W"
    if 0 < ratings.continuous_watts < ratings.watts:
        state += f" in a sweep and {ratings.continuous_watts:g} W held"
    if driver.role == "tracer":
        state += "; only a sweep can test its switch"
    if not wanted:
        return state
    if not isinstance(device, Sensor):
        return f"{state}; its own sensors are read only in a sweep"
    return f"{state}; {_reading(config, name, device)}"


def _wanted(config: BenchFile, name: str) -> list[str]:
    """The quantities that the modules take from an instrument."""
    probes = (probe for module in config.modules for probe in config.probes(module))
    return sorted({probe.quantity for probe in probes if probe.instrument == name})


def _reading(config: BenchFile, name: str, device: Any) -> str:
    entry, reading = config.instruments[name], device.read()
    values = {q: x for q in sorted(entry.options.quantities()) if (x := reading.get(q)) is not None}
    if any(quantity not in values for quantity in _wanted(config, name)):
        raise SensorFaultError(reading.fault)
    units = {"temperature": "°C"} | {key: channel.unit for key, channel in CHANNELS.items()}
    text = " and ".join(f"{x:.1f} {units.get(key, key)}" for key, x in values.items())
    return f"reads {text}" + (reading.fault and f"; not used here: {reading.fault}")


def _module(station: Station) -> CheckResult:
    config, connections, name = station.config, station.connections, station.name
    subject = f"module {name}"
    lines = [station.model.name]
    if failed := sorted(other for other in circuit(config, name) if connections.has_failed(other)):
        return CheckResult(subject, "skipped", (*lines, f"Mend {' and '.join(failed)} first."))
    weather = station.weather()
    try:
        guard = station.guard()
        with (
            connected(config, connections, name),
            station.session(weather, on_timer(config.sweep), unhurried=True) as session,
        ):
            expected = guard.expect(weather.channels).volts
            v_oc = f"{session.v_oc:.4g} V" if session.voc_was_read else "is read only in a sweep"
            lines.append(f"Voc {v_oc}; expected about {expected:.3g} V")
            if not is_placeholder(config.module_file(name), station.model):
                lines.append(_margins(guard, session.demand))
            warnings = [*station.model.warnings, *_warnings(session, expected)]
            warnings += _hold_warnings(session, config.modules[name].between_sweeps)
            warnings += unmet_settings(config, name)
            if config.sweep.is_slow and station.reads_voc:
                check_scan(session, config.sweep)
                warnings += _slow_warnings(session, config)
    except Stopped:
        raise
    except BenchError as error:
        reason = error.reason if isinstance(error, SweepRefused) else ""
        lines.append(_cause(error, config.place(name)) + _ADVICE.get(reason, ""))
        return CheckResult(subject, "warning" if reason == "dark" else "FAILED", tuple(lines))
    return CheckResult(subject, "warning" if warnings else "ok", (*lines, *warnings))


def _setup_warnings(config: BenchFile, name: str, model: ModuleModel) -> Iterator[str]:
    """What the files alone show."""
    if is_placeholder(file := config.module_file(name), model):
        yield (
            f"{file} is still the placeholder that `tracer init` wrote, so the safety margins are "
            "unknown. Put your module's datasheet in it; if these are its values, delete the "
            "first line."
        )
    channels = {probe.channel for probe in config.probes(name)}
    from_air = "air_temperature" in channels and model.datasheet.noct is not None
    lacking = [] if "irradiance" in channels else ["irradiance"]
    lacking += [] if "module_temperature" in channels or from_air else ["temperature"]
    if lacking:
        yield (
            f"With no {' or '.join(lacking)} sensor, its curves are fitted and their shape is "
            f"diagnosed, but no power will be compared with the model. Add {' and '.join(lacking)} "
            f"to [modules.{name}], or join a logger's table later with `tracer refit --weather`."
        )


def _margins(guard: Guard, demand: Demand) -> str:
    corner = guard.ratings.corner(demand.volts)
    assert corner is not None
    uses = (
        (demand.volts, corner.volts, "V"),
        (demand.amps, corner.amps, "A"),
        (demand.watts, guard.ratings.watts, "W"),
    )
    parts = (f"{100 * (1 - x / most):.0f} % ({x:.3g} of {most:g} {unit})" for x, most, unit in uses)
    return f"margin to the ratings: {', '.join(parts)}"


def _warnings(session: Session, expected_voc: float) -> Iterator[str]:
    """What would spoil a sweep, or stop one at another time, and shows with the load off."""
    guard, weather = session.guard, session.weather
    if not 0.75 < session.v_oc / expected_voc < 1.15:
        yield "Voc is far from the module file's. Check that it describes the module on this load."
    if weather.thermometers_disagree:
        yield "Its thermometers disagree. Check that each is stuck to the back sheet."
    if excess := guard.excess(guard.expect(COLD_AND_BRIGHT)):
        yield f"Sweeps would be refused at {UNKNOWN_IRRADIANCE:g} W/m² and 0 °C: {excess}"
    light, i_sc = weather.irradiance, guard.model.datasheet.i_sc
    least = max(LOW_IRRADIANCE, 1000 * guard.ratings.min_amps / i_sc)  # W/m²
    if light is not None and light < least:
        yield (
            f"The irradiance is {light:.0f} W/m², and a sweep needs about {least:.0f}. If it is "
            "brighter than that, check the irradiance sensor."
        )
    elif i_sc < guard.ratings.min_amps:
        yield f"Its Isc is below the {guard.ratings.min_amps:.2g} A that this tracer needs."
    if abs(zero := ammeter_zero(session)) > LARGE_ZERO * i_sc:
        yield f"The load reads {zero:.2g} A while it is off. Have its ammeter calibrated."
    if "warning" in session.settings:
        yield session.settings["warning"]


def _hold_warnings(session: Session, between: str | float) -> Iterator[str]:
    """Why a run would leave the module open between sweeps, now or at STC."""
    if between == "open":
        return
    sheet, most = session.guard.model.datasheet, session.ratings.continuous_watts
    watts = sheet.p_mp
    if not isinstance(between, str):
        watts = min(watts, between * sheet.i_sc)
        if not session.ratings.min_volts <= between < HIGHEST_LEVEL * session.v_oc:
            yield f"It cannot be held at {between:g} V now. Check between_sweeps against Voc."
    if watts > RATING_SHARE * most:
        yield (
            f"It would be left open between sweeps in full sun, as {watts:.3g} W is over "
            f"{RATING_SHARE:.0%} of the {most:g} W that its load can take continuously."
        )


def _slow_warnings(session: Session, config: BenchFile) -> Iterator[str]:
    """Why `scan_rate` or `stabilise` would not give what is asked."""
    table, rated = config.sweep, session.guard.model.datasheet.p_mp
    if table.scan_rate and table.scan_rate > (most := fastest_rate(session, table)):
        yield f"Its load cannot scan faster than about {most:.2g} V/s. Lower sweep.scan_rate."
    if table.stabilise and table.stabilise < 2 * SHORTEST_WINDOW:
        yield f"Steady power takes {2 * SHORTEST_WINDOW:g} s to show. Raise sweep.stabilise."
    if table.stabilise and rated > RATING_SHARE * session.ratings.continuous_watts:
        yield f"In full sun its load cannot hold {rated:.3g} W, so there is no stabilised power."
    seconds = session.v_oc * seconds_per_volt(table) + (table.stabilise or 0.0)
    if (every := config.schedule.every) and seconds > every:
        yield f"A sweep can take {seconds:.0f} s, so a run would miss slots. Raise schedule.every."


def _database(path: Path) -> CheckResult:
    try:
        if path.exists():
            with Database.open(path) as database:
                state = f"holds {database.last_id():,} sweeps"
        else:
            state = "will be made by the first sweep"
    except TracerError as error:
        return CheckResult("database", "FAILED", (str(error),))
    written = [path.parent, path] if path.exists() else [path.parent]
    if not path.parent.is_dir() or not all(os.access(each, os.W_OK) for each in written):
        cure = "Check that its folder exists, and that you may write there."
        return CheckResult("database", "FAILED", (f"{path} cannot be written. {cure}",))
    return CheckResult("database", "ok", (f"{path} {state}",))


def _backups(backups: Backups) -> CheckResult:
    try:
        backups.require_usable()
    except (OSError, TracerError) as error:
        return CheckResult("backup", "FAILED", (f"No backup can be made: {error}. {CURE}",))
    disk = "the database's own disk" if backups.shares_disk() else "another disk"
    return CheckResult("backup", "ok", (f"{backups.folder}, on {disk}",))


def _alert_program(program: str, folder: Path) -> CheckResult:
    """Look for it without running it: otherwise a typo shows only when an alert is lost."""
    wanted = program if Path(program).name == program else str(folder.absolute() / program)
    if found := shutil.which(wanted):
        return CheckResult("alerts", "ok", (f"would run {found}",))
    cure = "Give its path as the first item of alerts.command, and make it executable."
    return CheckResult("alerts", "FAILED", (f"{program} is not a program that can be run. {cure}",))


def _cause(error: BenchError, place: str) -> str:
    """The message without its place, as a sentence. An address keeps its spelling."""
    text = str(error).removeprefix(f"{place}: ")
    return text[:1].upper() + text[1:] if text.partition(" ")[0].isalpha() else text
