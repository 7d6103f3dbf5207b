"""Short versions of the soak and kill benchmarks."""

import sys

import pytest

from benchmarks.kills import kill_repeatedly, kill_rewrites
from benchmarks.mishaps import OF_CLOCKS, OF_DATABASES, OF_DISKS, OF_INSTRUMENTS
from benchmarks.soak import soak

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc, and sends SIGKILL")


@pytest.mark.parametrize(
    ("modules", "gap", "kinds"),
    [(3, 500, OF_INSTRUMENTS | OF_DISKS), (1, 900, OF_CLOCKS | OF_DATABASES)],
    ids=["instruments", "clocks and databases"],
)
def test_nothing_is_lost_or_untold_under_random_mishaps(tmp_path, modules, gap, kinds):
    days = (len(kinds) + 1.2) * gap / 86_400
    result = soak(tmp_path, days, gap=gap, rate=1e-3, modules=modules, every=300, kinds=kinds)
    assert {mishap.kind for mishap in result.mishaps} == set(kinds)
    assert result.wrong == []
    assert result.outcomes.total() == result.slots
    assert result.outcomes["sweep"] > result.slots / 2
    assert (result.lost, result.unanalysed, result.misdated) == (0, 0, 0)
    assert (result.hazards, result.blamed) == ([], [])
    assert {"moved", "deleted", "bad_header", "lock"} & set(kinds) <= set(result.delays)
    assert result.usage[-1].threads <= result.usage[2].threads
    assert result.usage[-1].files <= max(usage.files for usage in result.usage[:-1])


def test_a_killed_run_loses_nothing_and_starts_again(tmp_path):
    result = kill_repeatedly(tmp_path, kills=1)
    assert len(result.reported) >= 2
    assert (result.corrupt, result.missing, result.failed_restarts) == (0, set(), 0)
    assert (result.unanalysed, result.on_at_end, result.hazards) == (0, False, [])
    assert result.slot_faults == 0


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("mending", [False, True])
def test_a_killed_migration_or_mending_loses_nothing(tmp_path, mending):
    found = kill_rewrites(tmp_path, kills=2, sweeps=20, mending=mending)
    assert found["format 3"] + found["damaged" if mending else "format 1"] == 2
    assert found["lost data"] == 0
