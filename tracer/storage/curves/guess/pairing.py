"""Choose the voltage and current columns, and pair them."""

from itertools import permutations, starmap

import numpy as np

from tracer.errors import InputError
from tracer.physics.diode import Array
from tracer.storage.curves.guess.columns import Columns
from tracer.storage.curves.guess.header import is_summary_header
from tracer.storage.curves.guess.headings import INDIRECT
from tracer.storage.curves.numbers import list_items
from tracer.storage.curves.stated import BARE, agree, compare, rough_key_points
from tracer.storage.curves.units import Unit

_NAME_THEM = "Name them by heading or number, as in --columns voltage=1,current=2."
_MOST_TRIED = 8  # columns, in every pair, against the stated Isc and Voc
_MOST_IN_ONE_ROW = 8  # numbers in a file of one row, for that to be one point
_LEAST_AT_SHORT_CIRCUIT = 0.2  # of its median: a current has more at 0 V, and a power less
_FEWEST_ROWS_A_LABEL = 5  # a column that changes more often holds readings
_MOST_ROWS = 0.5  # in which a power is V·I; rounding spoils the small values
_RESTART = 0.8  # of the largest value: such a step starts another curve
_FEWEST_POINTS = 5  # that show a shape
_REACH = 0.3  # of the largest value: a curve that comes this near both axes shows its knee
_PLATEAU = (0.1, 0.5)  # of Voc: here the current hardly falls
_FLATTER = 2.0  # times, for the order of the columns to be clear


class NoCurvesError(InputError):
    """The text holds no table of voltage and current."""


def find_pairs(columns: Columns) -> list[tuple[int, int]]:
    """The voltage and current column of each curve that stands in the table."""
    voltages = _readings(columns, "voltage")
    currents = _readings(columns, "current") or _readings(columns, "current_density")
    if not voltages:
        return [_unnamed_pair(columns, currents)]
    currents = currents or _unnamed_currents(columns, voltages)
    listed = [[n for n in found if columns.list_length(n)] for found in (voltages, currents)]
    if all(listed):  # the trace itself, beside single values that were taken from it
        voltages, currents = listed
    if len(voltages) != len(currents):
        voltages, currents = _plainest(columns, voltages), _plainest(columns, currents)
    if len(voltages) == len(currents) == len(columns.named("current")) == 1:
        voltages = [_lead_corrected(columns, voltages[0], currents[0])]
    if len(voltages) == len(currents):
        return _matched(columns, voltages, currents)
    if len(voltages) > len(currents):
        if len(currents) == 1 and (pair := _as_stated(columns, [(v, *currents) for v in voltages])):
            return [pair]
        titles = " and ".join(map(columns.title, voltages[:4]))
        raise InputError(
            f"{titles} may each be the voltage. Choose, as in --columns voltage={voltages[0] + 1}."
        )
    return [(max((v for v in voltages if v < i), default=voltages[0]), i) for i in currents]


def _readings(columns: Columns, quantity: str) -> list[int]:
    """Measured values, or set and corrected ones where there are no others."""
    found = [n for n in columns.named(quantity) if columns.headings[n].rank < INDIRECT]
    filled = [n for n in found if np.isfinite(columns.values(n)).any()]
    return filled or columns.named(quantity)


def _as_stated(columns: Columns, pairs: list[tuple[int, ...]]) -> tuple[int, int] | None:
    """The one pair of columns that gives the Isc and Voc above the table, if only one does."""
    found = []
    for v, i in pairs if len(columns.stated) == len(BARE) else ():
        voltages, currents = columns.paired(v, i)
        checks = compare(voltages, currents, columns.stated)
        if len(checks) == len(BARE) and all(starmap(agree, checks.values())):
            found.append((v, i))
    if len(found) != 1:
        return None
    voltage, current = map(columns.title, found[0])
    columns.file.note(
        f"{voltage} is read as voltage and {current} as current, since they give the stated Voc "
        "and Isc."
    )
    return found[0]


def _lead_corrected(columns: Columns, v: int, i: int) -> int:
    """A corrected voltage beside the only current is read, if it alone gives the stated Pmp."""
    others = [n for n in columns.named("voltage") if "corr" in columns.headings[n].text.lower()]
    for n in (v, *others[:1]) if others and columns.p_mp else ():
        units = (columns.column(n, "voltage").unit, columns.column(i, "current").unit)
        points = rough_key_points(*map(Unit.to_base, units, columns.paired(n, i)))
        if agree(points.get("p_mp", 0), columns.p_mp):
            return n
    return v


def _plainest(columns: Columns, indices: list[int]) -> list[int]:
    """Beside a plain "Voltage", a "Shunt voltage" is something else; "Current (back)" is not."""
    plain = [n for n in indices if columns.headings[n].rank == 0] or indices
    for index in set(indices) - set(plain):
        columns.file.note(f"{columns.title(index)} is not read. To read it, use --columns.")
    return plain


