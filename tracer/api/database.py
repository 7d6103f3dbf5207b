"""A database, for scripts and for the commands that work on one."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from tracer import notebook
from tracer.analysis.record import with_curve
from tracer.api.annotating import Annotating
from tracer.api.backup import Copying
from tracer.api.feedback import LOG, Feedback, explaining_options
from tracer.api.stored import (
    Names,
    Time,
    chosen,
    importing,
    names,
    note_doubts,
    read_runs,
    refuse_to_replace_data,
)
from tracer.api.tables import Records
from tracer.api.validation import (
    AnyModel,
    AnyPath,
    AnySweeps,
    as_mounting,
    as_path,
    as_sweeps,
    within,
)
from tracer.api.weather import AnyWeather, as_weather, report_stored
from tracer.errors import InputError
from tracer.history import History, export, periods
from tracer.history.update import refit
from tracer.history.verdicts import module_statuses
from tracer.physics.model import ModuleModel
from tracer.physics.mounting import Mounting
from tracer.storage.db.frames import typed_frame
from tracer.storage.db.selection import select
from tracer.storage.toml_file import suggest

if TYPE_CHECKING:
    import pandas as pd

    from tracer.analysis.verdict import Verdict


class DatabaseFile(Annotating, Copying):
    """A database, with a method for each command that works on one.

    Each call opens the file and closes it again, and all work while a run is writing. Wherever
    they appear, `module` is a name or several, `since` is the first time, and `until` is the first
    time left out. A time is a datetime or ISO 8601 text, and with no zone it is UTC. `good` keeps
    only the sweeps that were fitted and carry no warning flag.

    Args:
        path: The file. `add` and `merge` make it if need be.

    Example:
        db = tracer.DatabaseFile("bench.db")
    """

    _feedback: Feedback = LOG

    def __init__(self, path: AnyPath) -> None:
        self.path = as_path("path", path)

    def __repr__(self) -> str:
        return notebook.summary("DatabaseFile", notebook.brief(self.path))

    @property
    def modules(self) -> tuple[str, ...]:
        """The names of the modules."""
        with History.open(self.path) as db:
            return tuple(db.modules())

    @explaining_options
    def records(
        self, *, module: Names = None, since: Time = None, until: Time = None, good: bool = False
    ) -> Records:
        """Read the stored results, each with its curve. For a table, `read_results` is quicker.

        Returns:
            The records, in the order they were stored.

        Example:
            findings = db.records(module="roof-a").findings()
        """
        with History.open(self.path) as db:
            selection = chosen(db, module, since, until, good=good)
            found = list(db.records(selection))
            curves: dict[object, Any] = {s.id: s for s in db.annotated_sweeps(selection)}
        return Records(with_curve(record, curves.get(record.sweep)) for record in found)

    @explaining_options
    def table(
        self, table: str, *, module: Names = None, since: Time = None, until: Time = None
    ) -> "pd.DataFrame":
        """Read one of the tables that `export` writes.

        Args:
            table: "records", "points", "slots", "log" for the readings between sweeps, or "stc"
                for whole curves translated to STC.

        Returns:
            Its rows, with the [columns of the export](data.md).

        Example:
            watt_hours = db.table("log", module="roof-a").energy.sum()
        """
        wanted = export.TABLES[_table_name(table)]
        with History.open(self.path) as db:
            return typed_frame(wanted.rows(db, chosen(db, module, since, until)), wanted.columns)

    @explaining_options
    def add(
        self,
        sweeps: AnySweeps,
        model: AnyModel | None = None,
        *,
        module: str | None = None,
        mounting: Mounting | None = None,
        weather: AnyWeather | None = None,
    ) -> int:
        """Store and analyse sweeps, as `tracer import` does. One that is stored is left as it is.

        Args:
            sweeps: One or several, as from `read_curves`.
            model: A model, or a module file, which `refit` then reads again.
            module: The name to store them under. By default their own, else the model's.
            mounting: Where the module stands.
            weather: A [logger's table](weather.md) of conditions: its path, or from `read_weather`.
                It also serves those that are stored already.

        Returns:
            How many were new.

        Example:
            tracer.DatabaseFile("imported.db").add(sweeps, model, module="roof-a")
        """
        given, name = as_sweeps(sweeps), next(iter(names(module)), None)
        mounting, table = as_mounting(mounting), as_weather(weather)
        with importing(self.path, model, name, mounting, self._feedback, table) as store:
            return store(given, lambda sweep: sweep)[0]

    @explaining_options
    def refit(
        self,
        model: AnyModel | None = None,
        *,
        module: Names = None,
        since: Time = None,
        until: Time = None,
        irradiance_gain: float | None = None,
        temperature_offset: float | None = None,
        mounting: Mounting | None = None,
        module_temperature_offset: float | None = None,
        air_temperature_offset: float | None = None,
        weather: AnyWeather | Literal[False] | None = None,
    ) -> int:
        """Compute results again from the raw sweeps. Every correction is remembered.

        Args:
            model: A model or a module file for these sweeps; without `until`, for those to come
                too. By default each module's own file is read again.
            irradiance_gain: A factor on the stored irradiance; 1 undoes it.
            temperature_offset: K to add to every stored temperature; 0 undoes it.
            mounting: Where the module stands.
            module_temperature_offset: The same, of the module's temperature alone.
            air_temperature_offset: The same, of the air's alone.
            weather: A [logger's table](weather.md) of conditions: its path, or from `read_weather`.
                False undoes it.

        Returns:
            How many sweeps were refitted.

        Example:
            db.refit(module="roof-a", since="2026-05-01", irradiance_gain=1.031)
        """
        given = model if isinstance(model, ModuleModel | None) else as_path("model", model)
        offsets = {
            "temperature_offset": temperature_offset,
            "module_temperature_offset": module_temperature_offset,
            "air_temperature_offset": air_temperature_offset,
        }
        adjustments = {
            name: within(name, kelvin, "K", -100, 100) or None
            for name, kelvin in offsets.items()
            if kelvin is not None
        }
        if gain := within("irradiance_gain", irradiance_gain, "a factor", 0.01, 100):
            adjustments["irradiance_gain"] = None if gain == 1 else gain
        if weather is False:
            adjustments["weather"] = None
        table = None if weather is False else as_weather(weather)
        mounting, feedback = as_mounting(mounting), self._feedback
        with History.open(self.path, "write") as db:
            selection = chosen(db, module, since, until)
            with feedback.progress("Sweeps refitted", db.count(selection)) as advance:
                total = refit(
                    db, selection, given, adjustments, mounting, feedback.note, advance, table
                )
            if table:
                report_stored(db, selection, table, feedback)
            note_doubts(db, selection, feedback)
        return total

    @explaining_options
    def export(
        self,
        out: AnyPath,
        *,
        table: str | None = None,
        module: Names = None,
        since: Time = None,
        until: Time = None,
        good: bool = False,
    ) -> int:
        """Write a table to a file, whole or not at all.

        Args:
            out: A .csv, .jsonl or .parquet file.
            table: "points", "records", "slots", "log" or "stc". By default points to .csv, and
                records to the others.

        Returns:
            The number of rows.

        Example:
            db.export("results.csv", table="records", good=True)
        """
        path, table = as_path("out", out), None if table is None else _table_name(table)
        if good and table in ("slots", "log"):
            cause = f"it selects sweeps, not rows of the {table} table"
            raise InputError(f"--good: {cause}. Leave it out.")
        with History.open(self.path) as db, self._feedback.progress("Rows written", None) as step:
            selection = chosen(db, module, since, until, good=good)
            refuse_to_replace_data(db, path)
            rows = export.export(db, path, table, selection, step)
            if pending := len(db.pending()):
                cure = "`tracer refit` computes them."
                self._feedback.note(f"{pending:,} sweeps have no results yet. {cure}")
        return rows

    @explaining_options
    def report(
        self,
        out: AnyPath,
        *,
        module: Names = None,
        since: Time = None,
        until: Time = None,
        timezone: str | None = None,
    ) -> "dict[str, Verdict]":
        """Write the report, as one page that opens offline.

        Args:
            out: The .html file to write, or replace.
            timezone: Of the times shown, as in "Europe/Madrid". By default the site's, else UTC.

        Returns:
            Each module's verdict, with its `level` and `headline`; the gravest first.

        Example:
            level = db.report("report.html")["roof-a"].level
        """
        from tracer.report.pages import write_report

        path, selection = as_path("out", out), select(names(module), since, until)
        return write_report(
            self.path, path, lambda db: read_runs(db, self._feedback), selection, timezone
        )

    @explaining_options
    def verdicts(
        self,
        *,
        module: Names = None,
        since: Time = None,
        until: Time = None,
        timezone: str | None = None,
    ) -> list[dict[str, Any]]:
        """Judge each module with no page written, as `tracer report --json` does.

        Args:
            timezone: Of the times in the headlines. By default the site's, else UTC.

        Returns:
            For each module, gravest first: `module`, `verdict`, `headline`, `since`, `findings`,
            `soiling`, the numbers of `sweeps` and of `good` ones, the `latest` record, and the
            [`degradation`](degradation.md) rate, or None with a `degradation_reason`.
            `stability` has a tracked module's [daily efficiency, T95 and T80](slow-devices.md).
            `pandas.DataFrame` takes the list.

        Example:
            faulty = [each["module"] for each in db.verdicts() if each["verdict"] == "fault"]
        """
        with History.open(self.path) as db:
            selection = chosen(db, module, since, until)
            return module_statuses(db, selection, periods.zone(db, timezone, selection.modules))


def reporting_to(feedback: Feedback, path: Path) -> DatabaseFile:
    """A database whose remarks and progress go elsewhere than to the log."""
    database = DatabaseFile(path)
    database._feedback = feedback
    return database


def _table_name(table: str) -> str:
    if table not in export.TABLES:
        raise InputError(f"table: {table!r:.40} is unknown. {suggest(str(table), export.TABLES)}")
    return table
