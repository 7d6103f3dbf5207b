from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import tracer

START = datetime(2026, 6, 1, 7, tzinfo=UTC)
A_DAY = 20  # sweeps, half an hour apart


@pytest.fixture(scope="session")
def model(kc200gt):
    return tracer.load_module(kc200gt)


@pytest.fixture(scope="session")
def predecessor():
    """A module with 15 % more current."""
    points = {"i_sc": 9.44, "v_oc": 32.9, "i_mp": 8.75, "v_mp": 26.3}
    return tracer.module_from_datasheet(
        **points, cells_in_series=54, alpha_sc="3.18 mA/K", beta_voc="-0.123 V/K", name="before"
    )


@pytest.fixture(scope="session")
def outdoors(model):
    """Makes the n-th sweep of a run of clear days. A `stuck` pyranometer reads 812.3 W/m²."""

    def make(n, stuck=False, stepped=False, of=model, **changes):
        day, slot = divmod(n, A_DAY)
        rng = np.random.default_rng(abs(n))
        irradiance = 1000 * np.sin(np.pi * (slot + 2) / (A_DAY + 3)) + rng.normal(0, 5)
        temperature = 18 + 0.03 * irradiance + slot / 5 + rng.normal(0, 0.3)
        params = of.at(irradiance, temperature)
        points = params.key_points()
        voltage = np.linspace(0, points.v_oc, 40)
        current = params.current(voltage)
        if stepped:  # one substring of three in half the irradiance
            bypassed = np.maximum(params.current(1.5 * voltage), points.i_sc / 2)
            current = np.minimum(current, bypassed)
        values = {
            "voltage": voltage,
            "current": current + rng.normal(0, 1e-3, 40),
            "module": "roof",
            "timestamp": START + timedelta(days=day, minutes=30 * slot),
            "irradiance": 812.3 if stuck else irradiance,
            "module_temperature": temperature - 3 * irradiance / 1000,
        }
        return tracer.Sweep(**values | changes)

    return make


@pytest.fixture
def db(tmp_path):
    return tracer.DatabaseFile(tmp_path / "bench.db")