def _matched(columns: Columns, voltages: list[int], currents: list[int]) -> list[tuple[int, int]]:
    """Pairs by the rest of their names, as in V_b and I_b, or else in order."""
    by_name = {columns.headings[n].rest: n for n in voltages}
    if len(by_name) == len(voltages) and {columns.headings[n].rest for n in currents} == {*by_name}:
        return [(by_name[columns.headings[n].rest], n) for n in currents]
    return list(zip(voltages, currents, strict=True))


def _unnamed_currents(columns: Columns, voltages: list[int]) -> list[int]:
    """Columns such as "Cell A" beside a voltage, if they all run like currents; else power."""
    names = (None, "group", "sweep", "module")
    others = [n for name in names for n in columns.named(name) if n > voltages[0]]
    others = sorted(n for n in others if columns.is_numeric(n))
    pairs = (columns.paired(max(v for v in voltages if v < n), n) for n in others)
    if not others or not all(starmap(_runs_like_current, pairs)):
        if powers := [n for n in columns.best("power") if columns.is_numeric(n)]:
            columns.file.note(
                f"there is no current, so it is worked out from the power in "
                f"{columns.title(powers[0])}. Points at 0 V give none and are left out."
            )
            return powers
        raise NoCurvesError(f"no column beside the voltage is headed as a current. {_NAME_THEM}")
    if not columns.file.options.unit("current"):
        columns.file.note("the columns beside the voltage are read as A. If not, use --units.")
    return others


def _unnamed_pair(columns: Columns, currents: list[int]) -> tuple[int, int]:
    """Voltage and current where no heading names a voltage."""
    if is_summary_header(columns.header.names):
        raise NoCurvesError(
            "this table holds key points such as Isc and Voc. Give a file of curves."
        )
    free = sorted(filter(columns.is_numeric, columns.named(None) + columns.named("group")))
    free = [n for n in free if list_items(columns.cells(n)[0])] or free
    if len(columns.header.sample) == 1 and len(free) > _MOST_IN_ONE_ROW:
        raise NoCurvesError("all its numbers stand in one row. Put each point on its own line.")
    while len(free) + len(currents) > 2 and free and _is_label(columns.values(free[0])):
        free = free[1:]
    if len(free) == len(currents) == 1:
        columns.file.note(f"{columns.title(free[0])} is read as voltage. If not, use --columns.")
        return free[0], currents[0]
    if not currents and (pair := _as_stated(columns, list(permutations(free[:_MOST_TRIED], 2)))):
        return pair
    if currents or len(free) < 2 or (free[2:] and not _is_derived(columns, free[2], free[:2])):
        raise NoCurvesError(f"cannot tell which columns are voltage and current. {_NAME_THEM}")
    if looks_swapped(columns.paired(*free[:2])):
        raise InputError(
            f"no heading names the columns, and the current seems to come first. If so, give "
            f"--columns voltage={free[1] + 1},current={free[0] + 1}; if not, the reverse."
        )
    columns.file.note(
        f"{columns.title(free[0])} is read as voltage and {columns.title(free[1])} as current. "
        "If that is wrong, or they are not in V and A, use --columns or --units."
    )
    return free[0], free[1]


def _runs_like_current(voltage: Array, values: Array) -> bool:
    """Power starts at nothing and rises with the voltage; a lit cell's current does not."""
    if len(values) < 3 or np.ptp(values) == 0 or _counts_rows(values):
        return False
    at_short_circuit = abs(values[np.argmin(np.abs(voltage))])
    return bool(at_short_circuit > _LEAST_AT_SHORT_CIRCUIT * np.median(np.abs(values)))


def _counts_rows(values: Array) -> bool:
    return len(values) > 2 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _is_label(values: Array) -> bool:
    """Whether a column numbers the rows, or holds one value for each curve."""
    changes = int(np.count_nonzero(np.diff(values)))
    return _counts_rows(values) or changes < len(values) / _FEWEST_ROWS_A_LABEL


def _is_derived(columns: Columns, index: int, pair: list[int]) -> bool:
    """Whether a column is the power, or a field that the instrument left empty."""
    is_empty = not np.isfinite(columns.values(index)).any()
    return is_empty or agree(columns.over_power(index, pair, _MOST_ROWS), 1)


def looks_swapped(pair: Array) -> bool:
    """Near Isc the current is far flatter than the voltage is near Voc."""
    x, y = np.abs(pair[:, np.isfinite(pair).all(axis=0)])
    restarts = np.flatnonzero(np.abs(np.diff(x)) > _RESTART * x.max(initial=0)) + 1
    if len(restarts) and restarts[0] >= _FEWEST_POINTS:  # judge the first of several curves
        x, y = x[: restarts[0]], y[: restarts[0]]
    if len(x) < _FEWEST_POINTS or not (x.min() < _REACH * x.max() and y.min() < _REACH * y.max()):
        return False

    def fall(along: Array, of: Array) -> float:
        order = np.argsort(along)
        low, high = np.interp(np.multiply(_PLATEAU, along.max()), along[order], of[order])
        return float(abs(low - high) / of.max())

    return fall(x, y) > _FLATTER * fall(y, x)
