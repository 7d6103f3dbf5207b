"""The irradiances, in W/m², at which a sweep starts or ceases to be evidence of something."""

DARK = 1.0  # below: there is no curve to translate or draw
LOW_IRRADIANCE = 50.0  # below: a thermopile's offset is over a tenth of its reading
DAYLIGHT = 100.0  # above: no working sensor reads zero
DUSK = 200.0  # below: sensor offsets and a low sun outweigh most faults
FAIR_SUN = 400.0  # above: the sun is seldom low, and sensors err less than datasheets do
STRONG_SUN = 500.0  # above: the sensor can set the level of the current, and the curve shows Rs
FULL_SUN = 700.0  # above: any fault but a shunt should show
CLOUD_EDGE = 1300.0  # above: cloud enhancement, too brief for sensor and module to agree
