"""What is typical of each kind of cell, for the things that a datasheet leaves open."""

from dataclasses import dataclass, replace

from tracer.physics.datasheet import Datasheet


@dataclass(frozen=True, slots=True)
class Technology:
    """Figures for one cell, which may be a stack of junctions."""

    band_gap: float  # eV, summed over the junctions
    tabulated_ideality: float  # of the whole cell (Bellia et al. 2014)
    # The rest serve `auto`.
    ideality: float  # from the slope of Voc against ln G, per 1.25 V of Voc at 0 K
    leakage: float  # the shunt current at Voc that stays in the dark, as a share of Isc ...
    ohmic_share: float  # ... plus this share of the shunt current that the datasheet implies
    softening: float = 0.0  # 1/K: how n and Rs change with temperature, where γ is not given
    rounding: float = 0.0  # how far the knee lies from the junction's (0) to the softest (1)
    photocurrent_exponent: float = 0.0


# Grain boundaries add recombination and leakage. In CdTe and amorphous silicon, collection depends
# on the field: that rounds the knee without a true shunt, and improves with temperature. Their Isc
# also falls faster than the irradiance, as a silicon sensor or a pyranometer sees it.
_SILICON = Technology(1.12, 1.3, ideality=1.22, leakage=0.004, ohmic_share=0.1)
_CDTE = Technology(1.475, 1.5, ideality=1.15, leakage=0.006, ohmic_share=0.02)
_AMORPHOUS = Technology(1.7, 1.8, ideality=1.1, leakage=0.003, ohmic_share=0.0)
_AMORPHOUS = replace(_AMORPHOUS, softening=-0.008, rounding=0.45, photocurrent_exponent=0.065)
TECHNOLOGIES = {
    "mono-si": replace(_SILICON, tabulated_ideality=1.2, ideality=1.15, leakage=0.0),
    "multi-si": replace(_SILICON, ideality=1.26, leakage=0.007, ohmic_share=0.15),
    "hjt": Technology(1.12, 1.2, ideality=1.17, leakage=0.0, ohmic_share=0.05),
    "cigs": Technology(1.15, 1.5, ideality=1.4, leakage=0.0, ohmic_share=0.45, softening=-0.002),
    "cdte": replace(_CDTE, softening=-0.004, rounding=0.45, photocurrent_exponent=0.035),
    "a-si": _AMORPHOUS,
    "a-si-tandem": replace(_AMORPHOUS, band_gap=3.2, tabulated_ideality=3.3),
    "a-si-triple": replace(_AMORPHOUS, band_gap=4.7, tabulated_ideality=5.0),
    "gaas": Technology(1.42, 1.3, ideality=1.2, leakage=0.0, ohmic_share=0.05),
}


def technology_name(d: Datasheet) -> str:
    """The datasheet's technology, or the one that its voltage and fill factor suggest.

    Perovskites differ too much to have typical figures, so they are judged by their own.
    """
    volts_per_cell = d.v_oc / d.cells_in_series
    named = None if d.is_perovskite else d.technology
    name = named or _guess(volts_per_cell, d.fill_factor)
    if name == "a-si" and volts_per_cell > 1.1:
        return "a-si-triple" if volts_per_cell > 1.85 else "a-si-tandem"
    return name


def technology_of(d: Datasheet) -> Technology:
    """What is typical of the datasheet's cells."""
    cell = TECHNOLOGIES.get(technology_name(d), _SILICON)
    if not cell.rounding:
        return cell
    # These low-irradiance losses are known from fill factors near 0.6, and fade for better films.
    weight = min(max((0.8 - d.fill_factor) / 0.2, 0.0), 1.0)
    exponent = weight * cell.photocurrent_exponent
    return replace(cell, leakage=weight * cell.leakage, photocurrent_exponent=exponent)


def _guess(volts_per_cell: float, fill_factor: float) -> str:
    """Silicon that reaches 0.7 V a cell has a high fill factor, and none exceeds 0.78 V."""
    if volts_per_cell > 1.1:
        return "a-si" if fill_factor < 0.7 else "silicon"
    if volts_per_cell > (0.7 if fill_factor < 0.68 else 0.78):
        return "cdte"
    if fill_factor < 0.62:
        return "cigs"
    return "mono-si" if volts_per_cell > 0.66 else "silicon"


def is_narrow_band(datasheet: Datasheet) -> bool:
    """Whether the cells use only part of the spectrum, and so feel the sky's colour more."""
    name = technology_name(datasheet)
    return datasheet.is_perovskite or name.startswith(("a-si", "cdte", "gaas"))
