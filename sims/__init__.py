"""A simulated bench: sky, modules and instruments that speak only their wire protocols."""

from sims.bench import SimulatedBench
from sims.clock import RealClock, VirtualClock
from sims.physics.module import PvModule, cec_names
from sims.scenario import FAULT_KINDS, ModuleFault, Scenario

__all__ = [
    "FAULT_KINDS",
    "ModuleFault",
    "PvModule",
    "RealClock",
    "Scenario",
    "SimulatedBench",
    "VirtualClock",
    "cec_names",
]
