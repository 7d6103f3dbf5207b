import pytest

from tracer.bench.mppt import PerturbAndObserve
from tracer.physics.diode import Params

MODULE = Params(8.2, 1e-9, 0.3, 200.0, 1.45)


@pytest.mark.parametrize("start", [12.0, 31.0])
@pytest.mark.parametrize("brightening", [0.0, 0.005, -0.003])
def test_the_peak_is_found_and_kept_in_changing_light(start, brightening):
    mppt, levels = PerturbAndObserve(start), []
    for second in range(200):
        power = mppt.level * float(MODULE.current(mppt.level))
        levels.append(mppt.observe(power * (1 + brightening * second)))
    assert levels[-40:] == pytest.approx([MODULE.key_points().v_mp] * 40, rel=0.01)
