"""An unattended outdoor I-V test bench for solar modules.

The names in `__all__` are the public interface. They load on first use, so that the command line
starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tracer.errors import BenchError, InputError, TracerError

if TYPE_CHECKING:
    from tracer.analysis.calibrate import Calibration
    from tracer.analysis.fit import fit_curve, fit_curves
    from tracer.analysis.rank import Ranking
    from tracer.analysis.rate import Rating
    from tracer.analysis.record import Finding, Fit, Record
    from tracer.analysis.sweep import Sweep
    from tracer.api.analysis import analyse, calibrate, plot, rank, rate
    from tracer.api.bench import Bench
    from tracer.api.care import Checkup, check, off, status
    from tracer.api.curves import read_curves
    from tracer.api.database import DatabaseFile
    from tracer.api.hold import HeldModule, OperatingPoint
    from tracer.api.modules import module_from_datasheet, save_module, search
    from tracer.api.readings import Readings
    from tracer.api.stored import read_sweeps
    from tracer.api.tables import Records, Sweeps
    from tracer.physics.diode import KeyPoints, Params
    from tracer.physics.model import ModuleModel
    from tracer.physics.mounting import Mounting
    from tracer.storage.db.frames import read_results
    from tracer.storage.modules.cec import cec_module
    from tracer.storage.modules.module_file import load_module

__all__ = [
    "Bench",
    "BenchError",
    "Calibration",
    "Checkup",
    "DatabaseFile",
    "Finding",
    "Fit",
    "HeldModule",
    "InputError",
    "KeyPoints",
    "ModuleModel",
    "Mounting",
    "OperatingPoint",
    "Params",
    "Ranking",
    "Rating",
    "Readings",
    "Record",
    "Records",
    "Sweep",
    "Sweeps",
    "TracerError",
    "analyse",
    "calibrate",
    "cec_module",
    "check",
    "fit_curve",
    "fit_curves",
    "load_module",
    "module_from_datasheet",
    "off",
    "plot",
    "rank",
    "rate",
    "read_curves",
    "read_results",
    "read_sweeps",
    "save_module",
    "search",
    "status",
]

_NAMES = {
    "analysis.calibrate": "Calibration",
    "analysis.fit": "fit_curve fit_curves",
    "analysis.rank": "Ranking",
    "analysis.rate": "Rating",
    "analysis.record": "Finding Fit Record",
    "analysis.sweep": "Sweep",
    "api.analysis": "analyse calibrate plot rank rate",
    "api.bench": "Bench",
    "api.care": "Checkup check off status",
    "api.curves": "read_curves",
    "api.database": "DatabaseFile",
    "api.hold": "HeldModule OperatingPoint",
    "api.modules": "module_from_datasheet save_module search",
    "api.readings": "Readings",
    "api.stored": "read_sweeps",
    "api.tables": "Records Sweeps",
    "physics.diode": "KeyPoints Params",
    "physics.model": "ModuleModel",
    "physics.mounting": "Mounting",
    "storage.db.frames": "read_results",
    "storage.modules.cec": "cec_module",
    "storage.modules.module_file": "load_module",
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names.split()}

if not TYPE_CHECKING:  # or a type checker would pass any misspelt name

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'tracer' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"tracer.{_HOMES[name]}"), name)
        return value


def __dir__() -> list[str]:
    return __all__
