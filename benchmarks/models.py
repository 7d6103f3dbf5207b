"""How well a datasheet alone predicts a module: `auto` beside pvlib's De Soto.

Sections: matrices ($TRACER_DATA), pan (any .PAN files in $TRACER_DATA/pan), sandia and cec (both
ship with pvlib), and noct.
"""

import argparse
import time
import warnings
from contextlib import suppress
from dataclasses import astuple, replace

import numpy as np
from pvlib import pvsystem
from pvlib.ivtools.sdm import fit_desoto, fit_desoto_batzelis

from public_data import ABSENT, DATA
from tracer.physics.datasheet import Datasheet, NoSolution
from tracer.physics.diode import ParamArrays
from tracer.physics.model import METHODS, Choices, build_model
from tracer.quantities import KEY_POINTS
from tracer.storage.modules.cec import read_cec, search_cec
from tracer.storage.modules.module_file import read_module

MATRICES = DATA / "matrices"
SANDIA_TECHNOLOGIES = {"c-Si": "mono-si", "HIT-Si": "hjt", "a-Si / mono-Si": "hjt", "CIS": "cigs"}
SANDIA_TECHNOLOGIES |= dict.fromkeys(["mc-Si", "EFG mc-Si", "Si-Film"], "multi-si")
SANDIA_TECHNOLOGIES |= {"CdTe": "cdte", "2-a-Si": "a-si", "3-a-Si": "a-si", "GaAs": "gaas"}
# As the documentation of pvlib's calcparams_desoto gives them. It has none for amorphous silicon.
BAND_GAPS = {
    "cdte": {"EgRef": 1.475, "dEgdT": -0.0003},
    "cigs": {"EgRef": 1.15},
    "gaas": {"EgRef": 1.424, "dEgdT": -0.000433},
    "a-si": {"EgRef": 1.7},
}
RECENT_FILL_FACTOR = 0.78

# Makers' STC ratings; then G, T and their Isc, Voc, Imp, Vmp and Pmp there.
MAKERS = {
    "KD260GX-LFB2": (
        Datasheet(60, 9.09, 38.3, 8.39, 31.0, 260, 6e-4 * 9.09, -3.6e-3 * 38.3),
        (800, 45, 7.36, 35.1, 6.71, 27.9, 187),
    ),
    "KU265-6MCA": (
        Datasheet(60, 9.26, 38.3, 8.55, 31.0, 265, 6e-4 * 9.26, -3.6e-3 * 38.3),
        (800, 45, 7.49, 35.1, 6.85, 27.9, 191),
    ),
    "KD140GX-LFBS": (
        Datasheet(36, 8.68, 22.1, 7.91, 17.7, 140, 6e-4 * 8.68, -3.6e-3 * 22.1),
        (800, 45, 7.03, 20.2, 6.33, 16.0, 101),
    ),
    "HIT-N240SE10": (
        Datasheet(72, 5.85, 52.4, 5.51, 43.7, 240, 3e-4 * 5.85, -0.131),
        (200, 25, 1.17, 49.0, 1.10, 41.7, 45.9),
    ),
}


def ours(method="auto", **without):
    def predict(d, irradiance, temperature):
        model = build_model("", replace(d, **without), Choices(method))
        return model.at_many(irradiance, temperature).key_points()

    return predict


def pvlib_fit(d, helped, **band_gap):
    """pvlib's De Soto parameters; `helped` starts it from its own explicit estimate."""
    ratings = d.v_mp, d.i_mp, d.v_oc, d.i_sc, d.alpha_sc, d.beta_voc
    guess = {}
    with warnings.catch_warnings(action="ignore"):
        if helped:
            start = fit_desoto_batzelis(*ratings)
            names = {"IL_0": "I_L_ref", "Io_0": "I_o_ref", "Rs_0": "R_s", "Rsh_0": "R_sh_ref"}
            guess = {key: start[name] for key, name in (names | {"a_0": "a_ref"}).items()}
        try:
            return fit_desoto(*ratings, d.cells_in_series, init_guess=guess, **band_gap)[0]
        except RuntimeError as error:
            raise NoSolution(str(error)) from None


