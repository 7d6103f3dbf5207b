"""The share of a pyranometer's reading that reaches the cells and is of use to them.

    G_eff/G = M·(beam·IAM(θ) + sky·F_sky + ground·F_ground)

beam, sky and ground are shares of the irradiance in the module's plane, θ is the angle of
incidence, F is the mean IAM over the sky or the ground, and M is the spectral factor. pvlib
supplies every model, and takes a second to import, so import this only once a mounting is known.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pvlib import atmosphere, clearsky, iam, irradiance, spa, spectrum

from tracer.physics.datasheet import AngleTable, Datasheet
from tracer.physics.diode import Array
from tracer.physics.mounting import Mounting
from tracer.physics.technology import technology_name

_ALBEDO = 0.2  # grass or weathered concrete
_SOLAR_CONSTANT = 1366.1  # W/m²; the year moves it by 3 %, which a share hardly feels
_LOWEST_SUN = 87.0  # ° from the zenith; the models of the sky fail below it
# Under this share of a clear sky's irradiance the sun is hidden. From there the beam is taken to
# grow as a square, which follows Erbs's diffuse fraction: a third, at 0.65 of a clear sky.
_OVERCAST = 0.3
# Irradiance beyond a clear sky's is shared between beam and diffuse by their variances. Clean air
# moves the beam by this share, while haze or bright cloud doubles the diffuse irradiance. So at a
# grazing sun, whose beam is slight, the excess is diffuse and the glass does not reflect it.
_BEAM_VARIES = 0.15
_FITTED_AIR_MASS, _FITTED_CLEARNESS = (0.8, 6.0), (0.2, 1.1)  # M is not extrapolated beyond these
# The most that a sky can give: cloud edges add half to a clear sky's irradiance in the plane, and
# bright cloud adds this share of the clear irradiance on level ground, wherever the sun stands.
_CLOUD_EDGE, _BRIGHT_CLOUD, _TWILIGHT = 1.5, 0.5, 100.0  # the last in W/m²
# PVSPEC's module types. It has none for GaAs or for stacked cells, whose spectrum is left alone.
_SPECTRAL_TYPES = {"multi-si": "multisi", "cdte": "fs4-2", "cigs": "cigs", "a-si": "asi"}
_SPECTRAL_TYPES |= dict.fromkeys(("mono-si", "hjt", "silicon"), "monosi")


class Factors(NamedTuple):
    """An element for each reading."""

    angle: Array
    spectrum: Array
    incidence: Array  # θ in °
    possible: np.ndarray  # whether the sun can give so much irradiance at that time


def factors(time: Array, reading: Array, mounting: Mounting, module: Datasheet | None) -> Factors:
    """For a pyranometer's readings in W/m², at POSIX times, on a mounting with nothing missing.

    One sensor cannot tell beam from diffuse irradiance. The split is estimated by setting the
    reading against what a clear sky would give in the same plane.
    """
    tilt, facing = mounting.tilt or 0.0, mounting.azimuth or 0.0
    place = (mounting.latitude, mounting.longitude, 0.0)
    zenith, _, _, _, azimuth, _ = spa.solar_position(time, *place, 1013.25, 12.0, 69.0, 0.5667)
    is_up, zenith = zenith < 90, np.minimum(zenith, _LOWEST_SUN)
    air_mass = atmosphere.get_relative_airmass(zenith)
    # Not Ineichen's sky, which has too little diffuse irradiance when the sun is low.
    clear = clearsky.simplified_solis(90 - zenith, dni_extra=_SOLAR_CONSTANT)
    incidence = irradiance.aoi(tilt, facing, zenith, azimuth)

    # As in Hay and Davies's sky, the glow around the sun arrives at the beam's angle.
    glow = clear["dhi"] * clear["dni"] / _SOLAR_CONSTANT
    normal = clear["dni"] + glow / np.cos(np.radians(zenith))
    beam = is_up * normal * np.maximum(np.cos(np.radians(incidence)), 0.0)
    sky_view, ground_view = irradiance.isotropic(tilt, 1.0), irradiance.isotropic(180 - tilt, 1.0)
    sky, ground = (clear["dhi"] - glow) * sky_view, clear["ghi"] * _ALBEDO * ground_view
    in_plane = beam + sky + ground
    clearness = np.maximum(reading, 1.0) / in_plane
    sunny = np.clip((clearness - _OVERCAST) / (1 - _OVERCAST), 0.0, 1.0) ** 2
    of_excess = (_BEAM_VARIES * beam) ** 2 / ((_BEAM_VARIES * beam) ** 2 + (sky + ground) ** 2)
    excess = np.maximum(clearness - 1, 0.0)
    beam_share = (beam / in_plane * sunny + of_excess * excess) / clearness
    ground_share = np.minimum(ground / in_plane, 1 - beam_share)

    table = module.angle_table if module else None
    of_sky, of_ground = _diffuse_modifiers(table, tilt)
    angle = beam_share * _modifier(table)(incidence) + ground_share * of_ground
    angle += (1 - beam_share - ground_share) * of_sky
    kind = _SPECTRAL_TYPES.get(technology_name(module) if module else "silicon")
    colour = np.ones_like(angle)
    if kind and mounting.spectrum:
        fitted = np.clip(air_mass, *_FITTED_AIR_MASS), np.clip(clearness, *_FITTED_CLEARNESS)
        colour = spectrum.spectral_factor_pvspec(*fitted, kind)
    most = _CLOUD_EDGE * in_plane + _BRIGHT_CLOUD * clear["ghi"] + _TWILIGHT
    return Factors(angle, colour, incidence, reading <= most)


def _modifier(table: AngleTable | None) -> Callable[[Array], Array]:
    """The maker's table, or else Martin and Ruiz's formula for plain, clean glass."""
    if table is None:
        return iam.martin_ruiz  # type: ignore[no-any-return]
    angles, values = zip(*table, strict=True)
    return lambda incidence: np.interp(incidence, (*angles, 90.0), (*values, 0.0))


@lru_cache(maxsize=64)
def _diffuse_modifiers(table: AngleTable | None, tilt: float) -> tuple[float, float]:
    """F of the sky and of the ground."""
    sky, ground = (iam.marion_integrate(_modifier(table), tilt, part) for part in ("sky", "ground"))
    return float(sky), float(ground)
