"""A verdict's levels and outages. They stand apart from its rules, which are slow to import."""

from typing import Literal

Level = Literal["fault", "watch", "unknown", "ok"]
LEVELS: dict[Level, str] = {
    "fault": "Fault",
    "watch": "Check",
    "unknown": "No verdict",
    "ok": "No fault found",
}
OUTAGES = ("disconnected", "polarity", "rating", "instrument")  # the skips that need a visit
