import contextlib

import pytest

from drivers import catalog
from drivers.context import Context


@pytest.fixture
def connect():
    """Open an instrument of a simulated bench as the bench file would, with `keys` changed."""
    with contextlib.ExitStack() as stack:
        contexts = {}

        def open_instrument(sim, name, trace=None, **keys):
            if sim not in contexts:
                contexts[sim] = Context(sim.clock, sim.visa, trace)
                stack.callback(contexts[sim].close)
            table = sim.settings(name) | keys
            driver = catalog.find(table.pop("driver"))
            instrument = driver.open(driver.options.model_validate(table), contexts[sim])
            stack.callback(instrument.close)
            return instrument

        yield open_instrument


@pytest.fixture
def simulate():
    """Start a simulated bench that lasts until the end of the test."""
    from sims import SimulatedBench

    with contextlib.ExitStack() as stack:
        yield lambda scenario, **options: stack.enter_context(SimulatedBench(scenario, **options))
