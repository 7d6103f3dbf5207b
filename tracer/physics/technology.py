"""What is typical of each kind of cell."""

from dataclasses import dataclass

from tracer.physics.datasheet import Datasheet


@dataclass(frozen=True, slots=True)
class Technology:
    """Figures for one cell, which may be a stack of junctions."""

    band_gap: float  # eV, summed over the junctions
    tabulated_ideality: float  # Bellia et al. 2014


TECHNOLOGIES = {
    "mono-si": Technology(1.12, 1.2),
    "multi-si": Technology(1.12, 1.3),
    "hjt": Technology(1.12, 1.2),
    "cdte": Technology(1.475, 1.5),
    "cigs": Technology(1.15, 1.5),
    "a-si": Technology(1.7, 1.8),
    "a-si-tandem": Technology(3.2, 3.3),
    "a-si-triple": Technology(4.8, 5.0),
    "gaas": Technology(1.42, 1.3),
}


def technology_of(d: Datasheet) -> Technology:
    """The datasheet's technology."""
    return TECHNOLOGIES.get(d.technology or "", TECHNOLOGIES["multi-si"])
