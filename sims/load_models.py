"""The loads and SMUs that can be simulated: each driver's simulator, scenario keys and models."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Model:
    """A load or SMU. `corners` are the (V, A) that it can take together."""

    name: str
    watts: float
    corners: tuple[tuple[float, float], ...]
    volt_ranges: tuple[float, ...]
    amp_ranges: tuple[float, ...]
    on_resistance: float = 0.0  # Ω; with the current, this sets a load's lowest voltage

    @property
    def volts(self) -> float:
        return max(volts for volts, _ in self.corners)

    @property
    def amps(self) -> float:
        return max(amps for _, amps in self.corners)

    def amps_at(self, volts: float) -> float:
        """The most current at this voltage."""
        return max((amps for most, amps in self.corners if volts <= most), default=0.0)

    def takes(self, volts: float, amps: float, watts: float) -> bool:
        return volts <= self.volts and amps <= self.amps_at(volts) and watts <= self.watts


def _load(
    name: str, volts: tuple[float, ...], amps: tuple[float, ...], watts: float, ohms: float
) -> Model:
    return Model(name, watts, ((volts[-1], amps[-1]),), volts, amps, ohms)


def _smu(
    name: str, volts: tuple[float, ...], amps: tuple[float, ...], *corners: tuple[float, float]
) -> Model:
    watts = max(v * a for v, a in corners)
    return Model(name, watts, corners, volts, (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, *amps))


_CORNERS_2460 = (7.35, 7.35), (10.5, 5.25), (21, 4.2), (105, 1.05)
_SCPI = {"interface", "preamble", "prologix_address", "ar488_baud_rate"}
_HABITS = {"settling", "offset", "oscillation", "oscillation_frequency"}


def _loads(
    simulator: str, *models: Model, keys: set[str] = _SCPI
) -> tuple[str, set[str], tuple[Model, ...]]:
    return simulator, _HABITS | keys, models


LOADS = {
    "itech-it8800": _loads(
        "load_families:Itech8800",
        _load("IT8813", (18, 120), (6, 60), 750, 0.02),
        _load("IT8814B", (50, 500), (6, 60), 1200, 0.06),
    ),
    "bk-8600": _loads(
        "load_families:Bk8600",
        _load("8601", (18, 120), (6, 60), 250, 0.018),
        _load("8600", (18, 120), (3, 30), 150, 0.037),
        _load("8602", (50, 500), (3, 15), 200, 0.3),
        _load("8610", (18, 120), (12, 120), 750, 0.01),
        _load("8612", (50, 500), (3, 30), 750, 0.12),
        _load("8614", (18, 120), (24, 240), 1500, 0.006),
        _load("8616", (50, 500), (6, 60), 1200, 0.06),
    ),
    "bk-8500": _loads(
        "load_8500:Bk8500",
        _load("8510", (18, 120), (12, 120), 600, 0.015),
        _load("8500", (18, 120), (3, 30), 300, 0.035),
        _load("8512", (18, 500), (3, 30), 600, 0.1),
        _load("8514", (18, 120), (24, 240), 1200, 0.008),
        keys={"preamble"},
    ),
    "itech-it8500": _loads(
        "load_8500:It8500Plus",
        _load("8513B", (50, 500), (3, 30), 600, 0.1),
        _load("8512A", (18, 150), (3, 30), 300, 0.04),
        keys={"preamble"},
    ),
    "rigol-dl3000": _loads(
        "load_families:RigolDl3000",
        *(_load(name, (15, 150), (6, 60), 350, 0.022) for name in ("DL3031A", "DL3031")),
        *(_load(name, (15, 150), (4, 40), 200, 0.025) for name in ("DL3021A", "DL3021")),
    ),
    "siglent-sdl1000x": _loads(
        "load_families:SiglentSdl1000x",
        *(_load(name, (36, 150), (5, 30), 300, 0.022) for name in ("SDL1030X", "SDL1030X-E")),
        *(_load(name, (36, 150), (5, 30), 200, 0.022) for name in ("SDL1020X", "SDL1020X-E")),
    ),
    "keysight-el34143a": _loads(
        "load_channels:KeysightEl30000",
        _load("EL34143A", (15.3, 153), (0.612, 6.12, 61.2), 350, 0.025),
        _load("EL34243A", (15.3, 153), (0.612, 6.12, 61.2), 300, 0.025),
        _load("EL33133A", (15.3, 153), (4.08, 40.8), 250, 0.025),
    ),
    "scpi-load": _loads(
        "load_dialects:by_model",
        _load("6060B", (60,), (6, 60), 300, 0.033),
        _load("63640-80-80", (6, 16, 80), (80,), 400, 0.005),
        _load("63205A-150-500", (16, 80, 150), (500,), 5000, 0.004),
        _load("BK8514B", (18, 120), (24, 240), 1500, 0.008),
        _load("KEL103", (120,), (30,), 300, 0.043),
        _load("LD400P", (8, 80), (80,), 400, 0.025),
        keys=_SCPI | {"channel"},
    ),
    "keithley-2400": _loads(
        "keithley_2400:Keithley2400",
        _smu("2400", (0.2, 2, 20, 200), (1,), (21, 1.05), (210, 0.105)),
        _smu("2401", (0.2, 2, 20), (1,), (21, 1.05)),
        _smu("2420", (0.2, 2, 20, 60), (1, 3), (21, 3.15), (63, 1.05)),
        _smu("2425", (0.2, 2, 20, 100), (1, 3), (21, 3.15), (105, 1.05)),
        _smu("2440", (0.2, 2, 10, 40), (1, 5), (10.5, 5.25), (42, 1.05)),
    ),
    "keithley-2450": _loads(
        "keithley_2450:Keithley2450",
        _smu("2450", (0.02, 0.2, 2, 20, 200), (1,), (21, 1.05), (210, 0.105)),
        *(
            _smu(name, (0.2, 2, 7, 10, 20, 100), (1, 4, 5, 7), *_CORNERS_2460)
            for name in ("2460", "2461")
        ),
    ),
    "keysight-b2900": _loads(
        "keysight_b2900:KeysightB2900",
        *(
            _smu(name, (0.2, 2, 20, 200), (1, 1.5, 3), (6, 3.03), (21, 1.515), (210, 0.105))
            for name in ("B2901A", "B2902A", "B2911A", "B2912A")
        ),
    ),
}
