from dataclasses import dataclass

import numpy as np
import pytest

from tracer.storage.curves import ReadOptions, read_curves


@dataclass(frozen=True)
class Curve:
    """A small I-V curve, and the means to write it as text and to recognise it again."""

    i_sc: float = 8.0
    v_oc: float = 33.0
    points: int = 12

    @property
    def voltage(self):
        return np.linspace(0, self.v_oc, self.points).round(4)

    @property
    def current(self):
        x = self.voltage / self.v_oc
        return (self.i_sc * (1 - 0.02 * x) * (1 - np.exp(14 * (x - 1)))).round(4)

    def rows(self, form="{v},{i}"):
        pairs = zip(self.voltage.tolist(), self.current.tolist(), strict=True)
        return [
            form.format(
                n=n, v=v, i=i, p=round(v * i, 4), mv=round(v * 1e3, 1), ma=round(i * 1e3, 1)
            )
            for n, (v, i) in enumerate(pairs, 1)
        ]

    def check(self, sweep):
        np.testing.assert_allclose(sweep.voltage, self.voltage, rtol=1e-12)
        np.testing.assert_allclose(sweep.current, self.current, rtol=1e-12)


@pytest.fixture
def curve():
    return Curve()


@pytest.fixture
def curves():
    return [Curve(), Curve(6.0, 32.0), Curve(2.0, 30.0)]


@pytest.fixture
def notes():
    return []


@pytest.fixture
def read(tmp_path, notes):
    """Read lines, or bytes, as a curve file."""

    def read(content, **options):
        path = tmp_path / "curves.csv"
        path.write_bytes(content if isinstance(content, bytes) else "\n".join(content).encode())
        return list(read_curves(path, ReadOptions(**options), notify=notes.append))

    return read


@pytest.fixture
def check_all(curves):
    def check_all(sweeps):
        for curve, sweep in zip(curves, sweeps, strict=True):
            curve.check(sweep)

    return check_all
