"""Models from a datasheet's values, module files from models, and the search of the CEC list."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from tracer.analysis.calibrate import Calibration
from tracer.api.validation import AnyPath, as_path, counted
from tracer.errors import InputError
from tracer.physics.model import CALIBRATED, Choices, ModuleModel
from tracer.storage.modules import module_file
from tracer.storage.modules.cec import RATINGS, cec_ratings, search_cec
from tracer.storage.modules.pan import OUR_SOURCE
from tracer.storage.modules.pan_writer import write_pan

if TYPE_CHECKING:
    import pandas as pd

_CALIBRATED, _SAVED = "Written by `tracer calibrate`", "Written by `tracer.save_module`"
# What a .PAN file calls the values that rest on each coefficient of a calibration.
_PAN_KEYS = {"alpha": "muISC", "beta": "muVocSpec", "ideality_per_kelvin": "muPmpReq muGamma"}
_PAN_KEYS |= {"photocurrent": "Isc Imp PNom", "delta": "RelEffic", "dark_shunt_share": "Rp_0"}
_PAN_KEYS |= {"photocurrent_exponent": "RelEffic (in part)", "resistance_series": "RSerie"}


def module_from_datasheet(
    *,
    cells_in_series: int,
    i_sc: float,
    v_oc: float,
    i_mp: float,
    v_mp: float,
    alpha_sc: str,
    beta_voc: str,
    gamma_pmp: str | None = None,
    name: str = "module",
    **keys: Any,
) -> ModuleModel:
    """A module's model from its datasheet's values at STC, with the checks of a module file.

    Args:
        cells_in_series: Cells in series. A half-cut module has half as many as it has pieces.
        i_sc: Short-circuit current, A.
        v_oc: Open-circuit voltage, V.
        i_mp: Current at maximum power, A.
        v_mp: Voltage at maximum power, V.
        alpha_sc: Temperature coefficient of Isc, with its unit: "3.18 mA/K" or "0.04 %/K".
        beta_voc: That of Voc: "-0.123 V/K" or "-0.37 %/K".
        gamma_pmp: That of Pmp: "-0.45 %/K".
        name: The module's name.
        keys: Any other key of a [module file](module-files.md), such as `area` in m², `noct` in
            °C, `bifaciality`, `series` or `method`.

    Returns:
        The model. Its `warnings` say what looked odd.

    Example:
        model = tracer.module_from_datasheet(
            cells_in_series=54,
            i_sc=8.21,
            v_oc=32.9,
            i_mp=7.61,
            v_mp=26.3,
            alpha_sc="3.18 mA/K",
            beta_voc="-0.123 V/K",
        )
    """
    keys |= {"cells_in_series": cells_in_series, "i_sc": i_sc, "v_oc": v_oc, "i_mp": i_mp}
    keys |= {"v_mp": v_mp, "alpha_sc": alpha_sc, "beta_voc": beta_voc, "gamma_pmp": gamma_pmp}
    values = {key: _plain(value) for key, value in keys.items() if value is not None}
    return module_file.typed_module(values | {"name": name}, "datasheet").model(Choices())


def save_module(model: ModuleModel | Calibration, path: AnyPath) -> None:
    """Write a module file that needs no other file. It replaces only one that tracer wrote.

    Args:
        model: A model, or a calibration, whose errors and warnings then head the file.
        path: The .toml file to write, or a .PAN file for [PVsyst](yield-models.md).

    Example:
        tracer.save_module(tracer.calibrate(sweeps, model), "calibrated.toml")
    """
    require_replaceable(out := as_path("path", path))
    if not isinstance(model, Calibration | ModuleModel):
        raise InputError(f"model: {type(model).__name__} is no model. Give one, then the path.")
    if names_pan(out):
        write_pan(model.model if isinstance(model, Calibration) else model, out, _origin(model))
    elif isinstance(model, Calibration):
        comment = "\n".join([f"{_CALIBRATED}.", *model.summary(), *model.notes])
        module_file.save_module(model.model, out, comment)
    else:
        module_file.save_module(model, out, f"{_SAVED}.")


def names_pan(out: Path) -> bool:
    """Whether the file to write is PVsyst's."""
    return out.suffix.lower() == ".pan"


def _origin(model: ModuleModel | Calibration) -> list[str]:
    """What a .PAN file says of where its electrical values come from."""
    if isinstance(model, ModuleModel):
        if model.method == CALIBRATED:
            return ["From a calibration. The head of its module file says what was not measured."]
        return ["Not measured: every electrical value is modelled from the datasheet."]
    _, span, *_, error = model.summary()
    origin = [f"Calibrated on {model.used} sweeps. {span} Beyond that: not measured. {error}"]
    if kept := [_PAN_KEYS.get(name, name) for name in model.undetermined]:
        origin.append(f"Not measured; kept from the module file's model: {' '.join(kept)}.")
    return origin


def require_replaceable(out: Path) -> None:
    """Only a module file that tracer wrote, or an empty file, may be replaced."""
    if not out.parent.is_dir():
        raise InputError(f"{out}: there is no folder {out.parent}. Create it first.")
    if not out.exists():
        return
    if out.is_file():
        with out.open("rb") as file:
            ours = tuple(f"# {heading}".encode() for heading in (_CALIBRATED, _SAVED))
            start = file.read(200)
            if not start or start.startswith(ours) or f"DataSource={OUR_SOURCE}".encode() in start:
                return
    raise InputError(f"{out}: it exists, and is not an earlier calibration. Choose another name.")


def search(text: str, *, limit: int | None = 50) -> "pd.DataFrame":
    """Find modules in the CEC list by words of their names, as `tracer search` does.

    Args:
        text: Words that the name must have, in any case and with any punctuation.
        limit: The most to return; None is all.

    Returns:
        A row for each: `name`, `technology`, `cells_in_series`, and the key points at STC in A, V
        and W.

    Example:
        model = tracer.cec_module(tracer.search("kyocera kc200gt")["name"][0])
    """
    import pandas as pd

    names = search_cec(str(text))[: None if limit is None else counted("limit", limit)]
    return pd.DataFrame(map(cec_ratings, names), columns=["name", *RATINGS])


def _plain(value: Any) -> Any:
    """NumPy's numbers as Python's, as from a row of a DataFrame."""
    return value.item() if getattr(value, "shape", None) == () else value
