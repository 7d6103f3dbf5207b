"""How values show in a notebook or at a prompt. Users' text stays text in both."""

from collections.abc import Iterable, Sequence
from html import escape

from tracer.quantities import printable

_LONGEST = 60  # characters of a name in a repr


def brief(text: object) -> str:
    """A name, cut short, with its control characters spelt out."""
    shown = printable(str(text)[: _LONGEST + 1])
    return shown if len(shown) <= _LONGEST else f"{shown[: _LONGEST - 1]}…"


def summary(kind: str, *parts: object) -> str:
    """A repr of one line, from those parts that are known."""
    return f"<{kind}: {', '.join(str(part) for part in parts if part)}>"


def html(
    title: str,
    head: Sequence[str],
    rows: Iterable[Sequence[object]],
    remarks: Iterable[object] = (),
) -> str:
    """A title, a table whose first column names its rows, and any remarks."""

    def line(tag: str, cells: Sequence[object]) -> str:
        name, *values = map(_text, cells)
        rest = "".join(f"<{tag}>{value}</{tag}>" for value in values)
        return f'<tr><{tag} style="text-align: left">{name}</{tag}>{rest}</tr>'

    body = "".join(line("td", row) for row in rows)
    table = body and f"<table><thead>{line('th', head)}</thead><tbody>{body}</tbody></table>"
    below = "".join(f"<p>{_text(remark)}</p>" for remark in remarks if remark)
    # The classes keep MathJax off a name with dollar signs in it.
    opening = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}<p><b>{_text(title)}</b></p>{table}{below}</div>"


def _text(value: object) -> str:
    return escape(printable(value))
