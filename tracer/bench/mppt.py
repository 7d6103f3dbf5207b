"""Follow the maximum power point by perturbing the voltage and observing the power."""

FINE_STEP = 0.004  # of the voltage; swinging by this much costs about 0.01 % of the power
COARSE_STEP = 0.016
_GAINS_TO_HURRY = 3


class PerturbAndObserve:
    """A search for the maximum, with the drift of irradiance taken out.

    Each level is measured twice. The second change of power is due to irradiance alone, so the
    step's effect is (P1 − P0) − (P2 − P1), and a rising sun cannot lead it away.
    """

    def __init__(self, level: float, coarse_step: float = COARSE_STEP) -> None:
        self.level = level  # V
        self._coarse_step = coarse_step
        self._direction = 1
        self._gains = 0
        self._powers: list[float] = []  # W: P0 before the step, then P1 and P2

    def observe(self, power: float) -> float:
        """Take the power measured at `level`, and return the next level."""
        self._powers.append(power)
        if len(self._powers) == 2:
            return self.level
        if len(self._powers) == 3:
            before, after, later = self._powers
            gained = after - before > later - after
            self._gains = self._gains + 1 if gained else 0
            self._direction *= 1 if gained else -1
            self._powers = [later]
        step = self._coarse_step if self._gains >= _GAINS_TO_HURRY else FINE_STEP
        self.level *= 1 + self._direction * step
        return self.level
