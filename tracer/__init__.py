"""An unattended outdoor I-V test bench for solar modules.

The imports below are the public interface, and make `__all__`. Type checkers follow them. At run
time each loads on first use, so that the command line starts without NumPy.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tracer.analysis.calibrate import Calibration as Calibration
    from tracer.analysis.comparison import Comparison as Comparison
    from tracer.analysis.fit import fit_curve as fit_curve
    from tracer.analysis.fit import fit_curves as fit_curves
    from tracer.analysis.rank import Ranking as Ranking
    from tracer.analysis.rate import Rating as Rating
    from tracer.analysis.record import Finding as Finding
    from tracer.analysis.record import Fit as Fit
    from tracer.analysis.record import Record as Record
    from tracer.analysis.sweep import Sweep as Sweep
    from tracer.api.analysis import analyse as analyse
    from tracer.api.analysis import calibrate as calibrate
    from tracer.api.analysis import plot as plot
    from tracer.api.analysis import rank as rank
    from tracer.api.analysis import rate as rate
    from tracer.api.bench import Bench as Bench
    from tracer.api.comparing import compare as compare
    from tracer.api.curves import read_curves as read_curves
    from tracer.api.database import DatabaseFile as DatabaseFile
    from tracer.api.health import Checkup as Checkup
    from tracer.api.health import check as check
    from tracer.api.health import off as off
    from tracer.api.health import status as status
    from tracer.api.hold import HeldModule as HeldModule
    from tracer.api.hold import OperatingPoint as OperatingPoint
    from tracer.api.modules import module_from_datasheet as module_from_datasheet
    from tracer.api.modules import save_module as save_module
    from tracer.api.modules import search as search
    from tracer.api.readings import Readings as Readings
    from tracer.api.stored import read_results as read_results
    from tracer.api.stored import read_sweeps as read_sweeps
    from tracer.api.tables import Records as Records
    from tracer.api.tables import Sweeps as Sweeps
    from tracer.api.weather import read_weather as read_weather
    from tracer.errors import BenchError as BenchError
    from tracer.errors import InputError as InputError
    from tracer.errors import TracerError as TracerError
    from tracer.physics.diode import KeyPoints as KeyPoints
    from tracer.physics.diode import Params as Params
    from tracer.physics.model import ModuleModel as ModuleModel
    from tracer.physics.mounting import Mounting as Mounting
    from tracer.storage.modules.cec import cec_module as cec_module
    from tracer.storage.modules.module_file import load_module as load_module
else:  # hidden from type checkers, which would let `__getattr__` pass any misspelt name
    _HOMES = {
        alias.asname: node.module
        for node in ast.walk(ast.parse(Path(__file__).read_bytes()))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.asname
    }
    __all__ = sorted(_HOMES)

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'tracer' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(_HOMES[name]), name)
        return value

    def __dir__():
        return __all__
