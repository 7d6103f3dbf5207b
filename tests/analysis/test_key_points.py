import math
from dataclasses import astuple, replace

import numpy as np
import pandas as pd
import pytest
from pvlib.ivtools.utils import astm_e1036

from tracer import InputError, Params
from tracer.analysis.curves.key_points import Measured, measure_curves
from tracer.analysis.curves.orientation import orient

DEVICE = Params(8.2, 4e-10, 0.33, 160.0, 1.39)
TRUE = DEVICE.key_points()


def traced(share_of_voc, noise=0.0, params=DEVICE):
    v = np.asarray(share_of_voc) * params.key_points().v_oc
    return v, params.current(v) + np.random.default_rng(0).normal(0, noise * 8.2, len(v))


def measure(v, i):
    return measure_curves([(v, i)])[0]


@pytest.mark.parametrize("points", [40, 100, 17_769])
def test_agrees_with_pvlib_and_the_truth(points):
    v, i = traced(np.linspace(0, 1, points))
    measured, theirs = measure(v, i), astm_e1036(v, i)
    assert measured.flags == ()
    assert astuple(measured.points) == pytest.approx(astuple(TRUE), rel=1e-3)
    expected = [theirs[name] for name in ("isc", "voc", "imp", "vmp", "pmp")]
    assert astuple(measured.points) == pytest.approx(expected, rel=4e-3)


@pytest.mark.parametrize(
    "params", [DEVICE, Params(10, 1e-12, 0.1, 2000, 1.6), Params(2, 1e-6, 4, 300, 4)]
)
@pytest.mark.parametrize("crowding", [1.0, 0.7, 0.4])
def test_thirty_points_from_a_load_that_misses_zero(params, crowding):
    measured = measure(*traced(0.05 + 0.95 * np.linspace(0, 1, 30) ** crowding, params=params))
    true = params.key_points()
    assert measured.flags == ("isc_extrapolated",)
    assert measured.points.p_mp == pytest.approx(true.p_mp, rel=1e-3)
    assert astuple(measured.points) == pytest.approx(astuple(true), rel=2e-3)


def test_a_long_extrapolation_to_below_the_plateau_gives_no_isc():
    v, i = traced(np.linspace(0.5, 1, 20))
    i[:4] *= [0.97, 0.98, 0.99, 0.995]
    assert math.isnan(measure(v, i).points.i_sc)


def test_noise_is_averaged_out():
    measured = measure(*traced(np.linspace(0, 1.02, 5000), noise=0.01))
    assert measured.flags == ()
    assert astuple(measured.points) == pytest.approx(astuple(TRUE), rel=4e-3)


def test_order_repeats_and_invalid_points_do_not_matter():
    v, i = traced(np.linspace(0, 1, 30))
    order = np.random.default_rng(0).permutation(90) % 30
    measured = measure([*v[order], np.nan, 3.0], [*i[order], 1.0, np.inf])
    assert astuple(measured.points) == pytest.approx(astuple(TRUE), rel=1e-3)


def test_a_sparse_curve_is_flagged_and_still_close():
    measured = measure(*traced(np.linspace(0, 1, 10)))
    assert measured.flags == ("mpp_uncertain",)
    assert measured.points.p_mp == pytest.approx(TRUE.p_mp, rel=0.01)


@pytest.mark.parametrize(
    ("span", "flags", "unknown"),
    [
        ((0, 0.995), {"voc_extrapolated"}, []),
        ((0, 0.96), {"voc_extrapolated", "voc_uncertain"}, []),
        ((0, 0.87), {"voc_uncertain"}, [1]),
        ((0, 0.7), {"voc_uncertain", "mpp_uncertain"}, [1, 2, 3, 4]),
        ((0.3, 1), {"isc_extrapolated", "isc_uncertain"}, []),
        ((0.9, 1), {"isc_uncertain", "mpp_uncertain"}, [0, 2, 3, 4]),
        ((-0.5, 1.5), set(), []),
    ],
)
def test_what_a_sweep_misses_is_flagged(span, flags, unknown):
    measured = measure(*traced(np.linspace(*span, 100)))
    expected = [math.nan if k in unknown else value for k, value in enumerate(astuple(TRUE))]
    assert set(measured.flags) == flags
    assert astuple(measured.points) == pytest.approx(expected, rel=3e-3, nan_ok=True)


@pytest.mark.parametrize("points", [100, 2000])
@pytest.mark.parametrize("shares", [(1, 1, 0.75), (1, 1, 0.4), (1, 0.6, 0.3), (1, 0.2, 0.2)])
def test_the_highest_of_several_peaks(shares, points):
    i = np.linspace(0, 8.3, 20_000)
    parts = [replace(DEVICE, photocurrent=8.2 * share).voltage(i) / 3 for share in shares]
    v = np.maximum(parts, -0.5).sum(axis=0)
    at = np.linspace(0, v[0], points)
    measured = measure(at, np.interp(at, v[::-1], i[::-1]))
    assert measured.flags == ("multiple_peaks",)
    assert measured.points.p_mp == pytest.approx((v * i).max(), rel=2e-3)
    assert measured.points.v_mp == pytest.approx(v[(v * i).argmax()], rel=5e-3)


def test_a_batch_gives_each_curve_its_own_points():
    curves = [traced(np.linspace(0, 1, points), noise=0.002) for points in range(8, 70)]
    assert measure_curves(iter(curves)) == [measure(*curve) for curve in curves]


@pytest.mark.parametrize("curve", [([], []), ([1, 2], [1]), (range(20), np.zeros(20))])
def test_no_points_without_a_generating_curve(curve):
    assert measure(*curve) == Measured(None)


@pytest.mark.parametrize(("v_sign", "i_sign"), [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_orient_changes_only_signs(v_sign, i_sign):
    v, i = traced(np.linspace(1.2, -0.2, 50))
    i[7] = np.nan
    turned_v, turned_i, flags = orient(v_sign * v, i_sign * i)
    np.testing.assert_array_equal([turned_v, turned_i], [v, i])
    assert ("voltage_inverted" in flags, "current_inverted" in flags) == (v_sign < 0, i_sign < 0)


def test_orient_refuses_unequal_lengths():
    with pytest.raises(InputError, match="equal length"):
        orient([1, 2, 3], [1, 2])


def test_sandia_tracers_own_key_points(public_data):
    table = pd.read_csv(public_data / "sandia-outdoor" / "curves.csv.gz").query("sweep <= 500")
    theirs = pd.read_csv(public_data / "sandia-outdoor" / "key-points.csv")[:500]
    ours = measure_curves((rows.voltage, rows.current) for _, rows in table.groupby("sweep"))
    assert [m.points.p_mp for m in ours] == pytest.approx(list(theirs.i_mp * theirs.v_mp), rel=2e-3)
