"""A bracketed root finder. Importing SciPy's would take longer than all the solving done here."""

from collections.abc import Callable


def find_root(f: Callable[[float], float], low: float, high: float) -> float | None:
    """A zero of `f` by the Illinois method, or None if `f` has one sign at both ends."""
    tolerance = 1e-13 * abs(high - low)
    f_low, f_high = f(low), f(high)
    if f_low == 0:
        return low
    if not f_low * f_high <= 0:
        return None
    for step in range(200):
        if f_high == 0 or abs(high - low) <= tolerance:
            break
        halve = step % 8 == 0  # so that a steep end cannot stall the search
        x = high - (high - low) * (0.5 if halve else f_high / (f_high - f_low))
        f_x = f(x)
        if f_x * f_high < 0:
            low, f_low = high, f_high
        elif not halve:
            f_low /= 2
        high, f_high = x, f_x
    return high
