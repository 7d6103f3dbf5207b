"""Files in and out: what a written PAN file costs, and conditions joined from a logger's table."""

import argparse
import math
import tempfile
from pathlib import Path

import numpy as np
from pvlib import iotools, pvsystem
from scipy.constants import e, k

import tracer
from tracer.physics.exports import NODE_G, NODE_T

BAND_GAPS = {"mtCdTe": 1.5, "mtCIS": 1.03, "mtuCSi_aSiH": 1.7}  # eV; a file holds none


def pan_by_pvlib(path):
    """Pmp over the IEC 61853-1 matrix, with none of tracer's code."""
    pan = iotools.read_panond(path, encoding="utf-8")["PVObject_"]
    i_sc, v_oc, rs, rsh = (pan[key] for key in ("Isc", "Voc", "RSerie", "RShunt"))
    a = pan["Gamma"] * pan["NCelS"] * k * 298.15 / e
    i0 = (i_sc * (1 + rs / rsh) - v_oc / rsh) / (math.exp(v_oc / a) - math.exp(i_sc * rs / a))
    params = pvsystem.calcparams_pvsyst(
        *(NODE_G, NODE_T, pan["muISC"] / 1000, pan["Gamma"], pan["muGamma"]),
        *(i0 * math.expm1(v_oc / a) + v_oc / rsh, i0, rsh, pan["Rp_0"], rs, pan["NCelS"]),
        R_sh_exp=pan["Rp_Exp"],
        EgRef=BAND_GAPS.get(pan["Technol"], 1.121),
    )
    return np.asarray(pvsystem.singlediode(*params)["p_mp"])


def power(model):
    return model.at_many(NODE_G, NODE_T).key_points()[4]


def rms(found, wanted):
    return 100 * math.sqrt(np.mean((found / wanted - 1) ** 2))


def pan(data, folder):
    outdoor = data / "outdoor"
    sets = {n: (outdoor / f"{n}.csv.gz", outdoor / f"{n}.toml") for n in ("cocoa", "eugene")}
    sets["sandia-outdoor"] = [data / "sandia-outdoor" / n for n in ("curves.csv.gz", "module.toml")]
    models = {n: tracer.calibrate(tracer.read_curves(c), m).model for n, (c, m) in sets.items()}
    models |= {p.stem: tracer.load_module(p) for p in sorted((data / "matrices").glob("*.toml"))}
    print("RMS % of Pmp against the model; the PAN file as read by pvlib, tracer, and with `auto`")
    print(f"{'':16}  pvlib tracer   auto  worst De Soto")
    for name, model in models.items():
        tracer.save_module(model, path := folder / f"{name}.PAN")
        read = [power(tracer.load_module(path, method)) for method in (None, "auto")]
        costs = model.export_errors()
        row = [rms(each, power(model)) for each in (pan_by_pvlib(path), *read)]
        row += [costs["pvsyst"].worst_percent, costs["desoto"].rms_percent]
        print(f"{name:16}" + "".join(f"{x:7.2f}" for x in row))


if __name__ == "__main__":
    from public_data import ABSENT, DATA

    sections = {"pan": pan}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=sections)
    only = parser.parse_args().only
    if not DATA.is_dir():
        raise SystemExit(f"Skipped: {ABSENT}.")
    with tempfile.TemporaryDirectory() as scratch:
        for section in [only] if only else sections:
            sections[section](DATA, Path(scratch))