def pvlib_desoto(band_gap):
    """`band_gap` gives `EgRef` and `dEgdT` for a datasheet; without them pvlib takes silicon's."""

    def predict(d, irradiance, temperature):
        fitted = pvlib_fit(d, helped=True, **band_gap(d))
        with np.errstate(all="ignore"):
            params = pvsystem.calcparams_desoto(irradiance, temperature, **fitted)
            points = pvsystem.singlediode(*params, method="newton")
        return np.array([points[key] for key in KEY_POINTS])

    return predict


def own_band_gap(d):
    return BAND_GAPS.get((d.technology or "").removesuffix("-tandem").removesuffix("-triple"), {})


DE_SOTO = {
    "De Soto, default Eg": pvlib_desoto(lambda d: {}),
    "De Soto, own Eg": pvlib_desoto(own_band_gap),
}


def rms_errors(predict, cases):
    """RMS per cent error in each key point, a row for each case; NaN with no solution."""
    rows = []
    for d, irradiance, temperature, measured in cases:
        try:
            error = 100 * (predict(d, irradiance, temperature) / measured - 1)
            rows.append(np.sqrt(np.mean(error**2, axis=1)))
        except NoSolution:
            rows.append(np.full(5, np.nan))
    return np.array(rows)


def compare(cases, methods=()):
    """Print the medians. "Better Eg" picks for each module, as no user could beforehand."""
    contenders = {
        "auto": ours(),
        "auto, no technology": ours(technology=None),
        "auto, no gamma": ours(gamma_pmp=None),
        "auto, neither": ours(technology=None, gamma_pmp=None),
    }
    contenders |= DE_SOTO | {method: ours(method) for method in methods}
    results = {name: rms_errors(predict, cases) for name, predict in contenders.items()}
    default, own = (results[name] for name in DE_SOTO)
    better = own[:, -1:] < np.nan_to_num(default[:, -1:], nan=np.inf)
    results["De Soto, better Eg"] = np.where(better, own, default)
    technology = np.array([d.technology for d, *_ in cases])
    groups = {"mono-si": technology == "mono-si", "multi-si": technology == "multi-si"}
    groups["others"] = ~(groups["mono-si"] | groups["multi-si"])
    apart = "".join(f"  {name} ({rows.sum()})" for name, rows in groups.items() if rows.any())
    print(f"  {'median RMS error, %':22}  solved    Isc    Voc    Imp    Vmp    Pmp; of{apart}")
    for name, errors in results.items():
        solved = np.isfinite(errors[:, -1])
        medians = "".join(f"{x:7.2f}" for x in np.median(errors[solved], axis=0))
        parts = (errors[solved & rows, -1] for rows in groups.values() if rows.any())
        by_group = "".join(
            f"{np.median(part):13.2f}" if len(part) else f"{'-':>13}" for part in parts
        )
        print(f"  {name:22} {solved.sum():7}{medians}{by_group}")
    return results


def matrices():
    print("Flash-measured matrices, G >= 200 W/m2 (target: auto's Pmp at most 2 %)")
    if not MATRICES.is_dir():
        print(f"  Skipped: {ABSENT}.")
        return
    cases = {}
    for path in sorted(MATRICES.glob("*.toml")):
        table = np.genfromtxt(path.with_suffix(".csv"), delimiter=",", names=True)
        table = table[table["irradiance"] >= 200]
        conditions = table["irradiance"], table["cell_temperature"]
        measured = np.array([table[key] for key in KEY_POINTS])
        cases[path.stem] = (read_module(path).datasheet, *conditions, measured)
    results = compare(cases.values(), [m for m in METHODS if m not in ("auto", "five-point")])
    print(f"  {'RMS Pmp error, %':22}    auto  pvlib")
    for name, a, b in zip(cases, results["auto"], results["De Soto, better Eg"], strict=True):
        print(f"  {name:22} {a[-1]:7.2f}{b[-1]:7.2f}")


