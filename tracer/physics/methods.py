"""Published methods that turn a datasheet into five parameters at STC.

Throughout, a = n·Ns·kT/q, g = 1/Rsh, and u = Vmp + Imp·Rs is the junction voltage at the maximum.
Each raises NoSolution, with the reason, rather than return a negative resistance.

The tests reproduce each source's table, with STC at 298.15 K, except where the source differs:

mpp-slope         leaves ΔI open; 0.01 A gives its table. Its equations do not give the errors of
                  under 0.2 % that it reports against makers' ratings.
five-point        (an Isofoton 106/12, at the CDER in Algiers) omits its slopes; 0.39 Ω and 200 Ω
                  give its table. `dynamic-rs` has the equations that are usual for this model.
villalva          (as applied to a CS6P-255P, beside series-only) prints the search's upper bound
                  for Rs, 1.028 Ω; the solution is 0.385 Ω.
series-only       misprints Pmp; the curve gives 185.11 W.
bellia            stops 0.08 W early, at 0.45 Ω; solved tightly, Rs is near the maker's 0.55 Ω.
optimal-ideality  has values of Rsh that cannot be reproduced, as power barely depends on them.
"""

import math

from tracer.physics.datasheet import Datasheet, NoSolution
from tracer.physics.diode import STC_KELVIN, STC_TEMPERATURE, Params, thermal_voltage
from tracer.physics.technology import technology_of
from tracer.physics.three_points import (
    MAX_EXPONENT,
    Closure,
    exact,
    find_root,
    peaked,
    series_at_peak,
    series_limit,
    softest,
    too_soft,
)

DESOTO_BAND_GAP = 1.121  # eV at STC
DESOTO_BAND_GAP_SLOPE = -0.0002677  # 1/K
_NEGLIGIBLE_SHUNT = 1e-4  # share of Isc that it carries at Voc


def mpp_slope(d: Datasheet, delta_i: float | None = None) -> Params:
    """a from dP/dV = 0 with no shunt, Rsh = Voc/ΔI, and Rs from the nameplate power at Vmp."""

    def saturation(a: float) -> float:
        return d.i_sc / math.expm1(d.v_oc / a)

    def power_slope(a: float) -> float:
        diode = d.i_sc - d.i_mp + saturation(a)
        return a * d.i_mp + diode * (a * math.log(diode / saturation(a)) - 2 * d.v_mp)

    a = find_root(power_slope, d.v_oc / MAX_EXPONENT, d.v_oc / 2)
    if a is None:
        raise NoSolution("no ideality puts the maximum of a curve with no shunt at (Vmp, Imp).")
    i0, rsh = saturation(a), d.v_oc / ((delta_i or 0.01) * d.parallel)

    def excess_power(rs: float) -> float:
        u = d.v_mp + d.i_mp * rs
        return d.v_mp * (d.i_sc - i0 * math.expm1(u / a) - u / rsh) - d.p_mp

    rs = find_root(excess_power, 0.0, series_limit(d))
    if rs is None:
        raise NoSolution(
            f"it neglects the shunt, and so finds ideality {a / d.thermal_voltage:.2f}, at which "
            f"{d.p_mp:g} W needs a negative Rs."
        )
    return Params(d.i_sc, i0, rs, rsh, a)


def five_point(d: Datasheet) -> Params:
    """Through the three points, with −dV/dI equal to Rs0 at Voc and to Rsh0 at short circuit."""
    rs0, rsh0 = d.r_s0, d.r_sh0
    if rs0 is None or rsh0 is None:
        raise NoSolution("it needs the slopes at both ends of the curve. Give r_s0 and r_sh0.")
    sharpest = d.v_oc / MAX_EXPONENT

    def slope(a: float, rs: float, junction_voltage: float) -> float:
        _, i0, g = exact(d, a, rs)
        return i0 / a * math.exp(junction_voltage / a) + g

    def matching_rsh0(rs: float) -> float:
        def mismatch(a: float) -> float:
            return slope(a, rs, d.i_sc * rs) - 1 / (rsh0 - rs)

        # With a large a the diode conducts even at short circuit, which gives a second, false root.
        return find_root(mismatch, sharpest, d.v_oc / 6) or sharpest

    def open_circuit_mismatch(rs: float) -> float:
        return rs + 1 / slope(matching_rsh0(rs), rs, d.v_oc) - rs0

    if rsh0 > d.v_mp / (d.i_sc - d.i_mp):
        rs = find_root(open_circuit_mismatch, 0.0, min(rs0, 0.999 * series_limit(d)))
        if rs is not None and (a := matching_rsh0(rs)) > sharpest:
            il, i0, g = exact(d, a, rs)
            if g > 0 and abs(open_circuit_mismatch(rs)) < 1e-6 * rs0:
                return Params(il, i0, rs, 1 / g, a)
    raise NoSolution(
        f"no curve through the three points has the slopes r_s0 = {rs0:.4g} Ω and r_sh0 = "
        f"{rsh0:.4g} Ω. r_s0 must be well under {series_limit(d):.3g} Ω but leave Rs positive, "
        f"and r_sh0 must exceed {d.v_mp / (d.i_sc - d.i_mp):.3g} Ω."
    )


