"""Every public curve file read and checked, and reading speed and memory beside pandas.

python benchmarks/curve_files.py [CURVES [CHECKOUT]]
python benchmarks/curve_files.py limits

100,000 curves need 2 GB of temporary space. With CHECKOUT, a folder that holds another version of
tracer, that version is the peer.
"""

import io
import json
import os
import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

from public_data import ABSENT, DATA
from tracer.analysis.pipeline import analyse
from tracer.errors import InputError
from tracer.storage.curves import ReadOptions, read_curves

NOT_CURVES = ("*-truth.csv", "key-points.csv", "matrices/*", "firmware/*", "awkward*/*")
POINTS = 100
TOLERANCE = 0.005  # of a key point, which is interpolated between the points
# Where the listing allows a refusal or a warning: what that must name, and the options it asks for.
ASKED = {
    "milliamps-crowded-at-voc.csv": ("--units current=mA", {"units": {"current": "mA"}}),
    "letters-between-underscores.csv": (
        "--units.*--area",
        {"units": {"current": "A/cm2"}, "area": 0.1},
    ),
    "current-headed-j-sc.csv": ("--units.*--area", {"units": {"current": "mA/cm2"}, "area": 0.1}),
    "cold-kelvin-no-unit.txt": ("left out.*temperature=K", None),
    "curve-in-hdf5.h5": ("HDF5", None),
    "flash-waveforms-in-ini.mfr": ("export the I-V data", None),
}
MAY_BE_NULL = {"half-sweep-rising-current.csv": "i_sc"}
SECOND_CURVE = ("letters-between-underscores.csv",)  # its first is dark

# Each runs in a process of its own, and ends with every curve as a pair of arrays.
READERS = {
    "tracer": """
from tracer.storage.curves import read_curves
count = sum(len(sweep.voltage) > 0 for sweep in read_curves(path))
""",
    "pandas": """
import pandas
curves = pandas.read_csv(path).groupby(key, sort=False)
count = len([(rows["voltage"].to_numpy(), rows["current"].to_numpy()) for _, rows in curves])
""",
}
READERS["any outcome"] = """
from tracer.errors import InputError
from tracer.storage.curves import read_curves
try:
    count = sum(1 for _ in read_curves(path))
except InputError:
    count = 0
"""
READERS["checkout"] = READERS["tracer"]
MEASURED = """
import pathlib, re, sys, time
path, key = sys.argv[1:]
{reader}
peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
print(count, time.process_time(), int(peak) * 1024 / 1e6)
"""


def expected(path: Path) -> list[np.ndarray]:
    """Each curve's voltage and current, from pandas told exactly how the file is laid out."""
    if path.suffix == ".txt":  # 0.16 cm² cells, in mA/cm², below 21 lines of preamble and header
        table = pd.read_csv(path, sep="\t", skiprows=21, header=None).to_numpy().T
        return [np.array([table[0], density * 0.16e-3]) for density in table[1:]]
    table = pd.read_csv(path)
    if "sweep" not in table:
        return [(table[["voltage", "current"]] if "voltage" in table else table).to_numpy().T[:2]]
    return [rows[["voltage", "current"]].to_numpy().T for _, rows in table.groupby("sweep")]


def check_public_files() -> None:
    if not DATA.is_dir():
        print(f"Skipped: {ABSENT}.")
        return
    paths = [p for p in sorted(DATA.glob("*/*")) if p.suffix in (".csv", ".gz", ".txt")]
    paths = [path for path in paths if not any(map(path.match, NOT_CURVES))]
    right = 0
    for path in paths:
        found = [np.array([sweep.voltage, sweep.current]) for sweep in read_curves(path)]
        wanted = expected(path)
        same = len(found) == len(wanted) and all(
            a.shape == b.shape and np.allclose(a, b, rtol=1e-12, atol=1e-15)
            for a, b in zip(found, wanted, strict=True)
        )
        right += same
        print(f"  {path.relative_to(DATA)!s:34} {len(found):5} curves  {'ok' if same else 'WRONG'}")
    print(
        f"Public curve files read correctly with no options: {right} of {len(paths)} (target: all)"
    )


def faults(path: Path, wanted: dict, options: dict) -> list[str]:
    """The values of a file's first curve that are not the `wanted` ones."""
    sweeps = list(read_curves(path, ReadOptions(**options)))
    sweep = sweeps[1 if path.name in SECOND_CURVE else 0]
    (record,) = analyse([sweep])
    on_back = wanted.get("temperature_kind") == "module"
    found = {
        "curves": len(sweeps),
        "points": len(sweep.voltage),
        "status": record.status,
        "irradiance": sweep.irradiance,
        "temperature": sweep.module_temperature if on_back else sweep.cell_temperature,
        "module_temperature": sweep.module_temperature,
        "timestamp": sweep.timestamp,
    } | {key: getattr(record.measured, key, None) for key in ("i_sc", "v_oc", "p_mp")}
    if (key := MAY_BE_NULL.get(path.name)) and np.isnan(found[key]):
        del found[key]
    if wanted["timestamp"]:
        when = datetime.fromisoformat(wanted["timestamp"])
        wanted = wanted | {"timestamp": when if when.tzinfo else when.replace(tzinfo=UTC)}

    def same(a: object, b: object) -> bool:
        numbers = isinstance(a, float) and isinstance(b, int | float)
        return abs(a - b) <= TOLERANCE * abs(b) if numbers else a == b

    return [f"{k} {v}" for k, v in found.items() if k in wanted and not same(v, wanted[k])]


def said_of(path: Path) -> str:
    """The warnings on a file, and its refusal."""
    said: list[str] = []
    try:
        list(read_curves(path, notify=said.append))
    except InputError as error:
        said.append(str(error))
    return "\n".join(said)


