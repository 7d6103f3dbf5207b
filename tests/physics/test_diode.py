import math
from dataclasses import astuple

import numpy as np
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tracer.physics.diode import ParamArrays, Params, stack_points
from tracer.quantities import KEY_POINTS

MODULE = Params(8.2, 1e-9, 0.3, 200.0, 1.45)


def test_agrees_with_pvlib():
    theirs = pvlib.pvsystem.singlediode(*astuple(MODULE), method="brentq")
    assert astuple(MODULE.key_points()) == pytest.approx([theirs[k] for k in KEY_POINTS], rel=1e-9)
    v = np.linspace(-5, 40, 30)
    assert MODULE.current(v) == pytest.approx(pvlib.pvsystem.i_from_v(v, *astuple(MODULE)))


@given(
    il=st.floats(0.02, 30),
    ratio=st.floats(6, 45),
    a=st.floats(0.025, 80),
    rs=st.just(0.0) | st.floats(1e-6, 2),
    rsh=st.just(math.inf) | st.floats(0.5, 1e6),
)
def test_solver_is_consistent_from_cell_to_string(il, ratio, a, rs, rsh):
    ohms = a * ratio / il
    params = Params(il, il * math.exp(-ratio), rs * ohms, rsh * ohms, a)
    points = params.key_points()
    i = np.linspace(-2, 0.99, 20) * points.i_sc
    assert params.current(params.voltage(i)) == pytest.approx(i, abs=1e-8 * il)
    v = np.linspace(0, points.v_oc, 500)
    assert (v * params.current(v)).max() <= points.p_mp * (1 + 1e-9)
    assert params.current(points.v_mp) == pytest.approx(points.i_mp)


@pytest.mark.parametrize("photocurrent", [0.0, 1e-20, -0.02])
def test_darkness_gives_zero(photocurrent):
    assert astuple(Params(photocurrent, 1e-9, 0.3, math.inf, 1.45).key_points()) == (0,) * 5


def test_batch_equals_single():
    other = Params(0.02, 1e-12, 0.0, math.inf, 0.03)
    alone = stack_points([MODULE.key_points(), other.key_points()])
    assert ParamArrays.stack([MODULE, other]).key_points().tolist() == alone.tolist()
    assert ParamArrays.stack([]).key_points().shape == (5, 0)
