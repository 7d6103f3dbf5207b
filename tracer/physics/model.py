"""A module's model: five parameters at STC, and a law that carries them to other conditions."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tracer import notebook
from tracer.errors import InputError
from tracer.physics import exports, methods, pvsyst, translation
from tracer.physics.auto import auto, auto_coefficients
from tracer.physics.coefficients import Coefficients
from tracer.physics.datasheet import Datasheet, Iec60891, NoSolution
from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE, Array, ParamArrays, Params
from tracer.physics.mounting import CalibratedLight, SensorAgreement
from tracer.physics.three_points import MAX_EXPONENT
from tracer.quantities import KEY_POINTS, PARAMETERS, number

MAX_IRRADIANCE = 10_000.0  # W/m²
TEMPERATURE_RANGE = (-100.0, 200.0)  # °C
STC_PROCEDURES = ("model", "iec60891-1", "iec60891-2", "iec60891-4")  # for measured curves
CALIBRATED = "calibrated"  # the method of a model fitted to measurements
PVSYST = "pvsyst"  # the method and the law of a module that has the maker's parameters


class _Method(NamedTuple):
    solve: Callable[..., Params]
    translation: str  # the law that its authors use
    options: tuple[str, ...] = ()  # the fields of Choices that it takes


_METHODS = {
    "auto": _Method(auto, "auto", ("ideality",)),
    "mpp-slope": _Method(methods.mpp_slope, "voc-matched", ("delta_i",)),
    "five-point": _Method(methods.five_point, "dynamic-rs"),
    "villalva": _Method(methods.villalva, "voc-matched", ("ideality",)),
    "series-only": _Method(methods.series_only, "voc-matched", ("ideality",)),
    "bellia": _Method(methods.bellia, "bandgap", ("ideality",)),
    "optimal-ideality": _Method(methods.optimal_ideality, "key-points", ("ideality", "approach")),
    "desoto": _Method(methods.desoto, "desoto"),
    PVSYST: _Method(pvsyst.solve, PVSYST),
}
_LAWS = {
    "voc-matched": translation.voc_matched,
    "bandgap": translation.bandgap,
    "dynamic-rs": translation.dynamic_rs,
    "desoto": translation.desoto,
    "key-points": translation.key_points,
    PVSYST: pvsyst.translate,
}
METHODS = tuple(name for name in _METHODS if name != PVSYST)  # those for any datasheet
TRANSLATIONS = ("auto", *(name for name in _LAWS if name != PVSYST))


@dataclass(frozen=True, slots=True)
class Choices:
    """How to model a datasheet. None leaves each to its default."""

    method: str | None = None
    translation: str | None = None
    ideality: float | None = None
    approach: int | None = None  # of optimal-ideality, 1 to 4
    delta_i: float | None = None  # A for each string, of mpp-slope


@dataclass(frozen=True, slots=True, repr=False)
class ModuleModel:
    """What a module, or an array of them, should do at any irradiance and cell temperature."""

    name: str  # the module's
    datasheet: Datasheet  # its values at STC, under the keys of a module file
    method: str  # that solved the datasheet, or "calibrated"
    translation: str  # the law that carries the parameters to other conditions
    stc: Params  # at 1000 W/m² and 25 °C
    coefficients: Coefficients | None = None  # of the "auto" law, where that is used
    ideality: float | None = None  # the ideality factor that was asked for, not the one found
    approach: int | None = None  # of "optimal-ideality", if one was asked for
    delta_i: float | None = None  # A, of "mpp-slope", if it was given
    iec60891: Iec60891 = field(default_factory=Iec60891)
    stc_procedure: str | None = None  # how measured curves are moved to STC; None is "model"
    warnings: tuple[str, ...] = field(default=(), compare=False)  # what looked odd
    # The corrections that the irradiance had when the model was calibrated.
    light: CalibratedLight = field(default_factory=CalibratedLight)
    sensor_agreement: SensorAgreement | None = None  # what calibration learnt about the sensor

    def at(
        self, irradiance: float = STC_IRRADIANCE, cell_temperature: float = STC_TEMPERATURE
    ) -> Params:
        """The five parameters at some conditions.

        Args:
            irradiance: W/m² at the cells.
            cell_temperature: °C.

        Returns:
            The parameters, which give the curve and its key points.

        Example:
            watts = model.at(irradiance=800, cell_temperature=45).key_points().p_mp
        """
        check_conditions(irradiance, cell_temperature)
        return self.at_many(irradiance, cell_temperature).unstack()[0]

    def at_many(self, irradiance: ArrayLike, cell_temperature: ArrayLike) -> ParamArrays:
        """`at` for arrays, which broadcast. Conditions that `at` would refuse give NaN.

        Args:
            irradiance: W/m² at the cells.
            cell_temperature: °C.

        Returns:
            A named tuple of five arrays, in the order of `Params`.

        Example:
            i_sc, v_oc, i_mp, v_mp, p_mp = model.at_many([200, 600, 1000], 45).key_points()
        """
        g, temp_cell = np.broadcast_arrays(
            np.asarray(irradiance, dtype=float), np.asarray(cell_temperature, dtype=float)
        )
        coldest, hottest = TEMPERATURE_RANGE
        valid = np.isfinite(g) & (g <= MAX_IRRADIANCE)
        valid &= (coldest <= temp_cell) & (temp_cell <= hottest)
        with np.errstate(all="ignore"):
            moved = self._translate(np.maximum(g, 0.0), temp_cell)
        return ParamArrays(*(np.where(valid, values, np.nan) for values in moved))

    def flags_at(self, irradiance: float, cell_temperature: float) -> tuple[str, ...]:
        """The flags that a comparison with the model should carry at these conditions."""
        if self.translation != "dynamic-rs":
            return ()
        floored = self.at_many(irradiance, cell_temperature).resistance_series == 0
        return ("model_rs_floored",) if floored else ()

    def cell_temperature_from_air(self, air_temperature: float, irradiance: float) -> float | None:
        """The cell temperature in °C that the datasheet's NOCT implies, if it gives one."""
        noct = self.datasheet.noct
        if noct is None:
            return None
        return translation.cell_temperature_from_air(air_temperature, irradiance, noct)

    def calibrated(self, coefficients: Coefficients) -> "ModuleModel":
        """The same module, described by coefficients fitted to its measurements."""
        stc = coefficients.stc
        model = ModuleModel(self.name, self.datasheet, CALIBRATED, "auto", stc, coefficients)
        return replace(
            model, iec60891=self.iec60891, stc_procedure=self.stc_procedure, light=self.light
        )

    def to_pvlib(self) -> dict[str, float]:
        """Keyword arguments for `pvlib.pvsystem.calcparams_desoto`.

        pvlib then gives the same curve at STC, and under the `desoto` law everywhere. For the
        other laws EgRef is the value that keeps this model's Voc at 50 °C.

        Returns:
            The arguments by name, in pvlib's units.

        Example:
            arguments = model.to_pvlib()
        """
        stc, warm = self.stc, self.at(STC_IRRADIANCE, 50.0)
        alpha, band_gap = self.datasheet.alpha_sc, methods.DESOTO_BAND_GAP
        if self.translation != "desoto":
            alpha = (warm.photocurrent - stc.photocurrent) / (50.0 - STC_TEMPERATURE)
            band_gap = translation.desoto_band_gap(stc, warm, 50.0)
        return {
            "alpha_sc": alpha,
            "a_ref": stc.nNsVth,
            "I_L_ref": stc.photocurrent,
            "I_o_ref": stc.saturation_current,
            "R_sh_ref": min(stc.resistance_shunt, 1e12),  # JSON has no infinity
            "R_s": stc.resistance_series,
            "EgRef": band_gap,
            "dEgdT": methods.DESOTO_BAND_GAP_SLOPE,
        }

    def to_pvsyst(self) -> dict[str, float]:
        """Keyword arguments for `pvlib.pvsystem.calcparams_pvsyst`: those of a written .PAN file.

        They are fitted to this model's power over the IEC 61853-1 matrix.

        Returns:
            The arguments by name, in pvlib's units, for the whole array.

        Example:
            arguments = model.to_pvsyst()
        """
        return exports.pvsyst_arguments(_pvsyst_array(self))

    def export_errors(self) -> dict[str, exports.ExportError]:
        """How far each export's Pmp lies from this model's, over the IEC 61853-1 matrix.

        Returns:
            For "pvsyst" (`to_pvsyst` and a .PAN file) and "desoto" (`to_pvlib`): `rms_percent`,
            and `worst_percent` with its `irradiance` and `cell_temperature`.

        Example:
            cost = model.export_errors()["desoto"].rms_percent
        """
        from pvlib.pvsystem import calcparams_desoto  # slow to import

        desoto = calcparams_desoto(exports.NODE_G, exports.NODE_T, **self.to_pvlib())
        points = {
            "pvsyst": exports.pvsyst_points(_pvsyst_array(self)),
            "desoto": ParamArrays(*np.broadcast_arrays(*desoto)).key_points(),
        }
        own = _at_nodes(self)[4]
        return {name: exports.ExportError.of(each[4], own) for name, each in points.items()}

    def __repr__(self) -> str:
        power = f"{number(self.stc.key_points().p_mp)} W at STC"
        return notebook.summary("ModuleModel", notebook.brief(self.name), power, self.method)

    def _repr_html_(self) -> str:
        points, sheet = self.stc.key_points(), self.datasheet
        rows = [
            (q.heading, number(getattr(points, key)), number(getattr(sheet, key)))
            for key, q in KEY_POINTS.items()
        ]
        rows += [(q.heading, number(getattr(self.stc, key)), "") for key, q in PARAMETERS.items()]
        title = f"{self.name}: method {self.method}, translation {self.translation}"
        return notebook.html(title, ("At STC", "Model", "Datasheet"), rows, self.warnings)

    def _translate(self, irradiance: Array, temperature: Array) -> ParamArrays:
        if self.translation == "auto":
            law = self.coefficients or auto_coefficients(self.datasheet, self.stc)
            return law.at(irradiance, temperature)
        suns = irradiance / STC_IRRADIANCE
        return _LAWS[self.translation](self.datasheet, self.stc, suns, temperature)


