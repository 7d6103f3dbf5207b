"""One module's sweeps for a calibration, a rating or a ranking: from files, a list or a database.

If there are too many, the same sample is drawn from all three: an even share of those that are
eligible, filled up with the others.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tracer.analysis import screening
from tracer.analysis.pipeline import analyse, series_of
from tracer.analysis.selection import lots
from tracer.analysis.sweep import Sweep
from tracer.errors import InputError
from tracer.history.periods import since_swap
from tracer.history.store import History
from tracer.physics.model import ModuleModel
from tracer.storage.db.selection import SWEEPS, TIME, Selection
from tracer.storage.toml_file import is_database, suggest

Eligible = Callable[[str, Iterable[str], Collection[str]], bool]  # by status, flags and findings


@dataclass(frozen=True)
class SweepSample:
    """Sweeps in the order they were stored, spread over the `total` that were selected."""

    sweeps: list[Sweep]
    total: int


def sample_paths(
    paths: Sequence[Path],
    selection: Selection,
    read: Callable[[Path], Iterable[Sweep]],
    most: int,
    eligible: Eligible,
    model: ModuleModel | None,
    amend: Callable[[Iterable[Sweep]], Iterable[Sweep]] | None = None,
) -> SweepSample:
    """At most `most` sweeps, of one database or of curve files, which `read` opens.

    `amend` changes their conditions, so the stored results cannot say which are eligible.
    """
    databases = list(filter(is_database, paths))
    if databases and len(paths) > 1:
        raise InputError(f"{databases[0]}: a database cannot be mixed with others. Give it alone.")
    if databases:
        with History.open(databases[0]) as db:
            if amend:
                stored = db.annotated_sweeps(_of_one_module(db, selection))
                sample = sample_given(amend(stored), most, eligible, model)
            else:
                sample = sample_stored(db, selection, most, eligible)
    else:
        sweeps = _selected(chain.from_iterable(map(read, paths)), selection, place_of(paths))
        sample = sample_given(amend(sweeps) if amend else sweeps, most, eligible, model)
    if not sample.sweeps:
        raise _none_found(paths, selection)
    return sample


def stored_model(paths: Sequence[Path], selection: Selection) -> ModuleModel:
    """The model of the newest selected sweep of one module, where `paths` is a database."""
    if not is_database(paths[0]):
        cause = "curve files hold no model of the module"
        raise InputError(f"{place_of(paths)}: {cause}. Give its module file with --model.")
    with History.open(paths[0]) as db:
        selection = _of_one_module(db, selection)
        if not (newest := db.select("id", selection, f"ORDER BY {TIME} DESC, id DESC LIMIT 1")):
            raise _none_found(paths, selection)
        if model := db.model_of(newest[0][0]):
            return model
    cure = "Give its module file with --model."
    raise InputError(f"{paths[0]}: it holds no model of {selection.modules[0]}. {cure}")


def sample_stored(db: History, selection: Selection, most: int, eligible: Eligible) -> SweepSample:
    """Of one module, since it was last swapped unless the selection says otherwise."""
    rows = list(
        db.read("id, status, results.flags, findings", SWEEPS, _of_one_module(db, selection))
    )
    fit = [bool(status) and eligible(status, a.split(), b.split()) for _, status, a, b in rows]
    drawn = Selection.of(rows[k][0] for k in _drawn(fit, most))
    return SweepSample(list(db.annotated_sweeps(drawn)), len(rows))


def sample_given(
    sweeps: Iterable[Sweep], most: int, eligible: Eligible, model: ModuleModel | None
) -> SweepSample:
    """Of a stream of any length. A long one is analysed, to know which sweeps are eligible."""
    stream = iter(sweeps)
    if len(first := list(islice(stream, most + 1))) <= most:
        return SweepSample(first, len(first))
    fit: list[bool] = []
    kept: dict[int, Sweep] = {}
    for series in series_of(chain(first, stream)):
        for sweep, record in zip(series, analyse(series, model), strict=True):
            # With a number it counts as screened, which a thinned series could not be.
            flags = [flag for flag in record.flags if flag in screening.FLAGS]
            kept[len(fit)] = replace(screening.flagged(sweep, flags), id=sweep.id or len(fit) + 1)
            fit.append(eligible(record.status, record.flags, [f.code for f in record.findings]))
        kept = {k: kept[k] for k in _drawn(fit, most).tolist()}
    return SweepSample(list(kept.values()), len(fit))


def place_of(paths: Sequence[Path]) -> str:
    """The sources, as a message names them."""
    return f"{paths[0]} and {len(paths) - 1:,} more" if len(paths) > 1 else str(paths[0])


def require_one(names: Sequence[str], place: str, cure: str = "Choose one with --name.") -> None:
    """Refuse the sweeps of several modules."""
    if len(names) > 1:
        listed = ", ".join([*names[:10], "..."] if len(names) > 10 else names)
        raise InputError(f"{place}: it holds {listed}. {cure}")


def _none_found(paths: Sequence[Path], selection: Selection) -> InputError:
    advice = "Give a curve file, or a database with sweeps of the module."
    if selection.since or selection.until:
        advice = "Check --since and --until, and that the sweeps have times."
    return InputError(f"{place_of(paths)}: no sweeps were found. {advice}")


def _of_one_module(db: History, selection: Selection) -> Selection:
    db.require_modules(selection.modules)
    if not selection.modules:
        swept = [m for m in db.modules() if db.count(Selection((m,)))]
        require_one(swept, str(db.path))
        selection = replace(selection, modules=tuple(swept))
    return since_swap(db, selection) if selection.modules else selection


def _drawn(eligible: Sequence[bool], most: int) -> NDArray[np.intp]:
    """The positions of the sample. One that is not drawn never is when more sweeps follow."""
    fit = np.array(eligible, bool)
    order = np.where(fit, lots(np.cumsum(fit)), 1 + lots(np.cumsum(~fit)))
    return np.sort(np.argsort(order)[:most])


def _selected(sweeps: Iterable[Sweep], selection: Selection, place: str) -> Iterator[Sweep]:
    names: dict[str, None] = {}
    since, until = selection.since, selection.until
    for sweep in sweeps:
        if sweep.module:
            names[sweep.module] = None
        time = sweep.timestamp
        early = since is not None and (time is None or time < since)
        late = until is not None and (time is None or time >= until)
        if not (early or late) and (not selection.modules or sweep.module in selection.modules):
            yield sweep
    if not selection.modules:
        require_one(list(names), place)
    elif (name := selection.modules[0]) not in names:
        advice = suggest(name, list(names)) if names else "The file names none: leave out --name."
        raise InputError(f"{place}: no module is named {name}. {advice}")
