"""What a user can say about a curve file where the file itself does not."""

from collections.abc import Mapping
from dataclasses import dataclass, field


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
