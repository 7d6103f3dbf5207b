"""What a user can say about a curve file where the file itself does not."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property

from tracer.errors import InputError
from tracer.quantities import CHANNELS
from tracer.storage.curves.units import DIMENSIONS, Unit, dimension_of, find_unit
from tracer.times import parse_zone

PER_CURVE = (*CHANNELS, "cell_temperature", "area")
_COLUMNS = ("voltage", "current", "power", "sweep", "module", "timestamp", "time", *PER_CURVE)
_WITH_UNITS = (*DIMENSIONS, *(name for name in PER_CURVE if name != dimension_of(name)))


@dataclass(frozen=True)
class ReadOptions:
    """Each field matches the command-line option of the same name. None: as the file shows."""

    columns: Mapping[str, str | int] = field(default_factory=dict)  # quantity → heading or 1, 2...
    units: Mapping[str, str] = field(default_factory=dict)  # quantity → unit, as {"current": "mA"}
    area: float | None = None  # cm², to turn current density into current
    timezone: str | None = None  # of timestamps that carry none: "Europe/Berlin" or "+02:00"
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    decimal: str | None = None  # "." or ","
    encoding: str | None = None
    sheet: str | None = None  # of a workbook: its name or 1, 2...
    split: bool = True  # False: no search for curves that no column tells apart
    format: str | None = None  # a named or saved format, or "guess"

    @cached_property
    def zone(self) -> tzinfo | None:
        """Of the times that state none."""
        return None if self.timezone is None else parse_zone(self.timezone)

    def __post_init__(self) -> None:
        for name in self.columns:
            check_choice("--columns", name, _COLUMNS)
        for name, text in self.units.items():
            check_choice("--units", name, _WITH_UNITS)
            unit = find_unit(text)
            if unit is None or not unit.dimension.startswith(dimension_of(name)):
                raise InputError(
                    f"--units: {text!r} is not a unit of {name}. "
                    "Use one such as mV, mA, mA/cm2, kW/m2, K, F, ms or mm2."
                )
        check_choice("--date-order", self.date_order or "dmy", ("dmy", "mdy", "ymd"))
        check_choice("--decimal", self.decimal or ".", (".", ","))
        if self.area is not None and not 0 < self.area < math.inf:
            raise InputError(f"--area: {self.area} is not an area. Give a positive number of cm².")
        _ = self.zone
        try:
            b"ab".decode(self.encoding or "utf-8", "replace")
        except (LookupError, ValueError):
            raise InputError(
                f"--encoding: {self.encoding!r} is unknown. Use a name such as cp1251 or gbk."
            ) from None

    def unit(self, quantity: str) -> Unit | None:
        """The unit given for a quantity, if any."""
        name = quantity.removesuffix("_density")
        return find_unit(self.units.get(name) or self.units.get(dimension_of(name)) or "")


def check_choice(option: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{option}: {value!r} is unknown. Choose from: {', '.join(choices)}.")
