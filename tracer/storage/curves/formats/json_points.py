"""JSON and JSON lines: each run of points is a table, with the values around it as its notes."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice, zip_longest
from typing import Any

from tracer.errors import InputError
from tracer.storage.curves import limits
from tracer.storage.curves.guess.headings import read_heading
from tracer.storage.curves.guess.sweeps import guess_curves
from tracer.storage.curves.source import FIRST_BLOCK, CurveFile, CurveFormat, FileCurve

Notes = dict[str, Any]
Table = tuple[str, list[Sequence[Any]]]  # its name, and its rows

_COMMENTS = re.compile(r"(?:\s++|(?://|#|```)[^\n]*+|/\*.*?\*/)*+", re.S)  # and Markdown's fences
_JSON_START = re.compile(r'(\[\s*+)*+\{\s*+["}]|\[\s*+\[\s*+[-\d]')
_ROW_OF_NUMBERS = re.compile(r"^[-+\d.eE]++[,;\t ]++[-+\d.][^\]\n]*[^,\]\n]$", re.M)
_NAMING = ("sweep", "group", "module")
_MOST_DEPTH = 30
_MOST_NOTES = 200  # around one run of points, each of which reads them all again
_LONGEST = 200  # characters that are read of such a note
_FEWEST_POINTS = 3


def _recognises(file: CurveFile) -> bool:
    """Whether the text is JSON throughout, not a table under a line of settings in JSON."""
    text = file.head[:FIRST_BLOCK]  # one long line makes the head longer
    if not _JSON_START.match(text, start := _past_comments(text, 0)):
        return False
    try:
        end = _past_comments(text, json.JSONDecoder().raw_decode(text, start)[1])
    except (ValueError, RecursionError):  # longer than the head, or damaged
        return not _ROW_OF_NUMBERS.search(text)
    return text[end : end + 1] in ("", "{")


def _past_comments(text: str, position: int) -> int:
    found = _COMMENTS.match(text, position)
    return found.end() if found else position


def _documents(text: str) -> list[Any]:
    objects = text.count("{") + text.count("[")
    if objects > limits.MAX_JSON_OBJECTS or text.count(",") > limits.MAX_JSON_VALUES:
        raise InputError(
            f"over the limit for JSON of {limits.MAX_JSON_OBJECTS:,} objects and lists, or "
            f"{limits.MAX_JSON_VALUES:,} values. Split it, or save it as CSV."
        )
    documents, decoder, position = [], json.JSONDecoder(), 0
    try:
        while (position := _past_comments(text, position)) < len(text):
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
    except (ValueError, RecursionError) as error:
        is_comment = isinstance(error, json.JSONDecodeError) and text.startswith(
            ("//", "/*", "#"), error.pos
        )
        advice = "Remove the comment there." if is_comment else "Save it again."
        raise InputError(f"not valid JSON: {error!s:.100}. {advice}") from None
    return documents


def _read(file: CurveFile) -> Iterator[FileCurve]:
    documents = _documents(file.whole_text(limits.MAX_JSON, "100 MB for JSON"))
    tables = list(
        _Walk(file).tables(documents[0] if len(documents) == 1 else documents, "", _Around())
    )
    if not tables:
        raise InputError(
            "its JSON has no lists of voltage and current. If they have other keys, "
            "name them, as in --columns voltage=x,current=y."
        )
    return guess_curves(file, tables)


@dataclass(frozen=True)
class _Around:
    """What the objects around a run of points say of it."""

    notes: Notes = field(default_factory=dict)
    names: tuple[str, ...] = ()
    units: Notes = field(default_factory=dict)  # by key
    columns: Sequence[Any] = ()
    depth: int = 0

    def with_keys_of(self, node: dict[str, Any]) -> "_Around":
        own, units = _notes(node, "", depth=2), node.get("units")
        names = [str(v) for k, v in node.items() if _is_scalar(v) and _names_curve(k, v)]
        return _Around(
            _nearest(own, self.notes),
            tuple(dict.fromkeys([*self.names, *names]))[:_MOST_DEPTH],
            _nearest(units if isinstance(units, dict) else {}, self.units),
            node["columns"] if isinstance(node.get("columns"), list) else self.columns,
            self.depth,
        )

    def headings(self, keys: Iterable[Any]) -> list[str]:
        units = {str(k): self.units.get(str(k)) or self.notes.get(f"{k}_unit") for k in keys}
        return [f"{key} [{unit}]" if unit else key for key, unit in units.items()]


class _Walk:
    def __init__(self, file: CurveFile) -> None:
        self._file = file
        self._given = str(file.options.columns.get("voltage", "")).casefold()

    def tables(self, node: Any, key: str, around: _Around) -> Iterator[Table]:
        if around.depth > _MOST_DEPTH:
            return
        children: Iterable[tuple[str, Any]]
        if isinstance(node, dict):
            if all(map(_is_scalar, node.values())):
                return
            around = around.with_keys_of(node)
            points, children = self._columns(node, around), node.items()
        else:
            points, children = _pairs(node, key, around), ((key, child) for child in node)
            if records := self._records(node):
                # What is the same in every point is about the curve.
                same = {k: v for k, v in node[0].items() if all(p.get(k) == v for p in node)}
                keys = [k for k in records if k not in same]
                keys = keys if sum(map(self._is_reading, keys)) > 1 else records
                around = around.with_keys_of({k: v for k, v in same.items() if k not in keys})
                points = [around.headings(keys), *([item.get(k) for k in keys] for item in node)]
        if points:
            if len(around.notes) == _MOST_NOTES:
                self._file.note(f"only the {_MOST_NOTES} values nearest to the points are read.")
            notes = [note for note in around.notes.items() if not self._may_head_points(*note)]
            yield " ".join(around.names), [*notes, (), *points]
            return
        around = replace(around, depth=around.depth + 1)
        for inner, child in children:
            if child and not _is_scalar(child):
                yield from self.tables(child, inner, around)

    def _is_voltage(self, key: str) -> bool:
        return key.casefold() == self._given or read_heading(key).kind == "voltage"

    def _is_reading(self, key: str) -> bool:
        return self._is_voltage(key) or read_heading(key).kind == "current"

    def _may_head_points(self, key: str, value: Any) -> bool:
        return self._is_voltage(key) or (isinstance(value, str) and self._is_voltage(value))

    def _columns(self, node: dict[str, Any], around: _Around) -> list[Sequence[Any]]:
        """`{"voltage": [...], "current": [...]}`"""
        runs = dict(filter(None, (_run(key, value) for key, value in node.items())))
        length = next((len(run) for key, run in runs.items() if self._is_voltage(key)), 0)
        runs = {k: run for k, run in runs.items() if len(run) == length or self._is_reading(k)}
        if not length or len(runs) < 2:
            return []
        limits.refuse_sparse(max(map(len, runs.values())), runs.values())
        return [around.headings(runs), *zip_longest(*runs.values(), fillvalue="nan")]

    def _records(self, node: list[Any]) -> list[str]:
        """The keys of `[{"voltage": 0, "current": 8.2}, ...]`."""
        if len(node) < _FEWEST_POINTS or not all(isinstance(item, dict) for item in node):
            return []
        flat = len(node[0]) <= _MOST_NOTES and all(map(_is_scalar, node[0].values()))
        return list(node[0]) if flat and any(map(self._is_voltage, node[0])) else []


def _nearest(near: Notes, far: Notes) -> Notes:
    """The first of both, `near` before `far`."""
    if not near:
        return far
    others = ((key, value) for key, value in far.items() if key not in near)
    return dict(islice(chain(near.items(), others), _MOST_NOTES))


def _run(key: str, value: Any) -> tuple[str, list[Any]] | None:
    """A named run of values: a list, one beside its unit, or an object keyed 0, 1, 2..."""
    if isinstance(value, dict) and isinstance(value.get("unit"), str):
        key, value = f"{key} [{value['unit']}]", next(filter(_is_run, value.values()), None)
    elif isinstance(value, dict) and all(map(str.isdigit, value)):
        value = list(value.values())
    return (key, value) if _is_run(value) else None


def _pairs(node: list[Any], key: str, around: _Around) -> list[Sequence[Any]]:
    """`[[0, 8.2], ...]`, where the key does not say that it is something else."""
    named = around.depth == 0 or re.search("point|curve|data|iv|jv|trace|sweep", key, re.I)
    widths = (len(around.columns),) if around.columns else (2, 3)
    rows = all(isinstance(item, list) and len(item) in widths for item in node)
    if named and rows and len(node) >= _FEWEST_POINTS and all(map(_is_scalar, node[0])):
        return [around.headings(around.columns), *node]
    return []


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_run(value: Any) -> bool:
    return isinstance(value, list) and len(value) >= _FEWEST_POINTS and all(map(_is_scalar, value))


def _names_curve(key: str, value: Any) -> bool:
    return value not in (None, "") and (key == "direction" or read_heading(key).kind in _NAMING)


def _notes(node: dict[str, Any], parent: str, depth: int) -> Notes:
    """The single values of an object, and of the objects of settings within it."""
    if {"value", "unit"} <= node.keys() and _is_scalar(node["value"]):
        return {f"{parent} [{node['unit']}]": node["value"]}
    # A key says little by itself under a parent such as "area_cm2" or "nominal".
    outer = read_heading(parent := parent[:_LONGEST])
    prefix = parent if outer.rank > 1 or outer.kind in ("area", "temperature", "irradiance") else ""
    notes = {
        f"{prefix} {key[:_LONGEST]}".strip(): value[:_LONGEST] if isinstance(value, str) else value
        for key, value in node.items()
        if _is_scalar(value)
    }
    for key, child in node.items():
        if len(notes) >= _MOST_NOTES:
            break
        if depth and isinstance(child, dict) and not any(map(_is_run, child.values())):
            for name, value in _notes(child, key, depth - 1).items():
                notes.setdefault(name, value)
    return notes


FORMAT = CurveFormat("json", _recognises, _read)
