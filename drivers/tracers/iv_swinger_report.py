"""What an IV Swinger 2 prints after a sweep, and the arithmetic from its counts to V and A."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import linear_regression

from tracer.drivers.errors import LinkError, RefusedError

FULL_SCALE = 4095  # counts
NOMINAL_REFERENCE = 5.0  # V
STRAIGHT = 1.2  # counts by which a point of the tail may lie off its line
LEAST_OVERSHOOT = 2.5  # counts; rounding and noise explain less
MOST_OVERSHOOT = 0.05  # of Voc; a USB supply that sagged further would reset the board
TAIL = 0.15  # of Isc, below which the curve is straight enough to extend to 0 A
LAST_CURRENT = 20  # counts, or twice the noise floor, at which the sketch ends a sweep
UNLOADED = 0.98  # of Voc: a voltage above this has not been pulled down

_VALID_EEPROM = 123456.789
_BANDGAP = r"Bandgap total ADC: (\d+) iterations: (\d+)"

Counts = tuple[int, int]  # CH0 is the voltage and CH1 the current


class GarbledError(LinkError):
    """A line was damaged, or is missing."""

    def __init__(self, what: str) -> None:
        super().__init__(f"{what} is garbled. Check the USB cable, and keep it from the PV leads.")


@dataclass(frozen=True)
class Calibration:
    """A unit's constants. The defaults are the design's, and serve where the EEPROM is blank."""

    divider: float = 21.0  # (R1 + R2)/R2
    ohms: float = 0.38  # (1 + Rf/Rg)·shunt
    volt_slope: float = 1.0
    amp_slope: float = 1.0
    volt_intercept: float = 0.0
    amp_intercept: float = 0.0
    bandgap: float = 0.0  # V; 0 if it was never measured
    stored: bool = False

    @classmethod
    def from_dump(cls, lines: Iterable[str]) -> "Calibration":
        """Read the answer to DUMP_EEPROM. An old unit's ends early."""
        found = (re.fullmatch(r"EEPROM addr: (\d+) +value: (\S+)", line) for line in lines)
        texts = {int(match[1]): match[2] for match in found if match}
        if not texts:
            return cls()
        try:
            cell = {address: float(text) for address, text in texts.items()}
            whole = set(range(0, 8 + 4 * min(int(cell[4]), 13), 4)) <= cell.keys()
            if not whole or abs(cell[0] - _VALID_EEPROM) > 0.01:
                raise GarbledError("its calibration")
            return cls._from_cells(cell)
        except KeyError:
            raise GarbledError("its calibration") from None
        except (ValueError, ZeroDivisionError, OverflowError):
            raise RefusedError(
                "the calibration in its EEPROM makes no sense. Calibrate the unit again with the "
                "IV Swinger 2 application."
            ) from None

    @classmethod
    def _from_cells(cls, cell: Mapping[int, float]) -> "Calibration":
        found = cls(
            divider=(cell[8] + cell[12]) / cell[12],
            ohms=(1 + cell[16] / cell[20]) * cell[24] / 1e6,
            volt_slope=cell.get(28, 1e6) / 1e6,
            amp_slope=cell.get(32, 1e6) / 1e6,
            volt_intercept=cell.get(48, 0.0) / 1e6,
            amp_intercept=cell.get(52, 0.0) / 1e6,
            bandgap=cell.get(56, 0.0) / 1e6,
            stored=True,
        )
        scales = found.divider, found.ohms, found.volt_slope, found.amp_slope
        offsets = found.volt_intercept, found.amp_intercept, found.bandgap
        if not (all(0 < x < 1e6 for x in scales) and all(abs(x) < 100 for x in offsets)):
            raise ValueError
        return found

    def reference(self, bandgap_counts: float | None) -> float:
        """The converter's reference, which is the USB supply."""
        if self.bandgap and bandgap_counts:
            return self.bandgap * 1024 / bandgap_counts
        return NOMINAL_REFERENCE

    def volts(self, counts: float, reference: float) -> float:
        return counts * reference / 4096 * self.divider * self.volt_slope + self.volt_intercept

    def amps(self, counts: float, reference: float) -> float:
        return counts * reference / 4096 / self.ohms * self.amp_slope + self.amp_intercept

    def __str__(self) -> str:
        volts = self.volts(4096, NOMINAL_REFERENCE) - self.volt_intercept
        amps = self.amps(4096, NOMINAL_REFERENCE) - self.amp_intercept
        return (
            f"{'EEPROM' if self.stored else 'nominal'}: {volts:.6g} V {self.volt_intercept:+g} V, "
            f"{amps:.6g} A {self.amp_intercept:+g} A, bandgap {self.bandgap:g} V"
        )