def slopes_at_stc(d: Datasheet, fitted: Params, cell_temperature: float) -> tuple[float, float]:
    """Rs0 and Rsh0 in Ω of a fitted curve, moved to STC with a ∝ T, Rsh ∝ 1/G and constant Rs."""
    a = fitted.nNsVth * thermal_voltage(STC_TEMPERATURE) / thermal_voltage(cell_temperature)
    suns = fitted.photocurrent / (d.i_sc + d.alpha_sc * (cell_temperature - STC_TEMPERATURE))
    g = max(1 / (suns * fitted.resistance_shunt), _NEGLIGIBLE_SHUNT * d.i_sc / d.v_oc)
    rs = fitted.resistance_series
    return rs + 1 / ((d.i_sc - g * d.v_oc) / a + g), rs + 1 / g


def villalva(d: Datasheet, ideality: float | None = None) -> Params:
    """IL = Isc·(1 + Rs/Rsh), I0 from open circuit, and Rs such that the maximum is Vmp·Imp."""
    return peaked(d, _given_or_tabulated(d, ideality), _approach_1)


def series_only(d: Datasheet, ideality: float | None = None) -> Params:
    """No shunt, IL = Isc, and Rs = (a·ln(1 − Imp/IL) + Voc − Vmp)/Imp."""
    a = _given_or_tabulated(d, ideality)
    rs = (a * math.log(1 - d.i_mp / d.i_sc) + d.v_oc - d.v_mp) / d.i_mp
    if rs < 0:
        raise too_soft(d, a, "Rs")
    return Params(d.i_sc, d.i_sc / math.expm1(d.v_oc / a), rs, math.inf, a)


def bellia(d: Datasheet, ideality: float | None = None) -> Params:
    """n by technology, IL = Isc, I0 = Isc·exp(−Voc/a), and Rs to match the nameplate power.

    Raising Rs brings the curve's maximum down. Rs stops where it meets the nameplate, or else
    where it comes closest, which is where dP/dV = 0 at Vmp.
    """
    a = _given_or_tabulated(d, ideality)
    i0, current = d.i_sc * math.exp(-d.v_oc / a), d.p_mp / d.v_mp

    def power_slope(rs: float) -> float:
        junction = i0 / a * math.exp((d.v_mp + current * rs) / a) + bellia_conductance(d, a, rs)
        return current - junction * (d.v_mp - current * rs)

    def curve(rs: float) -> Params:
        return Params(d.i_sc, i0, rs, 1 / bellia_conductance(d, a, rs), a)

    closest = find_root(power_slope, 0.0, series_limit(d))
    if closest is None:
        raise too_soft(d, a, "Rs")
    if bellia_conductance(d, a, closest) <= 0:
        raise too_soft(d, a, "Rsh")
    return curve(find_root(lambda rs: curve(rs).key_points().p_mp - d.p_mp, 0, closest) or closest)


def bellia_conductance(d: Datasheet, a: float, rs: float) -> float:
    """1/Rsh = (Isc − Isc·exp((u − Voc)/a) + I0 − Pmp/Vmp)/u."""
    u = d.v_mp + d.i_mp * rs
    diode = d.i_sc * (math.exp((u - d.v_oc) / a) - math.exp(-d.v_oc / a))
    return (d.i_sc - diode - d.p_mp / d.v_mp) / u


def optimal_ideality(
    d: Datasheet, ideality: float | None = None, approach: int | None = None
) -> Params:
    """The given n, or the first that gives positive resistances, stepping down from n0."""
    closure = _APPROACHES[approach or 2]
    if ideality is not None:
        return _nearly_peaked(d, ideality * d.thermal_voltage, closure)
    a, step = ideality_limit(d) * d.thermal_voltage, 0.001 * d.thermal_voltage
    while a > d.v_oc / MAX_EXPONENT:
        rs = series_at_peak(d, a, closure)
        if rs and closure(d, a, rs)[2] > 0:
            return peaked(d, a, closure)
        a -= max(step, a / 5000)
    raise NoSolution(f"no ideality below n0 = {ideality_limit(d):.2f} gives positive resistances.")


