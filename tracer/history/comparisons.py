"""Each module's sweeps, log and notes, read for a comparison with its control."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import cache
from typing import Any

import numpy as np

from tracer.analysis.comparison import Comparison, compare_modules
from tracer.analysis.comparison.daily import DailyRatio
from tracer.analysis.comparison.energy import POWER_UNCERTAINTY
from tracer.analysis.comparison.pairs import Readings, Specimen
from tracer.analysis.flags import doubts
from tracer.analysis.selection import is_comparable
from tracer.errors import InputError
from tracer.history import periods
from tracer.history.store import History
from tracer.quantities import CELL_TEMPERATURE
from tracer.storage.db.log import read_log
from tracer.storage.db.selection import ANALYSED, IRRADIANCE, TIME, Selection

COLUMNS: dict[str, type] = {
    "module": str,
    "control": str,
    **DailyRatio.__annotations__,
    "date": str,
}
_READINGS = (
    f"id, {TIME} / 1e6, measured_i_sc, measured_v_oc, measured_p_mp, {IRRADIANCE},"
    " coalesce(results.cell_temperature, results.module_temperature), results.flags"
)


def controls(db: History) -> dict[str, str]:
    """The control of each module that has one, as the bench file said at its latest sweep."""
    sql = "SELECT setup FROM sweeps WHERE module = ? ORDER BY time DESC LIMIT 1"
    known, found = db.modules(), {}
    for name in known:
        for (setup,) in db.query(sql, [name]):
            wiring = (db.document(setup) or {}).get("module")
            control = wiring.get("control") if isinstance(wiring, dict) else None
            if control in known and control != name:
                found[name] = control
    return found


def with_controls(db: History, modules: Sequence[str], control: str | None) -> dict[str, str]:
    """The modules that are asked for, or else all that can be compared, each with its control."""
    if control is None:
        known = controls(db)
        wanted = {name: known.get(name, "") for name in modules or known}
    else:
        wanted = {name: control for name in modules or db.modules() if modules or name != control}
    if control in wanted or (control and not wanted):
        raise InputError(f"{db.path}: {control} is the control. Compare another module with it.")
    if not wanted or not all(wanted.values()):
        cure = 'Give --control, or set control = "NAME" for the module in the bench file.'
        raise InputError(f"{db.path}: no control is known. {cure}")
    return wanted


def comparisons(
    db: History,
    wanted: dict[str, str],
    period: Selection,
    zone: tzinfo,
    baseline: tuple[float, float] | None = None,
    power_uncertainty: float = POWER_UNCERTAINTY,
) -> list[Comparison]:
    """Of each module in `wanted` with its control there. A control is read only once."""

    def read(name: str) -> Specimen:
        return _specimen(db, periods.since_swap(db, replace(period, modules=(name,))))

    control_of = cache(read)
    return [
        compare_modules(read(name), control_of(control), zone, baseline, power_uncertainty)
        for name, control in wanted.items()
    ]


def daily_rows(found: Iterable[Comparison]) -> Iterator[tuple[Any, ...]]:
    """The table to export, in the order of `COLUMNS`."""
    for each in found:
        for date, *figures in each.daily:
            yield each.module, each.control, str(date), *figures


def _specimen(db: History, selection: Selection) -> Specimen:
    (name,) = selection.modules
    found = (row for row in db.read(_READINGS, ANALYSED, selection) if row[1] is not None)
    table = np.fromiter(((*row[:-1], *_usable(row[-1])) for row in found), np.dtype((float, 11)))
    table = table.reshape(-1, 11)
    id, time, i_sc, v_oc, p_mp, g, temperature, sound, excluded, g_sure, t_sure = table[
        np.argsort(table[:, 1], kind="stable")
    ].T
    coldest, hottest = CELL_TEMPERATURE.plausible  # with no irradiance, nothing has checked it
    t_sure = (t_sure > 0) & (temperature >= coldest) & (temperature <= hottest)
    g, temperature = np.where(g_sure, g, np.nan), np.where(t_sure, temperature, np.nan)
    sweeps = Readings(time, i_sc, np.where(v_oc > 0, v_oc, np.nan), p_mp, g, temperature)
    usable = (sound > 0) & (i_sc > 0) & (p_mp > 0) & (np.diff(time, prepend=-np.inf) > 0)
    log = read_log(db, selection, ["irradiance"]).held
    if excluded.any():  # what made a user exclude sweeps spoils the log around them too
        log = log[np.interp(log[:, 0], time, excluded) < 0.5]
    return Specimen(
        name,
        db.model_of(int(id[usable][-1])) if usable.any() else db.model(name),
        sweeps.at(usable),
        log,
        db.noted(selection, ["cleaning"]),
        db.noted(selection, ["irradiance_sensor_change"]),
        db.noted(selection, ["thermometer_change"]),
    )


@cache
def _usable(flags: str) -> tuple[bool, bool, bool, bool]:
    """Whether a sweep is comparable, whether it is excluded, and whether each sensor is sound."""
    found = doubts(flags.split())
    plausible = "implausible_conditions" not in found
    irradiance = not any(flag.startswith(("irradiance_", "sensor_")) for flag in found)
    temperature = not any(flag.startswith("temperature_") for flag in found)
    return (
        is_comparable(found),
        "excluded" in found,
        plausible and irradiance,
        plausible and temperature,
    )