def check_awkward_files() -> None:
    for listing in sorted(DATA.glob("awkward*/expected.json")):
        files, right = json.loads(listing.read_text(encoding="utf-8")), 0
        for name, wanted in files.items():
            path, (words, options) = listing.with_name(name), ASKED.get(name, ("", {}))
            wrong = [] if re.search(words, said_of(path)) else [f"does not say {words}"]
            wrong += [] if options is None else faults(path, wanted, options)
            right += not wrong
            verdict = f"ok, says {words}" if words else "ok"
            print(f"  {name:42} {'WRONG: ' + ', '.join(wrong) if wrong else verdict}")
        print(f"Made-up files in {listing.parent.name}: {right} of {len(files)}")


def workbook(rows: str) -> bytes:
    """A workbook whose sheet holds this XML."""
    openpyxl.Workbook().save(empty := io.BytesIO())
    sheet = '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
    sheet += f"<sheetData>{rows}</sheetData></worksheet>"
    with (
        zipfile.ZipFile(empty) as old,
        zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, sheet if name.endswith("sheet1.xml") else old.read(name))
    return data.getvalue()


def costly_files() -> Iterator[tuple[str, bytes]]:
    """Small files that ask for much time or memory."""
    objects = {f"k{n}": {f"a{n}": n} for n in range(20_000)}
    points = {"voltage": list(range(9)), "current": [8] * 8 + [0]}
    yield "JSON of 20,000 small objects", json.dumps(objects).encode()
    yield "the same, around a curve", json.dumps(objects | points).encode()
    yield (
        "30 MB of {}, in a list",
        b'[{"a":1}' + b",{}" * 3_000_000 + (b",{}" * 7000 + b"\n") * 1000 + b"]",
    )
    yield "30 MB of {}, one a line", b"{}\n" * 10_000_000
    yield "30 MB of {}, on one line", b"{}" * 15_000_000
    cells = "".join("<c/>" * 199 + f'<c s="{n * n % 9973}"/>' for n in range(60_000))
    yield "a row of 12 million cells", workbook(f"<row>{cells}</row>")
    near = "<c><v>{0}</v></c><c><v>8</v></c>"
    far = f'<row>{near}<c r="XFD{{0}}"><v>1</v></c></row>'
    rows = [far.format(n) for n in range(1, 5001)]
    yield "a cell in column XFD", workbook(rows[0] + f"<row>{near}</row>".format(2) * 5000)
    yield "one in each of 5,000 rows", workbook("".join(rows))
    yield "a cell in row 2,000,000,000", workbook('<row r="2000000000"><c><v>1</v></c></row>')
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    yield (
        "XML entities",
        f'<!DOCTYPE a [<!ENTITY e0 "x">{entities}]><IV_Curves>&e9;</IV_Curves>'.encode(),
    )


def check_limits() -> None:
    print("\nCostly files: CPU time, imports included, and peak memory (target: 2 s and 300 MB)")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "costly"
        for name, content in costly_files():
            path.write_bytes(content)
            count, seconds, peak = measure("any outcome", path, "")
            outcome, size = "read" if count else "refused", len(content) / 1e3
            print(f"  {name:30} {size:7,.0f} kB  {outcome:8}{seconds:5.2f} s {peak:4.0f} MB")


def write_curves(path: Path, curves: int, numbered: bool) -> None:
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, POINTS)
    shapes = []
    for _ in range(50):
        current = rng.uniform(1, 9) * (1 - np.exp(14 * (x - 1))) + rng.normal(0, 0.003, POINTS)
        shapes.append([f"{v:.4f},{i:.5f}\n" for v, i in zip(33 * x, current, strict=True)])
    stamps = np.datetime64("2026-01-01T00:00:00") + 300 * np.arange(curves)
    with path.open("w") as file:
        file.write("sweep," * numbered + "timestamp,irradiance,cell_temperature,voltage,current\n")
        for n, stamp in enumerate(stamps):
            start = f"{n + 1}," * numbered + f"{stamp}Z,{200 + n % 900}.5,{20 + n % 40}.25,"
            file.write(start + start.join(shapes[n % len(shapes)]))


def measure(reader: str, path: Path, key: str) -> tuple[int, float, float]:
    """The curves found, CPU seconds, imports included, and peak resident MB."""
    command = [sys.executable, "-c", MEASURED.format(reader=READERS[reader]), str(path), key]
    folder = sys.argv[2] if reader == "checkout" else None
    environment = os.environ | ({"PYTHONPATH": "."} if folder else {})
    output = subprocess.check_output(command, text=True, cwd=folder, env=environment)
    count, seconds, peak = output.split()
    return int(count), float(seconds), float(peak)


def main() -> None:
    check_limits()
    if sys.argv[1:] == ["limits"]:
        return
    check_public_files()
    check_awkward_files()
    peer = "checkout" if sys.argv[2:] else "pandas"
    most = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    print(f"\nCurves of {POINTS} points: CPU time and peak memory (target: well under 500 MB)")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "curves.csv"
        for curves, key in (
            (1, "sweep"),
            (most // 10, "sweep"),
            (most, "sweep"),
            (most, "timestamp"),
        ):
            write_curves(path, curves, numbered=key == "sweep")
            (count, *ours), (same, *theirs) = (measure(who, path, key) for who in ("tracer", peer))
            assert count == same == curves, f"found {count} and {same} curves"
            print(
                f"  {curves:7,} by {key:9}  tracer {ours[0]:5.2f} s {ours[1]:4.0f} MB   "
                f"{peer} {theirs[0]:5.2f} s {theirs[1]:5.0f} MB   ratio {ours[0] / theirs[0]:.2f}"
            )


if __name__ == "__main__":
    main()