def ideality_limit(d: Datasheet) -> float:
    """n0 = (Voc − Vmp)/(Ns·(kT/q)·ln(Isc/(Isc − Imp))): the ideality with no resistances."""
    return (d.v_oc - d.v_mp) / (d.thermal_voltage * math.log(d.i_sc / (d.i_sc - d.i_mp)))


def desoto(d: Datasheet) -> Params:
    """Through the three points, with the a for which De Soto's law gives β over 2 K."""
    warm, warm_voc = STC_KELVIN + 2, d.v_oc + 2 * d.beta_voc
    warm_gap = DESOTO_BAND_GAP * (1 + 2 * DESOTO_BAND_GAP_SLOPE)
    growth = (warm / STC_KELVIN) ** 3 * math.exp(
        DESOTO_BAND_GAP / thermal_voltage(STC_TEMPERATURE)
        - warm_gap / thermal_voltage(STC_TEMPERATURE + 2)
    )

    def current_at_warm_voc(a: float) -> float:
        il, i0, g = exact(d, a, series_at_peak(d, a) or 0.0)
        diode = i0 * growth * math.expm1(warm_voc / (a * warm / STC_KELVIN))
        return il + 2 * d.alpha_sc - diode - g * warm_voc

    a = find_root(current_at_warm_voc, d.v_oc / MAX_EXPONENT, softest(d))
    if a is None:
        raise NoSolution("the ideality that matches β would need a negative resistance.")
    return peaked(d, a)


def _given_or_tabulated(d: Datasheet, ideality: float | None) -> float:
    return (ideality or technology_of(d).tabulated_ideality) * d.thermal_voltage


def _nearly_peaked(d: Datasheet, a: float, closure: Closure) -> Params:
    """`peaked`; or, if Rsh runs away first, the curve there, provided Pmp is within 0.5 %."""
    try:
        return peaked(d, a, closure)
    except NoSolution:
        g = _NEGLIGIBLE_SHUNT * d.i_sc / d.v_oc
        rs = find_root(lambda rs: closure(d, a, rs)[2] - g, 0.0, series_at_peak(d, a, closure) or 0)
        if rs is not None:
            curve = Params(*closure(d, a, rs)[:2], rs, 1 / g, a)
            if curve.key_points().p_mp <= 1.005 * d.v_mp * d.i_mp:
                return curve
        raise


def _through_mpp(
    d: Datasheet, a: float, rs: float, i0_fixed: float, i0_per_siemens: float = 0.0
) -> tuple[float, float, float]:
    """IL = Isc·(1 + Rs·g) and g = (IL − Imp − I0·(exp(u/a) − 1))/u, where I0 is linear in g."""
    u = d.v_mp + d.i_mp * rs
    diode = math.expm1(u / a)
    g = (d.i_sc - d.i_mp - i0_fixed * diode) / (u - d.i_sc * rs + i0_per_siemens * diode)
    return d.i_sc * (1 + rs * g), i0_fixed + i0_per_siemens * g, g


def _approach_1(d: Datasheet, a: float, rs: float) -> tuple[float, float, float]:
    """I0 = (IL − Voc/Rsh)/(exp(Voc/a) − 1)."""
    diode = math.expm1(d.v_oc / a)
    return _through_mpp(d, a, rs, d.i_sc / diode, (d.i_sc * rs - d.v_oc) / diode)


def _approach_2(d: Datasheet, a: float, rs: float) -> tuple[float, float, float]:
    """I0 = Isc·exp(−Voc/a)."""
    return _through_mpp(d, a, rs, d.i_sc * math.exp(-d.v_oc / a))


def _approach_3(d: Datasheet, a: float, rs: float) -> tuple[float, float, float]:
    """I0 = (Imp + (u − Voc)/Rsh)/(exp(Voc/a) − exp(u/a))."""
    u = d.v_mp + d.i_mp * rs
    diode = math.exp(d.v_oc / a) - math.exp(u / a)
    return _through_mpp(d, a, rs, d.i_mp / diode, (u - d.v_oc) / diode)


def _approach_4(d: Datasheet, a: float, rs: float) -> tuple[float, float, float]:
    """I0 = Imp/(exp(Voc/a) − exp(Vmp/a))."""
    return _through_mpp(d, a, rs, d.i_mp / (math.exp(d.v_oc / a) - math.exp(d.v_mp / a)))


_APPROACHES = {1: _approach_1, 2: _approach_2, 3: _approach_3, 4: _approach_4}
