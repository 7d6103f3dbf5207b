"""Scoring the diagnosis against known faults, for diagnosis.py and diagnosis_files.py."""

from collections import Counter
from dataclasses import dataclass

# Each fault, and the one finding that names it.
NAMED_BY = {
    "shade": "steps",
    "cell_shade": "steps",
    "soiling": "low_current",
    "bypass_short": "low_voltage",
    "recombination": "round_knee",
    "ideality": "round_knee",
    "series_resistance": "series_resistance",
    "shunt": "shunt",
}


@dataclass(frozen=True)
class Trial:
    kind: str
    loss: float
    codes: tuple[str, ...]
    blames_diode: bool
    blames_sensor: bool

    @classmethod
    def of(cls, kind, loss, record):
        """`record` is as `--json` prints it."""
        findings = record["findings"]
        return cls(
            kind,
            loss,
            tuple(finding["code"] for finding in findings),
            any("shorted_diodes" in finding["evidence"] for finding in findings),
            bool((record["sensor_check"] or {}).get("message")),
        )

    @property
    def correct(self):
        """Its own finding and no other; a shorted diode must be called one."""
        if self.kind == "healthy":
            return not self.codes
        return self.codes == (NAMED_BY[self.kind],) and (
            self.kind != "bypass_short" or self.blames_diode
        )


def print_confusion(trials):
    columns = [*dict.fromkeys(NAMED_BY.values()), "none", "several"]
    print("| Simulated fault | Sweeps | " + " | ".join(columns) + " | Correct |")
    print("|---" * (len(columns) + 3) + "|")
    for kind in ["healthy", *NAMED_BY]:
        if group := [trial for trial in trials if trial.kind == kind]:
            named = Counter(
                "several" if len(t.codes) > 1 else "".join(t.codes) or "none" for t in group
            )
            cells = " | ".join(str(named[column] or "") for column in columns)
            print(f"| {kind} | {len(group)} | {cells} | {percent_correct(group):.1f} % |")
    print()
    print_rates(trials)


def print_rates(trials):
    faulty = [trial for trial in trials if trial.kind != "healthy"]
    healthy = [trial for trial in trials if trial.kind == "healthy"]
    slight = [trial for trial in faulty if trial.loss < 0.07]
    remarks = 100 * sum(trial.blames_sensor for trial in healthy) / len(healthy)
    print(f"Faults named correctly: {percent_correct(faulty):.1f} % (target: at least 95 %)")
    print(f"  of the {len(slight)} that cost 5-7 %: {percent_correct(slight):.1f} %")
    print(f"Healthy with a finding: {100 - percent_correct(healthy):.2f} % (target: at most 1 %)")
    print(f"  with a remark on the sensors: {remarks:.2f} %")


def percent_correct(trials):
    return 100 * sum(trial.correct for trial in trials) / len(trials)