def pan():
    print("Recent silicon modules (fill factor from 0.78) against their makers' .PAN files")
    sources = [read_module(path) for path in sorted(DATA.glob("pan/*.[Pp][Aa][Nn]"))]
    sheets = [s.datasheet for s in sources if s.datasheet.fill_factor >= RECENT_FILL_FACTOR]
    sheets = [d for d in sheets if d.low_light_efficiency and d.technology in ("mono-si", "hjt")]
    if not sheets:
        print(f"  Skipped: there are none in {DATA / 'pan'}.")
        return
    contenders = {
        "auto, from STC alone": ours(low_light_efficiency=None),
        "auto, whole file": ours(),
    }
    contenders["De Soto"] = DE_SOTO["De Soto, own Eg"]
    print(f"  {'efficiency at 200 W/m2':22}  solved   bias median    RMS  worst (points)")
    for name, predict in contenders.items():
        errors = []
        for d in sheets:
            with suppress(NoSolution):
                dim, stc = predict(d, np.array([200.0, 1000.0]), 25.0)[-1]
                errors.append(500 * dim / stc - d.low_light_efficiency)
        e = np.array(errors)
        sizes = np.median(np.abs(e)), np.sqrt(np.mean(e**2)), np.abs(e).max()
        figures = f"{e.mean():+7.2f}" + "".join(f"{size:7.2f}" for size in sizes)
        print(f"  {name:22} {len(e):7}{figures}")


def sandia():
    print("Sandia's outdoor-tested modules, as its performance model describes them")
    grid = np.meshgrid([200.0, 400, 600, 800, 1000], [25.0, 50, 65])
    irradiance, temperature = (axis.ravel() for axis in grid)
    cases = []
    for name, p in pvsystem.retrieve_sam("SandiaMod").items():
        if "_E_" in name:  # estimated from a similar module
            continue
        curves = pvsystem.sapm(irradiance, temperature, p)
        stc, warm = (pvsystem.sapm(1000.0, t, p) for t in (25.0, 50.0))
        d = Datasheet(
            p.Cells_in_Series,
            *(float(stc[key]) for key in KEY_POINTS),
            *(float(warm[key] - stc[key]) / 25 for key in ("i_sc", "v_oc", "p_mp")),
            technology=SANDIA_TECHNOLOGIES[p.Material],
        )
        cases.append((d, irradiance, temperature, np.array([curves[key] for key in KEY_POINTS])))
    compare(cases)


def meets(params, d):
    points = params.key_points()[:4] / np.array([d.i_sc, d.v_oc, d.i_mp, d.v_mp])
    return bool(min(params) >= 0 and np.abs(points - 1).max() <= 1e-3)


def cec():
    sheets = [read_cec(name).datasheet for name in search_cec("")]
    print("CEC list: within 0.1 % at STC, no negative resistance (target: 99.9 % for auto)")

    def auto(d):
        return astuple(build_model("", d, Choices()).at())

    def desoto(helped):
        keys = "I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "a_ref"
        return lambda d: list(map(pvlib_fit(d, helped).get, keys))

    for name, solve, sample in (
        ("auto", auto, sheets),
        ("pvlib De Soto", desoto(False), sheets[::20]),
        ("pvlib De Soto, helped", desoto(True), sheets[::20]),
    ):
        solved, start = [], time.process_time()
        for d in sample:
            try:
                solved.append((ParamArrays(*solve(d)), d))
            except NoSolution:
                continue
        each = 1000 * (time.process_time() - start) / len(sample)
        met = sum(meets(*pair) for pair in solved)
        print(f"  {name:22} {met} of {len(sample)}, {met / len(sample):.2%}; {each:.2f} ms each")
    gaps = [gamma_gap(d) for d in sheets[::20]]
    print(f"  With gamma withheld, auto's is off by a median of {np.median(np.abs(gaps)):.3f} %/K")


def gamma_gap(d):
    stc, warm = ours(gamma_pmp=None)(d, 1000, np.array([25, 50]))[-1]
    return 100 * ((warm / stc - 1) / 25 - d.gamma_pmp / d.p_mp)


def noct():
    print("Error in % against makers' second set of ratings: Isc, Voc, Imp, Vmp, Pmp")
    for name, (d, (irradiance, temperature, *rated)) in MAKERS.items():
        for method in ("mpp-slope", "auto"):
            errors = 100 * (ours(method)(d, irradiance, temperature) / rated - 1)
            print(f"  {name:13} {method:10}" + "".join(f"{error:+7.2f}" for error in errors))


if __name__ == "__main__":
    sections = {section.__name__: section for section in (matrices, pan, sandia, cec, noct)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=sections)
    only = parser.parse_args().only
    for name in [only] if only else sections:
        sections[name]()