@lru_cache(maxsize=8)
def pvsyst_module(model: ModuleModel) -> Datasheet:
    """One module of the model's array, with the PVsyst parameters that follow it best."""
    return exports.fit_pvsyst(model.datasheet, model.stc, _at_nodes(model))


def _pvsyst_array(model: ModuleModel) -> Datasheet:
    return pvsyst_module(model).wired(model.datasheet.series, model.datasheet.parallel)


def _at_nodes(model: ModuleModel) -> Array:
    return model.at_many(exports.NODE_G, exports.NODE_T).key_points()


def check_conditions(irradiance: float, cell_temperature: float) -> None:
    """Refuse NaN, and values so far out that the unit must be wrong."""
    coldest, hottest = TEMPERATURE_RANGE
    if not -np.inf < irradiance <= MAX_IRRADIANCE:
        raise InputError(f"irradiance {irradiance:g}: give W/m², up to {MAX_IRRADIANCE:g}.")
    if not coldest <= cell_temperature <= hottest:
        raise InputError(
            f"cell temperature {cell_temperature:g}: give °C, from {coldest:g} to {hottest:g}."
        )


def options_of(method: str) -> tuple[str, ...]:
    """The fields of `Choices` that a method takes."""
    return _METHODS[method].options if method in _METHODS else ()


def build_model(name: str, datasheet: Datasheet, choices: Choices) -> ModuleModel:
    """Solve a datasheet. An option that the method does not take is left out."""
    method = _METHODS[choices.method or "auto"]
    options = {key: getattr(choices, key) for key in method.options}
    ideality = options.get("ideality")
    if ideality and not 2 < datasheet.v_oc / (ideality * datasheet.thermal_voltage) < MAX_EXPONENT:
        raise NoSolution(f"ideality {ideality:g} is far from any real cell's. Give n per cell.")
    law = choices.translation or method.translation
    try:
        with np.errstate(all="raise", under="ignore"):
            stc = method.solve(datasheet, **options)
            coefficients = auto_coefficients(datasheet, stc, ideality) if law == "auto" else None
    except ArithmeticError:
        raise NoSolution("these ratings are too far from any real cell's. Check them.") from None
    return ModuleModel(name, datasheet, choices.method or "auto", law, stc, coefficients, **options)
