"""What a column heading, or the name of a value above the table, stands for."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from tracer.quantities import CHANNELS
from tracer.storage.curves.units import Unit, dimension_of, find_unit


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# The first quantity with one of its words in the heading wins.
_NAMES = {
    "irradiance": _words(
        "irradiance irradiation irr irrad poa gpoa gti geff insolation intensity illumination"
        " radiation pyranometer pyr suns strahlung einstrahlung bestrahlungsstarke irradiancia"
        " irradiacion irraggiamento eclairement ensoleillement 辐照度 日射量"
    ),
    "temperature": _words("temperature temp temperatur temperatura температура 温度"),
    "area": _words("area flache"),
    "other": _words("resistance r ohms"),
    "power": _words("power p watts leistung potencia puissance potenza"),
    "voltage": _words(
        "voltage voltages volt volts v u bias potential spannung tension tensione tensao voltaje"
        " spanning napiecie напряжение 电压 電圧 전압"
    ),
    "current": _words(
        "current currents curr cur amps amp amperes ampere i j strom stromstarke stromdichte"
        " courant intensite corriente intensidad corrente stroom ток 电流 電流 전류"
    ),
    "timezone": _words("timezone zone tz"),
    "timestamp": _words(
        "timestamp datetime date time datum zeit uhrzeit zeitstempel fecha hora heure epoch utc ts"
        " started ora 时间 日期 测试时间 测试日期"
    ),
}
# These count only as the whole name.
_WHOLE_NAMES = {
    "irradiance": _words("g e ee light sun"),
    "t": _words("t"),  # time or temperature
    "cell_temperature": _words("tc tj"),
    "module_temperature": _words("tm"),
    "air_temperature": _words("ta"),
    "time": _words("seconds elapsed"),
    "sweep": _words("sweep curve kurve kennlinie curva courbe ivcurve"),
    "group": _words(
        "id name label run test trace scan measurement messung sample file filename channel pixel"
        " cell"
    ),
    "module": _words("module modul modulo panel device dut serial string"),
    "role": _words("role"),
    "unit": _words("unit units"),
}
_TEMPERATURES = {
    "air_temperature": _words(
        "air amb ambient outdoor outside room bulb umgebung umgebungs luft ambiante ambiente"
    ),
    "module_temperature": _words(
        "module mod modul modulo panel panneau pv back backsheet bom rear surface"
    ),
    "cell_temperature": _words("cell junction zell zelle zellen cellule celda celula cella"),
}
_KEY_POINTS = _words(
    "isc jsc voc uoc vmp imp jmp ump pmp vmpp impp umpp jmpp pmpp pmax vpm ipm sc oc mp mpp ff"
    " fill efficiency eta pce pm imax vmax umax jmax"
)
_NOT_READINGS = _KEY_POINTS | _words(
    "max min maximum minimum limit compliance range std stdev sd err error uncertainty unc sigma"
    " step stop delay coefficient coeff coef noct short open saturation integration settling"
    " format per duration ghi dni dhi horizontal diffuse threshold trigger tolerance"
    " spectral spectrum fluctuation deviation drift stability uniformity factor gauge wire cable"
)
COMPUTED = _words("stc nominal corrected corr translated fit fitted model expected")
_SECOND_BEST = COMPUTED | _words(
    "set setpoint setting source sourced src programmed prog target commanded cmd soll sim abs"
    " simulated ref reference sensor battery supply monitor inverter logger box cpu internal"
    " heatsink cabinet applied control standard rated datasheet"
)
# Their temperature or irradiance is not the module's, though a current measured there may be.
_OTHER_THINGS = _words("lamp instrument pcb fet mosfet shunt dew sky uv albedo")
_MEASURED = _words(
    "meas measured measure mess ist sense read reading raw actual pv dc value eff opc"
)
_FILLER = _words("id no nr num number index idx name label iv the in density")
# I may stand for intensity, and E for potential.
_OUTRANKED_BY_UNIT = {("current", "irradiance"), ("irradiance", "voltage")}
_JOINED = re.compile(
    r"(v|u|i|j)(corr|corrected|fit|meas|set|src|pv|out|dc|mod|load|cell|raw|stc|opc|ref|fwd|for|rev)"
    r"|(t|temp)(cell|mod|module|amb|air|back|bom|panel|pv)"
    r"|(cell|module|modul|panel|set|meas|mess|pv|zell|zellen|umgebungs|luft)"
    r"(temp\w*|voltage|current|spannung|strom|datum|zeit)"
    r"|(sweep|curve|module)(id|no)|(e)(eff)"
)
_STATED_VALUE = re.compile(
    r"(?<![^\W_])(\d{1,4}(?:\.\d+)?)[ _]?(m?k?W ?[/_]? ?c?m\^?-?2|(?:% ?)?suns?|°C|deg ?C|C)"
    r"(?![^\W_])",
    re.I,
)
_BETWEEN_WORDS = re.compile(  # "of" is no word here, since oF is a unit
    r"(?<=[a-z]{2})(?<!.m(?=[AV]\b))(?=[A-Z])|(?<=[A-Za-z])(?=m[AV]\b)|[ _](?:of|Of|OF)(?![^\W_])"
)
_PER_DEGREE = re.compile(r"(%|\b[mμu]?[AVW]|ppm|[(\[]1) ?/ ?(°|deg ?)?[CK]\b")
_PERCENT = re.compile(r"\w ?%$|percent|pct", re.I)
_FACTOR = re.compile(r"(?:(?<![a-z])x|[×*]) ?10+(?![\d.])", re.I)
_UNIT_LIKE = re.compile(
    r"\S?[av](/.*)?|a\.? ?u\.?|arb.*|norm.*|p\.?u\.?|%|counts?|k?lu?x|.*m2(/.*)?"
    r"|[^\0-\x7f]{1,3}|.*(10\^|1e|x ?10).*",
    re.I,
)
# The channels that have no words above are read under their own names.
_BY_OWN_NAME = {
    channel: re.compile(channel.replace("_", "[ _]?") + r"(?![^\W_])[ _/]*(.*)", re.I)
    for channel in CHANNELS
    if channel not in _NAMES | _TEMPERATURES
}
INDIRECT = 2  # the rank of a value that is set, corrected or the like


@dataclass(frozen=True)
class Heading:
    """A heading taken apart. A `quantity` of None means that nothing in it is known."""

    text: str
    quantity: str | None = None
    unit: Unit | None = None
    odd_unit: str | None = None  # what stands in the unit's place but is no known unit
    rank: int = 0  # 0: plainly the quantity; 1: with further words; or INDIRECT
    rest: tuple[str, ...] = ()  # the further words
    stated: tuple[tuple[str, float], ...] = ()  # conditions in it, as in "I at 800 W/m²"

    @property
    def kind(self) -> str:
        """The quantity, with a current density counted as a current."""
        return (self.quantity or "").removesuffix("_density")


@lru_cache(maxsize=4096)
def read_heading(text: str) -> Heading:
    """Understand `U [V]`, `I(mA)`, `Current / mA`, `cell_temp_degC` and their like."""
    name = unicodedata.normalize("NFKC", text[:200]).strip("#%/;:=*'\" ")
    sample, _, own = name.rpartition("__")  # the sample's name says nothing of the quantity
    if sample and (heading := read_heading(own)).quantity:
        return replace(heading, text=text, rest=(*heading.rest, *_split_words(sample)))
    for channel, pattern in _BY_OWN_NAME.items():
        if found := pattern.fullmatch(name):
            written = found[1].strip("()[] ")
            if written in ("", unicodedata.normalize("NFKC", CHANNELS[channel].unit)):
                return Heading(text, channel, Unit(dimension_of(channel)) if written else None)
            if (unit := find_unit(written)) or found[1][0] in "([":
                return Heading(text, channel, unit, None if unit else written)
    stated = tuple(_stated(name))
    name, unit, odd_unit = _split_unit(_STATED_VALUE.sub(" ", name))
    words = _split_words(name)
    if unit is None:
        words, unit = _trailing_unit(words)
    quantity, own_words = _quantity(words, unit)
    if quantity is None and unit is None and (unit := find_unit(name)):
        quantity, own_words = unit.dimension if name.isalpha() or "/" in name else None, set(words)
    if "suns" in words and unit is None:
        unit = find_unit("suns")
    if quantity == "irradiance" and not unit and _PERCENT.search(text):
        odd_unit = "%"
    if factor := _FACTOR.search(name):  # "I x1000" may be mA or kA
        unit, odd_unit = None, factor[0]
    rest = tuple(w for w in words if w not in own_words | _MEASURED | _FILLER)
    qualified = any(len(word) > 1 and not word.isdigit() for word in rest)
    elsewhere = quantity not in ("voltage", "current") and _OTHER_THINGS.intersection(rest)
    rank = INDIRECT if elsewhere or _SECOND_BEST.intersection(rest) else int(qualified)
    return Heading(text, quantity, unit, odd_unit, rank, rest, stated)


def words_of(text: str) -> set[str]:
    """The words of a name, in lower case and without accents."""
    return set(_split_words(text[:200]))


def names_key_point(text: str) -> bool:
    """Whether `text` names a figure of merit, such as Isc or the fill factor."""
    return bool(_KEY_POINTS.intersection(_split_words(text[:60])))


def _stated(name: str) -> list[tuple[str, float]]:
    found = ((find_unit(unit), float(value)) for value, unit in _STATED_VALUE.findall(name))
    return [(unit.dimension, unit.to_base(value)) for unit, value in found if unit]


def _split_unit(name: str) -> tuple[str, Unit | None, str | None]:
    """The name without a unit that stands in brackets or after a slash, a comma or "in"."""
    if per_degree := _PER_DEGREE.search(name):
        return "coefficient", None, per_degree[0]
    places = [
        *re.finditer(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]", name),
        *re.finditer(r"(?:[/,]| in )(.+)$", name),
    ]
    for place in places:
        unit, without = find_unit(place[1]), name[: place.start()] + " " + name[place.end() :]
        if unit and not (unit.dimension == "area" and place[0].startswith("/")):
            return without, unit, None
    for place in places:
        if _UNIT_LIKE.fullmatch(odd := place[1].strip()):
            return name.replace(place[0], " "), None, odd
    return name, None, None


def _split_words(name: str) -> list[str]:
    name = _BETWEEN_WORDS.sub(" ", name).lower()
    plain = "".join(c for c in unicodedata.normalize("NFD", name) if not unicodedata.combining(c))
    words = []
    for word in re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFC", plain)):
        joined = _JOINED.fullmatch(word)
        words += [part for part in joined.groups() if part] if joined else [word]
    return words


def _trailing_unit(words: list[str]) -> tuple[list[str], Unit | None]:
    """Take the unit from `current_mA` or `current_mA_1`, but not `cell_A`, `lot_A_I`, `I_F`."""
    for start in range(1, len(words)):
        for end in range(min(start + 4, len(words)), start, -1):
            if unit := find_unit(spelt := "".join(words[start:end])):
                others = words[:start] + words[end:]
                named = _quantity(others, None)[0] or ""
                fits_t = named == "t" and unit.dimension in ("time", "temperature")
                tells_alone = not named and unit.dimension != "time" and len(spelt) > 1
                before = _named(words[:start])[0] not in (None, "group", "module", "sweep")
                follows = before or unit.dimension == "current_density"
                if (unit.dimension.split("_")[0] in named and follows) or fits_t or tells_alone:
                    return others, unit
    return words, None


def _quantity(words: list[str], unit: Unit | None) -> tuple[str | None, set[str]]:
    """The quantity, and the words that named it."""
    if _NOT_READINGS.intersection(words):
        return "other", set()
    quantity, own = _named(words)
    if (unit and quantity in (None, "t", "sweep", "group", "module", "timestamp")) or (
        unit and own <= {"i", "e"} and (quantity, unit.dimension) in _OUTRANKED_BY_UNIT
    ):
        quantity = unit.dimension
    if quantity == "irradiance" and {"rear", "back", "direct", "beam"}.intersection(words):
        return "other", own
    if quantity == "current" and (
        unit.dimension == "current_density" if unit else {"j", "density", "stromdichte"} & {*words}
    ):
        quantity = "current_density"
    if quantity in ("temperature", "t"):
        for kind, kind_words in _TEMPERATURES.items():
            if kind_words.intersection(words):
                return kind, own | kind_words
    return quantity, own


def _named(words: list[str]) -> tuple[str | None, set[str]]:
    core = [word for word in words if word not in _FILLER] or words[:1]
    if {"i", "v"} <= set(core) and len(core) > 2:  # "I-V curve" is neither
        core = [word for word in core if word not in ("i", "v")]
    for spelt_out in (True, False) if sum(map(str.isalpha, core)) < 6 else (True,):
        for quantity, names in _NAMES.items():
            if own := {w for w in names.intersection(core) if (len(w) > 1) == spelt_out}:
                return quantity, own
    core = [word for word in core if not word.isdigit() and word != "eff"]  # "E eff"
    if "t" in core and any(kind.intersection(core) for kind in _TEMPERATURES.values()):
        return "temperature", {"t"}
    for quantity, names in _WHOLE_NAMES.items():
        if core and names.issuperset(core):
            return quantity, set(core)
    return None, set()
