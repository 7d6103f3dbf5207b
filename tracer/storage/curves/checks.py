"""Hold each curve against what its file states, and say what the file has that it lacks."""

from dataclasses import replace

from tracer.storage.curves.source import CurveFile, FileCurve
from tracer.storage.curves.stated import (
    STATED_POINTS,
    agree,
    as_written,
    compare,
    exceeds_sunlight,
    is_far,
)
from tracer.storage.curves.unitless import MAYBE_SUNS, SUNS, doubt_amperes

_MOST_DISAGREEMENTS = 3  # curves of one file that are named
_GIVE_IT = {"irradiance": "--irradiance", "temperature": "--temperature", "area": "--area"}


class Checks:
    """Says where a file's curves contradict it, or lack something that it seems to give."""

    def __init__(self, file: CurveFile) -> None:
        self._file = file
        self._disagreements = 0
        self._left = 0  # how much of `file.left` is dealt with
        self._lacking: dict[str, bool] = {}  # whether some curve is without each quantity
        self._judged: set[str] = set()  # currents with no unit, by origin
        self._brightest: dict[str, float] = {}  # of irradiances with no unit

    def judge_unitless(self, curve: FileCurve) -> None:
        """Only a column's first curve can refuse the file, or is judged in the plain form."""
        file, origin = self._file, curve.origins.get("current", "")
        is_first = origin not in self._judged
        if (column := file.unitless.get(origin)) and (is_first or not column.is_plain):
            self._judged.add(origin)
            doubt, is_grave = doubt_amperes(column, curve.sweep)
            if doubt:
                (file.needs.append if is_grave and is_first else file.note)(doubt)
        if (origin := curve.origins.get("irradiance", "")) in file.unitless:
            irradiance = curve.sweep.irradiance or 0.0
            self._brightest[origin] = max(self._brightest.get(origin, 0), irradiance)

    def checked(self, curve: FileCurve) -> FileCurve:
        """The curve, flagged if it is so far from what is stated that a unit must be wrong."""
        if not curve.stated:
            return curve
        sweep, area = curve.sweep, curve.stated.get("area")
        pairs = compare(sweep.voltage, sweep.current, curve.stated)
        wrong = {key: pair for key, pair in pairs.items() if not agree(*pair)}
        far = any(is_far(*pair) for pair in wrong.values())
        if wrong:
            self._say(curve, wrong)
        elif area and not pairs.keys() - {"v_oc"} and exceeds_sunlight(sweep.current, area):
            self._file.note(
                "the current is far more than sunlight gives on the area in the file. "
                "If it is not in A, give --units current=mA or current=mA/cm2."
            )
        if not far or self._file.options.unit("current"):
            return curve
        return replace(curve, sweep=replace(sweep, flags=(*sweep.flags, "file_disagrees")))

    def _say(self, curve: FileCurve, wrong: dict[str, tuple[float, float]]) -> None:
        self._disagreements += 1
        if self._disagreements > _MOST_DISAGREEMENTS:
            self._file.note("further curves disagree with what it states.")
            return
        said = []
        for key, (stated, found) in wrong.items():
            symbol, _, unit = STATED_POINTS[key]
            written = as_written(key, stated, curve.stated)
            said.append(f"{symbol} {found:.4g} {unit}, not the stated {written}")
        values = "; ".join(said)
        self._file.note(
            f"the points of curve {curve.sweep.label} give {values}. Unless the stated values are "
            "nominal or corrected ones, check the columns and units with --explain."
        )

    def newly_left(self, curve: FileCurve) -> tuple[str, ...]:
        """What was left since the last curve."""
        left: tuple[str, ...] = ()
        if len(self._file.left) > self._left:
            left, self._left = tuple(self._file.left)[self._left :], len(self._file.left)
            quantities = filter(None, self._file.left.values())
            self._lacking = dict.fromkeys(quantities, False) | self._lacking
        for quantity in self._lacking:
            self._lacking[quantity] |= _lacks(curve, quantity)
        return left

    def finish(self) -> None:
        """Say what was left, where it may be a quantity that a curve lacks."""
        for origin, brightest in self._brightest.items():
            if brightest < SUNS[1]:
                self._file.note(f"{origin} {MAYBE_SUNS}")
        for text, quantity in self._file.left.items():
            if quantity and self._lacking.get(quantity):
                option = _GIVE_IT.get(quantity.removeprefix("cell_").removeprefix("module_"))
                advice = f" If it is needed, give {option}." if option and "--" not in text else ""
                self._file.note(f"left out: {text}{advice}")


def _lacks(curve: FileCurve, quantity: str) -> bool:
    sweep = curve.sweep
    if quantity in ("temperature", "cell_temperature", "module_temperature"):
        return sweep.cell_temperature is None and sweep.module_temperature is None
    return getattr(sweep, quantity, None) is None and quantity not in curve.stated
