"""Charts, laid out as SVG paths for `templates/chart.html`.

Matplotlib chooses the ticks but does not draw: a module has some forty charts, redrawn while a run
is watched, and its figures are too slow and too large for that. Paths lie on a square grid, which
the style sheet stretches to any size while text and marks keep theirs.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timezone
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tracer.physics.diode import Array
from tracer.quantities import DAY, number, typeset
from tracer.report.charts.axis import Axis, Scale, fit_scale, without_outliers

GRID = 1000
CROWD = 120  # dots

Shape = Literal["dots", "line", "spans", "bars", "level", "moment", "beyond", "unseen"]


@dataclass(frozen=True, eq=False)
class Layer:
    """Marks of one look. `style` is a class of the style sheet.

    Spans and bars reach from `base` to `y`. A level is a rule at `y`; a moment, one at `x`.
    A line breaks where `y` is NaN. An unseen layer only sets the range. A value beyond the range
    is a triangle at the edge.
    """

    shape: Shape
    style: str
    x: ArrayLike = ()
    y: ArrayLike = ()
    label: str | None = None  # for the key
    base: ArrayLike = ()
    width: float = 0.0  # of a bar, in the units of x
    sets_range: bool = True  # of y, outliers aside
    # What pointing at a mark shows beside its place, by name; None if it shows nothing.
    readout: Mapping[str, ArrayLike] | None = field(default_factory=dict)
    sweeps: ArrayLike = ()  # the sweep that each mark stands for


ZERO = Layer("level", "zero", y=0)
_BEYOND = Layer("beyond", "reference", label="Off the scale")


class SvgPath(NamedTuple):
    """An SVG path and its classes."""

    style: str
    outline: str


@dataclass(frozen=True)
class Chart:
    """A chart, ready for the template."""

    title: str
    x: Scale
    y: Scale
    paths: list[SvgPath]
    key: list[Layer]
    crowded: bool  # its dots are drawn smaller
    data: list[Layer]

    def readouts(self) -> str:
        """JSON for `static/values.js`: each mark's place and values."""
        layers = [self._readout(layer) for layer in self.data if layer.readout is not None]
        zone = str(self.x.axis.zone)
        if isinstance(own := self.x.axis.zone, timezone) and own != UTC:
            zone = datetime.now(own).isoformat()[-6:]  # as a browser takes a fixed offset
        return json.dumps({"zone": zone, "layers": layers}, separators=(",", ":"))

    def _readout(self, layer: Layer) -> dict[str, Any]:
        known = _known(layer)
        x, y = _array(layer.x)[known], _array(layer.y)[known]
        size = y - _array(layer.base)[known] if layer.shape == "bars" else y
        timed = self.x.axis.kind == "time"
        values = {} if self.x.axis.kind in ("time", "whole") else {self.x.axis.label: x}
        values[self.y.axis.label or self.title] = size
        values |= {name: _array(each)[known] for name, each in (layer.readout or {}).items()}
        return {
            "label": layer.label,
            "x": self.x.pixels(x).astype(int).tolist(),
            "y": self.y.pixels(y).astype(int).tolist(),
            "times": x.round().astype(int).tolist() if timed else [],
            "days": layer.shape in ("bars", "spans") and layer.width >= DAY,
            "sweeps": np.asarray(layer.sweeps)[known].tolist() if np.size(layer.sweeps) else [],
            "values": {
                name: " ".join(typeset(number(value)) for value in column.tolist())
                for name, column in values.items()
            },
        }


