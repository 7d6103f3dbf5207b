"""What was taken from where in a curve file, and what was left, in words."""

from tracer.quantities import CELL_TEMPERATURE, CHANNELS
from tracer.storage.curves.source import FileCurve
from tracer.storage.curves.stated import STATED_POINTS, agree, as_written, compare

_CONDITIONS = {**CHANNELS, "cell_temperature": CELL_TEMPERATURE}
_ALWAYS_SHOWN = ("irradiance", "cell_temperature", "timestamp")
_MOST_IN_FULL = 5  # curves of one file


def describe(curve: FileCurve) -> list[str]:
    """A heading, and a line for each quantity: its name, its value and its place in the file."""
    sweep, rows = curve.sweep, []
    for name, values, unit in (("voltage", sweep.voltage, "V"), ("current", sweep.current, "A")):
        known = [value for value in values.tolist() if value == value]
        rows.append((name, f"{min(known):.4g} to {max(known):.4g} {unit}" if known else "none"))
    for name, quantity in _CONDITIONS.items():
        value = getattr(sweep, name)
        if value is not None or name in _ALWAYS_SHOWN:
            rows.append((name, "not found" if value is None else f"{value:g} {quantity.unit}"))
    when = sweep.timestamp
    rows.append(("timestamp", when.isoformat(timespec="seconds") if when else "not found"))
    rows += [("module", sweep.module)] if sweep.module else []
    rows += [("time", "of each point")] if sweep.time is not None else []
    rows += [("area", f"{curve.stated['area']:g} cm²")] if "area" in curve.stated else []
    lines = [f"{sweep.source}: curve {sweep.label}, {len(sweep.voltage)} points, {curve.read_as}"]
    for name, text in rows:
        origin = "" if text == "not found" else curve.origins.get(name, "")
        lines.append(f"  {name:19}{text:27} {origin}".rstrip())
    checks = compare(sweep.voltage, sweep.current, curve.stated)
    for key, (stated, found) in checks.items():
        symbol, _, unit = STATED_POINTS[key]
        verdict = "agree" if agree(stated, found) else "DISAGREE"
        said = as_written(key, stated, curve.stated)
        lines.append(f"  {'stated ' + symbol:19}{said:27} the points {verdict}: {found:.4g} {unit}")
    if not checks:
        lines.append("  Not checked: no Isc, Voc or Pmp is stated that the points reach.")
    return lines + [f"  Left: {text}" for text in curve.left]


class Explainer:
    """Describes one file's first curve, and later ones that were taken from other places."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._seen: list[dict[str, str]] = []
        self._others = 0

    def add(self, curve: FileCurve) -> None:
        if len(self._seen) < _MOST_IN_FULL and curve.origins not in self._seen:
            self._seen.append(dict(curve.origins))
            self._lines += describe(curve)
        else:
            self._others += 1

    def lines(self) -> list[str]:
        rest = [f"  Further curves, not shown: {self._others:,}"] if self._others else []
        return self._lines + rest
