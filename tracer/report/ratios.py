"""What of a record is fit to show; and its ratios in percent, also if it was stored without."""

from tracer.analysis import expected
from tracer.analysis.record import Record, StcPoints
from tracer.analysis.thresholds import FAIR_SUN
from tracer.physics.diode import STC_IRRADIANCE, KeyPoints
from tracer.physics.model import ModuleModel

NO_STC = (
    f"Below {FAIR_SUN:.0f} W/m² no STC values are shown: sensor errors and a low sun can make a "
    "sound module fall short."
)


def is_weak(record: Record) -> bool:
    """Whether the irradiance is known to be too low for the sweep to stand for the module."""
    return record.light is not None and record.light < FAIR_SUN


def stc(record: Record) -> StcPoints | None:
    """The key points at STC, where they are fit to show. The record keeps them in any case."""
    return None if is_weak(record) else record.stc


def is_fitted(record: Record) -> bool:
    """Whether it has a fit that describes the curve, so that the parameters mean something."""
    stepped = any(finding.code == "steps" for finding in record.findings)
    return bool(record.params) and "poor_fit" not in record.flags and not stepped


def percent(part: float | None, whole: float | None = 1.0) -> float | None:
    """None unless both are known, and the whole is above zero."""
    share = expected.ratio(part, whole)
    return None if share is None else 100 * share


def fill_factor(points: KeyPoints | None) -> float | None:
    """Pmp over Isc·Voc."""
    return percent(expected.fill_factor(points))


def performance(record: Record) -> float | None:
    """Measured Pmp over the expected."""
    measured, due = record.measured, record.expected
    return percent(measured.p_mp, due.p_mp) if measured and due else None


def efficiencies(record: Record, model: ModuleModel | None = None) -> list[float | None]:
    """Measured, expected and at STC. `model` gives the area, if the record had none."""
    area, irradiance = model.datasheet.area if model else None, record.light
    if record.efficiency and record.measured and irradiance:
        area = record.measured.p_mp / record.efficiency / irradiance
    at_stc = STC_IRRADIANCE if irradiance else None
    cases = ((record.measured, irradiance), (record.expected, irradiance), (stc(record), at_stc))
    return [percent(expected.efficiency(points, area, g, record.flags)) for points, g in cases]
