"""`tracer model` and `tracer search`: what a module should do, from its datasheet."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tracer.cli import output
from tracer.errors import InputError
from tracer.quantities import KEY_POINTS, PARAMETERS, UNKNOWN, Quantity, number, printable

if TYPE_CHECKING:
    from tracer.analysis.calibrate import Calibration
    from tracer.physics.model import Choices, ModuleModel
    from tracer.storage.modules.source import ModuleSource

_Row = dict[str, Any]  # one line of --json


@click.command()
@click.argument("module_file", type=click.Path(path_type=Path))
@click.option(
    "--method",
    metavar="NAME",
    help="auto (the default), mpp-slope, five-point, villalva, series-only, bellia, "
    "optimal-ideality, desoto, or for a .PAN file pvsyst; all puts them side by side.",
)
@click.option(
    "--translation",
    metavar="LAW",
    help="auto, voc-matched, bandgap, dynamic-rs, desoto, key-points or pvsyst. "
    "Default: the method's own.",
)
@click.option("--ideality", type=float, metavar="N", help="Ideality factor of one cell.")
@click.option("--approach", type=int, metavar="1-4", help="How optimal-ideality finds I0 (2).")
@click.option("--delta-i", type=float, metavar="A", help="ΔI of mpp-slope (0.01 A).")
@click.option(
    "--slopes-from",
    type=click.Path(path_type=Path),
    metavar="CURVES",
    help="Measure the slopes of five-point on a curve file.",
)
@click.option("--irradiance", type=float, default=1000.0, metavar="G", help="W/m² (1000).")
@click.option("--temperature", type=float, metavar="T", help="Cell temperature in °C (25).")
@click.option(
    "--air-temperature",
    type=output.Number(-100, 100),
    metavar="T",
    help="Air temperature in °C; the cell's follows from NOCT.",
)
@click.option("--pvlib", is_flag=True, help="Print the arguments of pvlib's calcparams_desoto.")
@click.option("--pvsyst", is_flag=True, help="Print those of pvlib's calcparams_pvsyst.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write the model as a PVsyst .PAN file, or as a .toml module file.",
)
@output.json_option
@output.plot_option
def model(
    module_file: Path,
    slopes_from: Path | None,
    irradiance: float,
    temperature: float | None,
    air_temperature: float | None,
    pvlib: bool,
    pvsyst: bool,
    out: Path | None,
    as_json: bool,
    plot: Path | None,
    **chosen: Any,
) -> None:
    """Parameters and key points from a module file."""
    from tracer.physics.model import Choices, check_conditions

    source, choices = _read(module_file, slopes_from), Choices(**chosen)
    conditions = irradiance, _cell_temperature(source, irradiance, temperature, air_temperature)
    check_conditions(*conditions)
    if pvlib and pvsyst:
        raise click.UsageError("Give --pvlib or --pvsyst, not both.")
    if choices.method == "all":
        if pvlib or pvsyst or out:
            raise click.UsageError("An export is of one model. Name one method.")
        _compare(source, choices, conditions, as_json, plot)
        return
    solved = output.note_warnings(source.model(choices))
    if slopes_from and solved.method != "five-point":
        output.note("Warning: only --method five-point uses --slopes-from.")
    if out:
        save(solved, out, [module_file])
    if pvlib or pvsyst:
        output.print_json(solved.to_pvlib() if pvlib else solved.to_pvsyst())
        _note_export_errors(solved)
    elif as_json:
        output.print_json(_row(solved, *conditions))
    else:
        _print_one(solved, _row(solved, *conditions))
    if plot:
        from tracer.report.charts.plots import save_model_plot

        save_model_plot(plot, solved, *conditions)


@click.command()
@click.argument("text", nargs=-1, required=True)
@click.option("--limit", type=click.IntRange(min=0), default=50, help="Most to show (50); 0: all.")
@output.json_option
def search(text: tuple[str, ...], limit: int, as_json: bool) -> None:
    """Find a module in the CEC list by words of its name."""
    from tracer.storage.modules.cec import cec_ratings, search_cec

    names = search_cec(" ".join(text))
    shown = [cec_ratings(name) for name in names[: limit or None]]
    if as_json:
        for ratings in shown:
            output.print_json(ratings)
    elif shown:
        rows = (
            [d["name"], d["technology"] or UNKNOWN, d["cells_in_series"]]
            + [quantity.format(d[key]) for key, quantity in KEY_POINTS.items()]
            for d in shown
        )
        output.print_table(["Name", "Technology", "Cells", *_headers(KEY_POINTS)], rows)
        output.note(f'To use one, write a module file of one line: cec = "{names[0]}"')
    if not names:
        output.note("No name has all of these words. Try fewer, or type the datasheet into a file.")
    elif len(names) > len(shown):
        output.note(f"{len(shown)} of {len(names):,} shown. Add a word, or give --limit 0.")


def check_out(out: Path, inputs: Sequence[Path]) -> None:
    """Refuse to replace an input, or a file that tracer did not write."""
    from tracer.api.modules import require_replaceable

    output.refuse_input(out, inputs)
    require_replaceable(out)


def save(result: "ModuleModel | Calibration", out: Path, inputs: Sequence[Path]) -> None:
    """Write a module file, and say what it is good for."""
    from tracer.api.modules import names_pan, save_module
    from tracer.physics.model import ModuleModel

    check_out(out, inputs)
    save_module(result, out)
    if names_pan(out):
        output.note(
            f"Wrote {out}, for one module. Its remarks say what was not measured. "
            "No such file has been opened in PVsyst, so check it there."
        )
        _note_export_errors(result if isinstance(result, ModuleModel) else result.model)
    else:
        output.note(f"Wrote {out}. Use it as the module's file.")


def _note_export_errors(solved: "ModuleModel") -> None:
    from tracer.physics.datasheet import NoSolution

    try:
        errors = solved.export_errors()
    except NoSolution as error:  # what --pvlib has printed stands
        output.note(f"Warning: what the export costs is not known: {error}")
        return
    output.note("Pmp of each export against this model, over the IEC 61853-1 matrix:")
    output.note(f"  .PAN file and --pvsyst: {errors['pvsyst']}")
    output.note(f"  --pvlib (De Soto):      {errors['desoto']}")


def _read(path: Path, slopes_from: Path | None) -> "ModuleSource":
    from tracer.storage.modules.module_file import read_module

    source = read_module(path)
    if slopes_from is not None:
        from tracer.storage.modules.slopes import with_measured_slopes

        source = with_measured_slopes(source, slopes_from)
        d = source.datasheet.wired(1, 1)
        output.note(f"Slopes at STC: r_s0 = {number(d.r_s0)} Ω, r_sh0 = {number(d.r_sh0)} Ω.")
    return source


def _cell_temperature(
    source: "ModuleSource", irradiance: float, cell: float | None, air: float | None
) -> float:
    from tracer.physics.diode import STC_TEMPERATURE
    from tracer.physics.translation import cell_temperature_from_air

    if air is None:
        return STC_TEMPERATURE if cell is None else cell
    if cell is not None:
        raise click.UsageError("Give --temperature or --air-temperature, not both.")
    if source.datasheet.noct is None:
        raise InputError(f"{source.place}: noct: --air-temperature needs it. Add this key.")
    return cell_temperature_from_air(air, irradiance, source.datasheet.noct)


def _row(solved: "ModuleModel", irradiance: float, temperature: float) -> _Row:
    from tracer.physics.diode import thermal_voltage

    params = solved.at(irradiance, temperature)
    return {
        "module": solved.name,
        "method": solved.method,
        "translation": solved.translation,
        "status": "ok",
        "message": None,
        "irradiance": irradiance,
        "cell_temperature": temperature,
        "params": params,
        "ideality": params.nNsVth / solved.datasheet.cells_in_series / thermal_voltage(temperature),
        "expected": params.key_points(),
        "flags": solved.flags_at(irradiance, temperature),
    }


def _compare(
    source: "ModuleSource",
    choices: "Choices",
    conditions: tuple[float, float],
    as_json: bool,
    plot: Path | None,
) -> None:
    from tracer.physics.datasheet import NoSolution

    models, rows = [], []
    for method in source.methods:
        try:
            models.append(source.model(replace(choices, method=method)))
            rows.append(_row(models[-1], *conditions))
        except NoSolution as error:
            rows.append(
                {"module": source.name, "method": method, "translation": choices.translation}
                | {"status": "no_solution", "message": str(error.__cause__)}
                | {"irradiance": conditions[0], "cell_temperature": conditions[1]}
                | {"params": None, "ideality": None, "expected": None, "flags": ()}
            )
    output.note_warnings(source)
    if as_json:
        for row in rows:
            output.print_json(row)
    else:
        _print_all(rows)
    if plot and models:
        from tracer.report.charts.plots import save_methods_plot

        save_methods_plot(plot, models, *conditions)


def _print_one(solved: "ModuleModel", row: _Row) -> None:
    d = solved.datasheet
    click.secho(printable(_title(row)), bold=True)
    array = f"; {d.series} in series, {d.parallel} in parallel" if d.series * d.parallel > 1 else ""
    click.echo(f"Method {solved.method}, translation {solved.translation}{array}\n")
    parameters = [
        [q.symbol, number(getattr(row["params"], key), 5), q.unit] for key, q in PARAMETERS.items()
    ]
    output.print_table(
        ["Parameter", "Value", ""], [*parameters, ["n", number(row["ideality"], 5), ""]]
    )
    click.echo()
    points = (
        [q.symbol, number(getattr(row["expected"], key), 5), number(getattr(d, key), 5), q.unit]
        for key, q in KEY_POINTS.items()
    )
    output.print_table(["Key point", "Expected", "Datasheet (STC)", ""], points)
    _print_remarks([row])


def _print_all(rows: list[_Row]) -> None:
    solved = [row for row in rows if row["params"]]
    params = (
        [r["method"], *_cells(r["params"], PARAMETERS), number(r["ideality"])] for r in solved
    )
    output.print_table(["Method", *_headers(PARAMETERS), "n"], params, _title(rows[0]))
    click.echo()
    points = ([r["method"], r["translation"], *_cells(r["expected"], KEY_POINTS)] for r in solved)
    output.print_table(["Method", "Translation", *_headers(KEY_POINTS)], points)
    _print_remarks(rows)


def _print_remarks(rows: list[_Row]) -> None:
    from tracer.analysis.flags import explain

    remarks = [f"{r['method']} has no solution: {r['message']}" for r in rows if r["message"]]
    remarks += [f"{r['method']}: {explain(flag)}" for r in rows for flag in r["flags"]]
    if remarks:
        click.echo("\n" + "\n".join(remarks))


def _title(row: _Row) -> str:
    return f"{row['module']} at {row['irradiance']:g} W/m² and {row['cell_temperature']:.4g} °C"


def _headers(quantities: dict[str, Quantity]) -> list[str]:
    return [quantity.heading for quantity in quantities.values()]


def _cells(values: object, quantities: dict[str, Quantity]) -> list[str]:
    return [quantity.format(getattr(values, name)) for name, quantity in quantities.items()]
