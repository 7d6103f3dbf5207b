import json
import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tracer.report.charts.axis import Axis
from tracer.report.charts.chart import GRID, Layer, chart


def dots(drawn):
    (path,) = [path for path in drawn.paths if path.style.startswith("dots")]
    return [(int(x), int(y)) for x, y in re.findall(r"M(\d+) (\d+)", path.outline)]


def test_a_dot_lies_at_the_ticks_of_its_value():
    layer = Layer("dots", "good", [0, 200, 1000], [1e-9, 1e-7, 1e-5])
    drawn = chart("", Axis(""), Axis("", "log"), [layer])
    across, up = ({label: pixel for pixel, label in s.ticks()} for s in (drawn.x, drawn.y))
    assert dots(drawn)[1] == (across["200"], up["1e−7"])
    assert across["0"] < across["200"] and up["1e−9"] > up["1e−7"]


def test_times_are_labelled_in_the_zone():
    noon = datetime(2026, 6, 21, 12, tzinfo=UTC).timestamp()
    layer = Layer("dots", "good", noon + 3600 * np.array([-2, 0, 2]), [1, 2, 3])
    drawn = chart("", Axis("", "time", zone=ZoneInfo("Europe/Madrid")), Axis(""), [layer])
    assert (dots(drawn)[1][0], "14:00") in drawn.x.ticks()
    assert drawn.x.caption() == "21 Jun 2026 (Europe/Madrid)"


def test_a_value_off_the_scale_is_marked_and_not_dropped():
    wild = Layer("dots", "doubtful", [1, 2], [np.inf, -50], sets_range=False)
    drawn = chart("", Axis(""), Axis(""), [wild, Layer("dots", "good", [1, 2], [3, 4])])
    assert 2 < drawn.y.low < drawn.y.high < 5
    assert [p.outline.count("z") for p in drawn.paths if p.style == "beyond doubtful"] == [2]


@pytest.mark.parametrize("shape", ["dots", "line", "bars", "spans"])
@pytest.mark.parametrize("size", [8, 600])
def test_an_outlier_is_marked_at_the_edge_and_a_lasting_change_is_in_range(shape, size):
    def off_scale(y):
        base = y - 1 if shape in ("bars", "spans") else ()
        drawn = chart("", Axis(""), Axis(""), [Layer(shape, "good", range(size), y, base=base)])
        marked = sum(p.outline.count("z") for p in drawn.paths if p.style == "beyond good")
        assert marked == (~drawn.y.holds(y)).sum()
        return marked

    noise, place = np.random.default_rng(1).normal(100, 1, size), np.arange(size)
    assert off_scale(noise) == off_scale(noise - 40 * (place >= size - 3)) == 0
    assert off_scale(noise - 40 * (place == 3)) == off_scale(noise + 40 * (place == size - 1)) == 1


def test_a_line_breaks_at_a_gap_and_a_rule_out_of_range_is_not_drawn():
    line = Layer("line", "good", [1, 2, 3, 4, 5], [1, 2, np.nan, 2, 1])
    x = Axis("", marks=[(3, "1"), (99, "2")])
    drawn = chart("", x, Axis(""), [line, Layer("moment", "finding", [-50, 3])])
    assert [path.outline.count("M") for path in drawn.paths] == [2, 1]
    assert drawn.x.marks() == [(GRID // 2, "1")]


def test_readouts_give_the_values_and_not_the_pixels():
    layer = Layer(
        "dots", "good", [1.2346, 30], [-8.2, np.nan], readout={"P": [5, 6]}, sweeps=[7, 8]
    )
    drawn = chart("I", Axis("V"), Axis(""), [layer])
    (shown,) = json.loads(drawn.readouts())["layers"]
    assert shown["values"] == {"V": "1.235", "I": "−8.200", "P": "5.000"}
    assert (shown["sweeps"], list(zip(shown["x"], shown["y"], strict=True))) == ([7], dots(drawn))


@given(
    st.lists(st.tuples(st.floats(), st.floats()), max_size=5),
    st.sampled_from(["linear", "log", "time", "whole"]),
    st.sampled_from(["linear", "log"]),
)
def test_any_numbers_stay_inside_the_picture(points, across, up):
    x, y = np.array(points).reshape(-1, 2).T
    layers = [Layer(shape, "good", x, y) for shape in ("dots", "line")]
    if drawn := chart("", Axis("", across), Axis("", up), layers):
        outlines = "".join(path.outline for path in drawn.paths)
        assert "nan" not in outlines
        pixels = [int(n) for n in re.findall(r"(?<![.\d])\d+", outlines)]
        pixels += [pixel for scale in (drawn.x, drawn.y) for pixel, _ in scale.ticks()]
        assert all(0 <= pixel <= GRID for pixel in pixels)
