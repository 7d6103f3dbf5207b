"""Write a model as a PVsyst .PAN file, laid out as public ones are. None was opened in PVsyst."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tracer.physics import exports, pvsyst
from tracer.physics.datasheet import Datasheet
from tracer.physics.diode import STC_IRRADIANCE, STC_TEMPERATURE
from tracer.physics.model import ModuleModel, pvsyst_module
from tracer.quantities import printable
from tracer.storage.atomic import replacing
from tracer.storage.modules.pan import OUR_SOURCE, PAN_TECHNOLOGIES

# Public files all have these, and a sweep tells none. VMaxIEC is the lowest usual rating, so that
# no string is made too long on its account.
_PLACEHOLDERS = {"PNomTolLow": 0, "PNomTolUp": 0, "VMaxIEC": 600, "Absorb": 0.9, "ARev": 3.2}
_PLACEHOLDERS |= {"BRev": 3.2, "RDiode": 0.01, "VRevDiode": -0.7, "AirMassRef": 1.5}
_PLACEHOLDERS |= {"SandiaAMCorr": 50.0, "NCelP": 1}
_HEAD = {"Version": "7.2.4", "Flags": "$00900043"}  # of a public file; the bits are undocumented
_LOW_IRRADIANCES = (800, 600, 400, 200)  # W/m², of the RelEffic keys


def write_pan(model: ModuleModel, path: Path, origin: Sequence[str]) -> None:
    """Write one module of `model`. `origin` says which of its values were measured."""
    d = pvsyst_module(model)
    usual = {"NDiode": min(math.ceil(d.cells_in_series / 20), 3)}
    placeholders = _PLACEHOLDERS | (usual if d.bypass_diodes is None else {})
    copied = {"NCelS": d.cells_in_series, "NDiode": d.bypass_diodes}
    given = copied | {"BifacialityFactor": d.bifaciality}
    stated = {key: value for key, value in given.items() if value is not None}
    size = dict.fromkeys(("Width", "Height"), round(math.sqrt(d.area), 4)) if d.area else {}
    unmeasured = [*stated, "IAMProfile"] if d.angle_table else [*stated]
    remarks = [
        *origin,
        f"Not measured; from the module file: {' '.join(unmeasured)}. "
        + ("Width and Height give only the area." if size else "Width and Height are missing."),
        f"Not measured; placeholders: {' '.join(placeholders)}"
        + ("." if d.technology == model.datasheet.technology else " Technol."),
        f"Fitted with a band gap of {pvsyst.law_of(d).band_gap:g} eV. Pmp against tracer's model "
        f"over the IEC 61853-1 matrix: {model.export_errors()['pvsyst']}.",
        "Not checked in PVsyst.",
    ]
    if model.datasheet.is_perovskite:
        remarks.insert(-1, "A perovskite; its temperature coefficients may be only typical ones.")
    names = {"DataSource": OUR_SOURCE, "Manufacturer": "Unknown", "Model": model.name}
    lines = [
        "PVObject_=pvModule",
        *_lines(1, _HEAD),
        "",
        "  PVObject_Commercial=pvCommercial",
        *_lines(2, {"Flags": "$0041"} | names | size),
        f"    Remarks, Count={len(remarks)}",
        *_lines(3, {f"Str_{n}": _ascii_units(text) for n, text in enumerate(remarks, 1)}),
        "    End of Remarks",
        "  End of PVObject pvCommercial",
        "",
        *_lines(1, {"Technol": PAN_TECHNOLOGIES[d.technology or ""]} | stated),
        *_lines(1, _electrical(d) | placeholders),
        *_angle_lines(d),
        "End of PVObject pvModule",
    ]
    with replacing(path) as part:  # with no byte-order mark, which pvlib takes for part of a key
        part.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\r\n")


def _electrical(d: Datasheet) -> dict[str, float]:
    """PVsyst may recompute parameters from β and γ, so these are the parameters' own."""
    law = pvsyst.law_of(d)
    at = dict(zip(exports.NODES, exports.pvsyst_points(d).T.tolist(), strict=True))
    stc, warm = at[1000, 25], at[1000, 50]
    values = {"GRef": round(STC_IRRADIANCE), "TRef": STC_TEMPERATURE, "PNom": d.p_mp}
    values |= {"Isc": d.i_sc, "Voc": d.v_oc, "Imp": d.i_mp, "Vmp": d.v_mp}
    values["muISC"] = 1000 * d.alpha_sc
    values["muVocSpec"] = round(1000 * (warm[1] - stc[1]) / 25, 3)
    values["muPmpReq"] = round(100 * (warm[4] / stc[4] - 1) / 25, 4)
    values |= {"RShunt": law.resistance_shunt, "Rp_0": law.dark_shunt, "Rp_Exp": law.shunt_exponent}
    values |= {"RSerie": law.resistance_series, "Gamma": law.ideality}
    values["muGamma"] = law.ideality_per_kelvin
    for g in _LOW_IRRADIANCES:
        values[f"RelEffic{g}"] = round(100 * (at[g, 25][4] / stc[4] * STC_IRRADIANCE / g - 1), 2)
    return values


def _angle_lines(d: Datasheet) -> Iterator[str]:
    if not (table := d.angle_table):
        return
    yield from ("", "  PVObject_IAM=pvIAM", *_lines(2, {"Flags": "$00", "IAMMode": "UserProfile"}))
    yield "    IAMProfile=TCubicProfile"
    yield from _lines(3, {"NPtsMax": len(table), "NPtsEff": len(table), "Mode": 3})
    for n, (angle, share) in enumerate(table, 1):
        yield f"      Point_{n}={angle:.1f},{share:.5f}"
    yield from ("    End of TCubicProfile", "  End of PVObject pvIAM")


def _lines(level: int, values: Mapping[str, Any]) -> Iterator[str]:
    return (f"{'  ' * level}{key}={_written(value)}" for key, value in values.items())


def _written(value: str | float) -> str:
    """Text stays one value: readers end it at `=`, and make a list of it at a comma."""
    if isinstance(value, str):
        return re.sub("[=,]", ";", printable(value)).strip()
    if isinstance(value, int):
        return str(value)
    return np.format_float_positional(value, 9, trim="0")


def _ascii_units(text: str) -> str:
    """So that a file is ASCII, and reads alike in every code page, unless its name is not."""
    return text.replace("²", "2").replace("°", "")