@dataclass(frozen=True)
class Report:
    """One sweep in counts. The `Isc` line is left out: its 0 V is a constant, not a reading."""

    pairs: Sequence[Counts]
    v_oc: int
    floor: float  # what CH1 reads with no current
    bandgap: float | None
    timed_out: bool  # it never saw a steady Isc, so only Voc is valid
    seconds: float

    @classmethod
    def parse(cls, text: str) -> "Report":
        rows = re.findall(r"^(\d+) CH0:(\d{1,4}) CH1:(\d{1,4})$", text, re.MULTILINE)
        v_oc = number(r"^Voc CH0:(\d+) CH1:\d+$", text)
        lowest = number(r"^CH1 ADC noise floor(?: \(min\))?:(\d+)$", text)
        highest = number(r"^CH1 ADC noise floor \(max\):(\d+)$", text)
        count = number(r"^Number of recorded points: (\d+)$", text)
        pairs = [(int(v), int(i)) for _, v, i in rows]
        in_order = [int(row[0]) for row in rows] == list(range(len(rows)))
        if v_oc is None or lowest is None or count != len(rows) or not rows or not in_order:
            raise GarbledError("its curve")
        if max(v_oc, *map(max, pairs)) > FULL_SCALE:
            raise GarbledError("its curve")
        floor = lowest and (lowest + (highest or lowest)) / 2  # at 0, half of the noise is cut off
        seconds = (number(r"^Elapsed usecs: (\d+)$", text) or 0) / 1e6
        timed_out = "Polling for stable Isc timed out" in text
        return cls(pairs, int(v_oc), floor, bandgap_counts(text), timed_out, seconds)

    @property
    def swept(self) -> bool:
        return self.v_oc > 0 and not self.timed_out

    @property
    def unloaded(self) -> bool:
        """Whether it timed out with the module still at Voc. Its one pair is the last it polled."""
        return self.timed_out and self.v_oc > 0 and self.pairs[0][0] > UNLOADED * self.v_oc

    @property
    def cut_short(self) -> bool:
        """Whether the current leaps to 0 at the end, where a charging capacitor's dies away.

        The sketch stops, unannounced, if its points are used up or the relay's contact bounces. A
        bounce can spoil two pairs: one read as the contact opened, and one read after.
        """
        currents = [i for _, i in self.pairs]
        leap = TAIL * max(currents) + max(LAST_CURRENT, 2 * self.floor)
        return any(a - b > leap for a, b in pairwise([*currents[-3:], self.floor]))

    def points(
        self, calibration: Calibration, overshoot: float, subtract_floor: bool
    ) -> list[tuple[float, float]]:
        """V and A, ending at Voc. A calibrated intercept has the floor in it already."""
        reference = calibration.reference(self.bandgap)
        floor = self.floor if subtract_floor and not calibration.amp_intercept else 0.0
        points = [
            (calibration.volts(v / overshoot, reference), calibration.amps(i - floor, reference))
            for v, i in (self.pairs if self.swept else ())
        ]
        return [*points, (calibration.volts(self.v_oc, reference) if self.v_oc else 0.0, 0.0)]

    def overshoot(self) -> float | None:
        """Where the swept curve meets 0 A, over Voc; None if its tail does not tell.

        That is above 1 if the relay's coil makes the supply sag.
        """
        low = TAIL * (max(i for _, i in self.pairs) - self.floor)
        tail = [(i - self.floor, v) for v, i in self.pairs[-4:] if i - self.floor < low]
        amps, volts = [i for i, _ in tail], [v for _, v in tail]
        if len(set(amps)) < 3 or min(amps) > max(amps) / 2 or not 0 < self.v_oc < FULL_SCALE:
            return None  # it stopped too far from 0 A to be extended
        slope, end = linear_regression(amps, volts)
        bent = max(abs(end + slope * i - v) for i, v in tail) > STRAIGHT  # as under shade
        excess, doubt = end - self.v_oc, (end - max(volts)) / 2  # a line runs wide of a bend
        if bent or excess > MOST_OVERSHOOT * self.v_oc or 0 < excess - LEAST_OVERSHOOT < doubt:
            return None
        return end / self.v_oc if excess > LEAST_OVERSHOOT else 1.0


def number(pattern: str, text: str) -> float | None:
    """The number that a pattern's group catches, on any line."""
    found = re.search(pattern, text, re.MULTILINE)
    return float(found[1]) if found else None


def bandgap_counts(text: str) -> float | None:
    """The mean reading of the processor's bandgap, which sketches give from 1.4.2."""
    found = re.search(_BANDGAP, text)
    return int(found[1]) / int(found[2]) if found and int(found[2]) else None
