"""What can be simulated: each family's class, scenario keys, models and ratings."""

from collections.abc import Collection
from dataclasses import dataclass

from tracer.sims.load_models import LOADS, Model

__all__ = ["FAMILIES", "LOAD_MODELS", "PRESET_NEEDS", "Family", "Model"]


@dataclass(frozen=True)
class Family:
    """What stands behind one driver name."""

    simulator: str  # its module in `instruments/`, and its class
    roles: Collection[str]  # "load", "sensor" or "switch"; a tracer with sensors has two
    keys: set[str]  # of its table in a scenario, beside driver, model and latency
    models: Collection[str] = ()  # the first is the default
    ratings: tuple[Model, ...] = ()  # of a load, for each model
    unit: str = ""  # entries of one `unit`, on one port and address, are parts of one instrument
    inputs: Collection[str] = ()  # what a channel can be set to, or wired to
    channels: Collection[int] = ()


_SCPI = {"interface", "preamble", "prologix_address"}
_BUS = {"port", "echo", "address"}
_MODBUS = _BUS | {"framing"}
_ELEMENT = {"gain", "offset", "response_time", "soiling_rate", "washed", "drift"}
_THERMOCOUPLES = ("type-k", "type-j", "type-t", "type-e")
_RESISTANCES = ("pt100", "pt1000")
_VOLTAGES = ("pyranometer", "reference-cell", "anemometer", "hygrometer")


def _sensors(simulator: str, *models: str, keys: set[str] = _MODBUS) -> Family:
    return Family(simulator, ["sensor"], _ELEMENT | keys, models)


def _adam(simulator: str, *models: str, inputs: Collection[str], channels: int = 8) -> Family:
    keys = _ELEMENT | _BUS | {"channel", "checksum", "input"}
    return Family(simulator, ["sensor"], keys, models, (), "adam", inputs, range(channels))


def _tracer(simulator: str, keys: set[str], *models: Model) -> Family:
    return Family(simulator, ["load", "sensor"], keys, [model.name for model in models], models)


def _opet(name: str, watts: float, *amps: float) -> Model:
    return Model(name, watts, ((100, amps[-1]),), (1, 4.2, 10, 30, 100), amps)


FAMILIES = {
    **{
        name: Family(simulator, ["load"], keys, [model.name for model in models], models)
        for name, (simulator, keys, models) in LOADS.items()
    },
    "iv-swinger-2": _tracer(
        "iv_swinger:IvSwinger",
        set(),
        *(Model(sketch, 789, ((60, 13.15),), (105,), (13.15,)) for sketch in ("1.4.6", "1.3.8")),
    ),
    "opet": _tracer(
        "opet:Opet",
        _BUS | {"offset"},
        *(_opet(name, 350, 0.05, 0.15, 0.5, 1.5, 5, 15) for name in ("15A", "15A-50Hz")),
        _opet("340mA", 3, 0.00107, 0.0032, 0.011, 0.032, 0.11, 0.32),
    ),
    "kipp-smp": _sensors(
        "modbus_sensors:KippSmp",
        *("SMP10", "SMP3", "SMP6", "SMP11", "SMP12", "SMP21", "SMP22"),
        keys=_MODBUS | {"exponent"},
    ),
    "hukseflux-sr05": _sensors("modbus_sensors:HuksefluxSr05", "SR05", "SR05-PV"),
    "eko-ms80s": _sensors("modbus_sensors:EkoMs80s", "MS-80S"),
    "imt-si": _sensors(
        "modbus_sensors:ImtSi",
        *("Si-RS485TC-2T", "Si-RS485TC-T", "Si-RS485TC-2T-v", "Si-RS485TC-T-1.52"),
    ),
    "modbus-sensor": _sensors("modbus_sensors:IsmaThermocouple", "SfAR-1M-1TI1DO"),
    "adam-4018": _adam("adam:Adam4018", "4018+", "4018", "4019+", inputs=_THERMOCOUPLES),
    "adam-4015": _adam("adam:Adam4015", "4015", inputs=_RESISTANCES, channels=6),
    "adam-4017": _adam(
        "adam:Adam4017", "4017+", "4017", "4019+", inputs=(*_VOLTAGES, "transmitter")
    ),
    "scpi-scanner": Family(
        "scanner:Scanner",
        ["sensor"],
        _ELEMENT | _SCPI | {"port", "channel", "input"},
        ("34970A", "34980A"),
        unit="34970A",
        inputs=(*_VOLTAGES, *_RESISTANCES, *_THERMOCOUPLES),
        channels=(*range(201, 221), *range(2001, 2041), *range(3001, 3071)),
    ),
    "ds18b20": _sensors("ds18b20:Ds18b20", "genuine", "family-D", "family-E", keys=set()),
    "line-thermocouple": _sensors(
        "thermocouples:ArduinoThermocouple",
        *("MAX31855", "MAX31856", "MAX31856-continuous"),
        keys=set(),
    ),
    "scpi-switch": Family("scanner:Scanner", ["switch"], _SCPI | {"port"}, unit="34970A"),
    "modbus-relay": Family(
        "switches:ModbusRelay",
        ["switch"],
        _MODBUS,
        ("standard", "Waveshare-32CH", "Waveshare-32CH-strict", "LC-Modbus-4R", "standard-4CH"),
    ),
}
LOAD_MODELS = {name: family.ratings for name, family in FAMILIES.items() if "load" in family.roles}

# The V, A and W that a load should have for each preset module, largest first.
PRESET_NEEDS = {"kc200gt": (42, 11, 280), "small": (28, 6.5, 110), "mini": (16, 0.7, 7)}
