"""The methods of `DatabaseFile` that work on whole databases: backup, merge and salvage."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from tracer.api.feedback import Feedback, explaining_options
from tracer.api.validation import AnyPath, as_path, listed
from tracer.errors import InputError
from tracer.history import History, merge
from tracer.history.repair import salvage
from tracer.history.update import analyse_pending
from tracer.quantities import count
from tracer.storage.db.connection import refuse_side_file
from tracer.storage.toml_file import suggest


class Copying:
    """None of them replaces a file."""

    path: Path
    _feedback: Feedback

    def backup(self, out: AnyPath) -> None:
        """Write a checked copy.

        Args:
            out: A file that is not there.

        Example:
            db.backup("copy.db")
        """
        path = _new_file(out, "a backup")
        with History.open(self.path) as db:
            db.backup(path)

    @explaining_options
    def merge(
        self, sources: AnyPath | Iterable[AnyPath], *, rename: Mapping[str, str] | None = None
    ) -> list[merge.Merged]:
        """Add all that other databases hold. Of two corrections to a sweep, the later counts.

        Args:
            sources: One database, or several.
            rename: Modules to store under other names, as in `{"roof-a": "east-roof-a"}`.

        Returns:
            For each source, how many sweeps were `added`, and how many were `known`.

        Example:
            tracer.DatabaseFile("all.db").merge("bench.db", rename={"roof-a": "east-roof-a"})
        """
        paths, results = [as_path("sources", each) for each in listed(sources)], []
        self._check_sources(paths, rename or {})
        with History.open(self.path, "create") as db:
            for path in paths:
                with (
                    History.open(path) as source,
                    self._feedback.progress("Sweeps merged", source.count()) as advance,
                ):
                    results.append(merge.merge(db, source, rename, advance))
                if rivals := results[-1].rivals:
                    self._feedback.note(
                        f"Warning: {count(rivals)} share a module's name and slot with others. "
                        "All are kept. If they are of two modules, merge afresh with --rename."
                    )
            analyse_pending(db)
        return results

    def salvage(self, out: AnyPath, *, backup: AnyPath | None = None) -> salvage.Salvaged:
        """Write every sweep that can still be read to a new database. This one is left as it is.

        Args:
            out: A file that is not there.
            backup: A backup from which to take what is lost.

        Returns:
            How many `sweeps` were rescued, and how many are known to be `lost`.

        Example:
            print(db.salvage("rescued.db"))
        """
        path = _new_file(out, "salvage")
        spare = None if backup is None else as_path("backup", backup)
        with self._feedback.progress("Sweeps found", None) as advance:
            return salvage.salvage(self.path, path, spare, advance)

    def _check_sources(self, paths: list[Path], rename: Mapping[str, str]) -> None:
        """Before anything is written, so that a mistake creates nothing."""
        if not paths:
            raise InputError("sources: there are none. Name a database to merge.")
        known: set[str] = set()
        for path in paths:
            with History.open(path) as source:
                known.update(source.modules())
            if self.path.exists() and path.samefile(self.path):
                cure = "Leave it out of the sources."
                raise InputError(f"{path}: that is the database itself. {cure}")
            refuse_side_file(self.path, path)
        for old, new in rename.items():
            if old not in known:
                raise InputError(f"--rename: no module is named {old}. {suggest(str(old), known)}")
            if not (isinstance(new, str) and new.strip()):
                raise InputError(f"--rename: {new!r:.40} is no name for {old}. Give some text.")


def _new_file(out: AnyPath, job: str) -> Path:
    if (path := as_path("out", out)).exists():
        raise InputError(f"{path}: it exists, and {job} replaces nothing. Choose another name.")
    return path
