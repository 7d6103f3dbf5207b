"""Curves that one diode does not describe, against their known values; and sound real modules.

To see what a change does to the sound modules, run `--save FILE` before it and `--against FILE`
after. The exit code is 1 if a check fails.
"""

import argparse
import json
import sys
from pathlib import Path

import pandas as pd

import tracer
from public_data import ABSENT, DATA

KC200GT = next((Path(__file__).parents[1] / "configs").rglob("kc200gt.toml"))
POWER, INDEX = 0.005, 0.003  # the tolerances: a share of Pmp, and of the hysteresis index
SOUND = {
    **{
        f"outdoor/{name}.csv.gz": f"outdoor/{name}.toml"
        for name in ("cocoa", "eugene", "nist-broken-cloud", "clear-day")
    },
    "outdoor/sdle-march.csv.gz": "outdoor/sdle.toml",
    "outdoor/small-notch.csv": "outdoor/small-notch.toml",
    "sandia-outdoor/curves.csv.gz": "sandia-outdoor/module.toml",
}


def analysed(curves, module=None):
    model = module and tracer.load_module(DATA / module)
    return tracer.analyse(tracer.read_curves(DATA / curves), model)


def codes(record):
    return [finding.code for finding in record.findings]


def near(name, value, due):
    error = value / due - 1
    return f"{name}: {value:.5g}, {100 * error:+.2f} % from {due:.5g}", abs(error) < POWER


def index_near(name, value, due):
    return f"{name}: index {100 * value:.2f} % for {100 * due:.2f} %", abs(value - due) < INDEX


def made_up():
    due = json.loads((DATA / "shapes/expected.json").read_text())
    (r,) = analysed("shapes/reverse-bias-start.csv", KC200GT)
    yield near("Reverse bias, Isc", r.measured.i_sc, due["reverse-bias-start.csv"]["i_sc"])
    yield "  good, and no sensor blamed", r.good and not (r.findings or r.sensor_check.message)
    (r,) = analysed("shapes/one-cell-in-breakdown.csv")
    yield near("Breakdown, Pmp", r.measured.p_mp, due["one-cell-in-breakdown.csv"]["p_mp"])
    yield "  a hot spot", codes(r) == ["steps"] and "hot spot" in r.findings[0].message
    (r,) = analysed("shapes/fast-topcon.csv", "shapes/fast-topcon.toml")
    yield near("Fast sweep, Pmp", r.measured.p_mp, due["fast-topcon.csv"]["p_mp_as_swept"])
    yield f"  {r.remark}", "fast_sweep" in r.flags and not (r.good or r.findings)
    (r,) = analysed("shapes/loop.csv")
    yield near("Loop, reverse Pmp", r.legs.reverse.p_mp, due["loop.csv"]["p_mp_reverse"])
    yield near("Loop, forward Pmp", r.legs.forward.p_mp, due["loop.csv"]["p_mp_forward"])
    yield index_near("Loop", r.hysteresis_index, due["loop.csv"]["hysteresis_index"])


def real_pairs():
    """Each scan by itself, and each pair as one loop in either order."""
    stated = pd.read_csv(DATA / "perovskite/perovskite-pairs-stated.csv", index_col=[0, 1]).p_mp
    for cell, points in pd.read_csv(DATA / "perovskite/perovskite-pairs.csv").groupby("cell"):
        due = stated[cell]
        index = 1 - due["forward"] / due["reverse"]
        scans = {way: points[points.direction == way] for way in ("reverse", "forward")}
        scans = {w: s.sort_values("voltage", ascending=w == "forward") for w, s in scans.items()}
        tables = [*scans.values(), pd.concat(scans.values()), pd.concat(reversed(scans.values()))]
        reverse, forward, *loops = tracer.analyse(
            tracer.Sweep(t.voltage, t.current) for t in tables
        )
        pairs = [(reverse.measured, forward.measured)]
        pairs += [(loop.legs.reverse, loop.legs.forward) for loop in loops]
        for way, found in zip(scans, zip(*pairs, strict=True), strict=True):
            worst = max(found, key=lambda k, way=way: abs(k.p_mp - stated[cell, way]))
            yield near(f"{cell}, {way} Pmp", worst.p_mp, due[way])
        indices = [1 - forward.measured.p_mp / reverse.measured.p_mp]
        indices += [loop.hysteresis_index for loop in loops]
        yield index_near(cell, max((abs(x - index), x) for x in indices)[1], index)


def sound_sets():
    return {name: [(r.good, codes(r)) for r in analysed(name, m)] for name, m in SOUND.items()}


def changes(now, before):
    for name, results in now.items():
        pairs = list(enumerate(zip(results, before[name], strict=True), start=1))
        gained = [k for k, (new, old) in pairs if set(new[1]) - set(old[1])]
        lost = [k for k, (new, old) in pairs if old[0] and not new[0]]
        good, found = (sum(map(bool, column)) for column in zip(*results, strict=True))
        counts = f"{good:,} of {len(results):,} good, {found:,} with a finding"
        yield f"{name}: {counts}; gained one: {gained}; no longer good: {lost}", not gained + lost


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", type=Path)
    parser.add_argument("--against", type=Path)
    options = parser.parse_args()
    if not DATA.is_dir():
        sys.exit(ABSENT)
    if options.save:
        options.save.write_text(json.dumps(sound_sets()))
        return
    checks = [*made_up(), *real_pairs()]
    if options.against:
        checks += changes(sound_sets(), json.loads(options.against.read_text()))
    for text, passed in checks:
        print("ok    " if passed else "FAILED", text)
    sys.exit(not all(passed for _, passed in checks))


if __name__ == "__main__":
    main()