def chart(title: str, x: Axis, y: Axis, layers: Sequence[Layer]) -> Chart | None:
    """None where there is nothing to draw."""
    data = [a for a in layers if a.shape not in ("level", "moment") and _known(a).any()]
    if not data:
        return None
    leading = [layer for layer in data if layer.sets_range]
    leading = leading or [layer for layer in data if layer.shape != "spans"]
    xs = [_array(a.x)[_known(a)] + side * a.width for a in data for side in (-0.5, 0.5)]
    ys = [_array(each)[_known(a)] for a in leading for each in (a.y, a.base) if np.size(each)]
    across = fit_scale(x, np.concatenate(xs), 0, GRID)
    up = fit_scale(y, without_outliers(y, ys), GRID, 0)
    crowded = sum(_known(layer).sum() for layer in data if layer.shape == "dots") > CROWD
    drawn = [(layer, [p for p in _paths(layer, across, up) if p.outline]) for layer in layers]
    paths = [path for _, own in drawn for path in own]
    key = [layer for layer, own in drawn if own and layer.label]
    if any(path.style.startswith("beyond") for path in paths):
        key.append(_BEYOND)
    return Chart(title, across, up, paths, key, bool(crowded), data)


def drawn(charts: Iterable[Chart | None]) -> list[Chart]:
    """Those that have something to show."""
    return [chart for chart in charts if chart]


def shared_key(charts: Iterable[Chart]) -> list[Layer]:
    """One key for charts that stand together."""
    return list({layer.label: layer for chart in charts for layer in chart.key}.values())


def _paths(layer: Layer, across: Scale, up: Scale) -> list[SvgPath]:
    style = f"{layer.shape} {layer.style}"
    if layer.shape == "unseen":
        return []
    if layer.shape == "level":
        return [SvgPath(style, _joined(f"M0 %dH{GRID}", up.pixels(_array(layer.y))))]
    if layer.shape == "moment":
        x = _array(layer.x)
        return [SvgPath(style, _joined(f"M%d 0V{GRID}", across.pixels(x[across.holds(x)])))]
    known = _known(layer)
    x, y = _array(layer.x)[known], _array(layer.y)[known]
    px, py = across.pixels(x), up.pixels(y)
    above, below = up.share(y) > 1, up.share(y) < 0
    edges = _joined("M%d %dl9 40h-18z", px[above] // 10 * 10, py[above])
    edges += _joined("M%d %dl9-40h-18z", px[below] // 10 * 10, py[below])
    if layer.shape == "line":
        outline = _line(_array(layer.x), _array(layer.y), across, up)
    elif layer.shape == "dots":
        inside = ~(above | below)
        outline = _joined("M%d %dh.1", px[inside], py[inside])  # a PDF drops a square of no length
    elif layer.shape == "spans":
        base = up.pixels(_array(layer.base)[known])
        seen = np.abs(base - py) > 12  # a dot hides a shorter span
        outline = _joined("M%d %dV%d", px[seen], py[seen], base[seen])
        edges = edges if layer.sets_range else ""  # an interval just runs off the chart
    else:
        base = up.pixels(_array(layer.base)[known])
        left, right = (across.pixels(x + side * layer.width, 1) for side in (-0.45, 0.45))
        outline = _joined("M%g %dH%gV%dH%gz", left, py, right, base, left)
    return [SvgPath(style, outline), SvgPath(f"beyond {layer.style}", edges)]


def _line(x: Array, y: Array, across: Scale, up: Scale) -> str:
    """A stretch of one point is a dot."""
    inside = np.flatnonzero(np.isfinite(x) & ~np.isnan(up.share(y)))
    stretches = np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1)
    px, py = across.pixels(x, 1), up.pixels(y)
    return "".join(f"M{_joined(' %g %d', px[k], py[k])}h.1" for k in stretches if len(k))


def _joined(form: str, *columns: Array) -> str:
    """`form` for each row, once for marks that coincide."""
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return "".join(form % row for row in dict.fromkeys(rows))


def _array(values: ArrayLike) -> Array:
    return np.atleast_1d(np.asarray(values, float))


def _known(layer: Layer) -> np.ndarray:
    return np.asarray(np.isfinite(_array(layer.x)) & ~np.isnan(_array(layer.y)))
