"""A whole simulated bench: modules under a sky, behind instruments that a client can reach."""

import os
import secrets
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Literal, Self, get_args

import pyvisa

from tracer.sims import bench_file
from tracer.sims.clock import Clock, VirtualClock
from tracer.sims.faults import Faults, Plan, Strike
from tracer.sims.instruments import switches
from tracer.sims.instruments.base import Instrument
from tracer.sims.instruments.scpi import ScpiInstrument
from tracer.sims.models import FAMILIES
from tracer.sims.physics.outdoors import Truth
from tracer.sims.scenario import FAULT_KINDS, FaultKind, Scenario, require_one_of
from tracer.sims.transports import protocol_sim, sysfs
from tracer.sims.transports.server import HAS_PTYS, HOST, Server
from tracer.sims.transports.visa import BenchLibrary
from tracer.sims.transports.wire import Port
from tracer.sims.world import Hazard, World

Transport = Literal["in-process", "loopback", "pty"]


class SimulatedBench:
    """Ready once made; close it, or use it in a `with` block.

    `in-process` needs no threads: SCPI instruments open through `visa`, serial devices at `sim://`
    URLs. `loopback` serves everything on TCP, and `pty` puts the serial devices on ptys instead.
    """

    def __init__(
        self,
        scenario: Scenario | None = None,
        clock: Clock | None = None,
        transport: Transport = "in-process",
    ) -> None:
        usable = [name for name in get_args(Transport) if name != "pty" or HAS_PTYS]
        require_one_of(transport, usable, "a transport on this system")
        self.scenario = scenario or Scenario()
        self.clock = clock or VirtualClock(self.scenario.start)
        self.visa: pyvisa.ResourceManager | None = None
        self.path: Path | None = None  # of the bench file last written
        self._world = World(self.scenario, self.clock)
        self.sky = self._world.sky
        self.modules = self._world.modules
        self.instruments: dict[str, Any] = _build_instruments(self._world)
        self._faults = Faults(self._world, self.instruments)
        self._ports = self._wire()
        self._server: Server | None = None
        self._opened = ExitStack()
        with self._opened:
            every = dict.fromkeys(self._ports.values())
            ports = [port for port in every if not port.instruments[0].IS_A_FILE]
            if transport == "in-process":
                self._addresses = self._keep_in_process(ports)
            else:
                self._addresses = self._serve(ports, on_ptys=transport == "pty")
            for port in every:
                if port not in ports:
                    self._addresses[port] = self._opened.enter_context(sysfs.served(port))
            self._opened = self._opened.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._opened.close()

    def settings(self, name: str) -> dict[str, Any]:
        """The instrument's table in a bench file."""
        require_one_of(name, self.instruments, "an instrument")
        instrument, port = self.instruments[name], self._ports[name]
        settings = self.scenario.instruments[name]
        table = {"driver": settings.driver}
        place = "resource" if port.scpi else "folder" if instrument.IS_A_FILE else "port"
        table |= {place: self._addresses[port]}
        keys = instrument.keys_for(name)
        if len({device.LINE for device in port.instruments}) > 1:
            keys |= {"baud_rate": port.line[0], "parity": port.line[1], "stop_bits": 1}
        return table | dict(keys)

    def write_bench(
        self, path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
    ) -> Path:
        """Write a bench file, and beside it a module file for each module that has none.

        `overrides` adds or replaces keys, table by table; None removes one.
        """
        path = Path(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        taken, modules = {path}, {}
        for name, module in self.modules.items():
            wiring = module.settings
            if wiring.model and wiring.series == 1:
                datasheet = wiring.model.file
            else:
                taken.add(sheet := bench_file.free_name(path.parent, name, taken))
                keys = module.physics.module_file()
                keys |= {"bifaciality": wiring.bifaciality} if wiring.bifaciality else {}
                bench_file.write_toml(sheet, keys, "The module is not a real one.")
                datasheet = sheet.name
            modules[name] = {"datasheet": datasheet, "load": wiring.load}
            modules[name] |= self.scenario.sensors_of(wiring)
            modules[name] |= wiring.model_dump(
                include={"switch", "channels"}, exclude_defaults=True
            )
        table: dict[str, Any] = {
            "database": "bench.db",
            "instruments": {name: self.settings(name) for name in self.instruments},
            "modules": modules,
            "schedule": {"every": "5 min"},
        }
        if self.scenario.sky.sun:
            table["site"] = self.scenario.site.model_dump(exclude={"tilt", "azimuth"})
        table = bench_file.merged(table, self.scenario.bench)
        remark = "Its addresses end with the simulation, and the next replaces it."
        bench_file.write_toml(path, bench_file.merged(table, overrides or {}), remark)
        self.path = path
        return path

    def truth(self, module: str, at: float | None = None) -> Truth:
        """The module's real state now, or at a value of the clock's `monotonic`."""
        require_one_of(module, self.modules, "a module")
        with self._world.lock:
            return self.modules[module].truth(self.clock.monotonic() if at is None else at)

    def inject(
        self,
        kind: FaultKind,
        instrument: str | None = None,
        *,
        after: int = 0,
        duration: float | None = None,
    ) -> None:
        """Let `after` exchanges pass, of one instrument or of all, and strike the next."""
        require_one_of(kind, FAULT_KINDS, "a kind of fault")
        if instrument is not None:
            require_one_of(instrument, self.instruments, "an instrument")
        target = None if instrument is None else self.instruments[instrument]
        with self._world.lock:
            self._faults.plans.append(Plan(kind, target, duration, skip=max(after, 0)))

    def unplug(self, instrument: str, duration: float | None = None) -> None:
        """Pull the cable now, for `duration` seconds or until `clear_faults`."""
        require_one_of(instrument, self.instruments, "an instrument")
        with self._world.lock:
            self._faults.unplug(self.instruments[instrument], self.clock.monotonic(), duration)
            self._cables_changed()

    def stick(self, sensor: str, value: float | None = None, duration: float | None = None) -> None:
        """From now the sensor answers with `value`, or else stays at what it reads now."""
        require_one_of(sensor, self.scenario.named("sensor"), "a sensor")
        with self._world.lock:
            self._world.stick(sensor, value, duration)

    def clear_faults(self) -> None:
        """End every instrument fault, and forget those that have yet to strike."""
        with self._world.lock:
            self._cables_changed()
            self._faults.clear()
            self._world.free_sensors()
            self._cables_changed()

    @property
    def struck(self) -> list[Strike]:
        """The last 1,000 faults that fired."""
        with self._world.lock:
            return list(self._faults.struck)

    @property
    def hazards(self) -> list[Hazard]:
        """What clients did that could have harmed real equipment; the last 1,000."""
        with self._world.lock:
            standing = [h for each in self._distinct() for h in each.standing_hazards()]
            return [*self._world.hazards, *standing]

    @property
    def exchanges(self) -> int:
        """Messages that the instruments have received."""
        return sum(instrument.exchanges for instrument in self._distinct())

    def _distinct(self) -> list[Any]:
        return list(dict.fromkeys(self.instruments.values()))

    def _cables_changed(self) -> None:
        for port in self._ports.values():
            port.forget_lost_links()
        if self._server:
            self._server.refresh()

    def _wire(self) -> dict[str, Port]:
        """Each instrument's port. Serial devices with the same `port` label share one."""
        sharing: dict[object, list[Any]] = {}
        for instrument in self._distinct():
            sharing.setdefault(instrument.settings.port or instrument, []).append(instrument)
        ports = [Port(group, self._world, self._faults) for group in sharing.values()]
        return {
            name: next(port for port in ports if instrument in port.instruments)
            for name, instrument in self.instruments.items()
        }

    def _keep_in_process(self, ports: list[Port]) -> dict[Port, str]:
        library = BenchLibrary(f"simulated bench {secrets.token_hex(6)}")
        self.visa = pyvisa.ResourceManager(library)
        self._opened.callback(self.visa.close)
        addresses = {p: library.add(p) if p.scpi else protocol_sim.register(p) for p in ports}
        for port in ports:
            library.add_named(port)  # a serial device too can be reached through VISA
        for address in addresses.values():
            self._opened.callback(protocol_sim.unregister, address)
        return addresses

    def _serve(self, ports: list[Port], on_ptys: bool) -> dict[Port, str]:
        folder = self._opened.enter_context(tempfile.TemporaryDirectory(prefix="tracer-sim-"))
        self._server = server = Server(self._world)
        self._opened.callback(server.close)
        addresses = {}
        for number, port in enumerate(ports):
            is_serial = port.interface == "serial" and port.instruments[0].settings.framing != "tcp"
            if on_ptys and is_serial:
                server.attach(port, path := Path(folder, f"tty{number}"))
                addresses[port] = f"ASRL{path}::INSTR" if port.scpi else str(path)
            elif port.scpi:
                port.use_lan()
                addresses[port] = f"TCPIP0::{HOST}::{server.listen(port)}::SOCKET"
            else:
                addresses[port] = f"socket://{HOST}:{server.listen(port)}"
        server.start()
        return addresses


def _build_instruments(world: World) -> dict[str, Instrument]:
    """The scenario's instruments by name. Probes on one ADAM are one instrument with many names."""
    instruments: dict[str, Instrument] = {}
    on_a_bus: dict[tuple[str, int], Instrument] = {}
    for name, settings in world.scenario.instruments.items():
        simulator = resolve_name(f"tracer.sims.instruments.{FAMILIES[settings.driver].simulator}")
        instrument = simulator(name, settings, world)
        if settings.port:
            whole = on_a_bus.setdefault((settings.port, settings.address), instrument)
            if whole is not instrument:
                whole.join(instrument)
            instrument = whole
        instruments[name] = instrument
    loads: dict[str, Any] = {name: instruments[name] for name in world.scenario.named("load")}
    for instrument in instruments.values():
        if isinstance(instrument, switches.Relays):
            instrument.loads = loads
    for instrument in instruments.values():
        if isinstance(instrument, ScpiInstrument):
            for message in instrument.settings.preamble:
                instrument.send(message)
    return instruments
