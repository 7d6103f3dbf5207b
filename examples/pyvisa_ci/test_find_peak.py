"""Run `pytest` in this folder, after `pip install . pytest` at the top of the clone."""

import pytest
from find_peak import find_peak

pytestmark = pytest.mark.simulated_bench(scenario="scenario.toml")


def test_it_finds_the_maximum_power_and_harms_nothing(simulated_bench):
    assert find_peak() == pytest.approx(simulated_bench.truth("roof-a").p_mp, rel=0.01)
    assert not simulated_bench.instruments["load"].on
    assert not simulated_bench.hazards
