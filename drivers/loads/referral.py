"""Which driver fits an instrument that another has refused."""

import re
from contextlib import suppress

from tracer.drivers import catalog
from tracer.drivers.errors import DriverError
from tracer.drivers.loads.ratings import Family
from tracer.drivers.roles import Identity

_RECIPE = 'Use driver = "scpi-load" with the {} recipe in docs/drivers/scpi-load.md.'
_RECIPES = {
    r"CHROMA": "Chroma",
    r"KEL10\d|KEL20\d\d|72-132\d\d": "Korad",
    r"\bLD400": "Aim-TTi",
    # One that has answered *IDN? is not set to binary frames.
    r"IT85|BK85|\b85\d\dB\b": "IT8500+ and 8500B",
}


def referral(identity: Identity) -> str:
    """The next step for the owner of this instrument."""
    for pattern, maker in _RECIPES.items():
        if re.search(pattern, f"{identity.vendor} {identity.model}", re.IGNORECASE):
            return _RECIPE.format(maker)
    for name in catalog.names():
        with suppress(DriverError):  # another package's driver that cannot be loaded
            family = getattr(catalog.find(name).open, "family", None)
            if isinstance(family, Family) and family.includes(identity):
                return f'Use driver = "{name}", or correct the resource.'
    return 'Correct the driver or the resource; "scpi-load" takes any load that you describe.'
