"""The parts of an HTML page that needs no other file. Every text that comes in is escaped."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from dpchisq._presentation.canvas import BLUE, PALE, RED

# On a phone, a table of the class "stacked" becomes a list, and each cell names its own column.
# Bars have a greatest width, so that a column with a long heading keeps the scale of the others.
_STYLE = f"""
html {{print-color-adjust: exact; -webkit-print-color-adjust: exact}}
body {{font: 16px/1.5 system-ui, sans-serif; color: #1b1f23; background: white; max-width: 56em;
  margin: 2em auto; padding: 0 1em; overflow-wrap: break-word}}
h1 {{font-size: 1.7em; line-height: 1.2}}
h2 {{font-size: 1.3em; margin: 2em 0 0.5em; border-bottom: 2px solid {PALE}}}
h3 {{font-size: 1.08em; line-height: 1.35; margin: 0.1em 0}}
h2, h3 {{break-after: avoid}}
p {{margin: 0.6em 0}}
section {{margin: 2.2em 0; break-inside: avoid}}
.lead {{font-size: 1.15em; font-weight: 600}}
.note, small {{font-size: 0.85em; font-weight: 400; color: #515b65}}
.kicker {{font-size: 0.85em; font-weight: 600; color: {BLUE}; margin: 0; break-after: avoid}}
.warning {{border-left: 4px solid {RED}; padding-left: 0.7em}}
table {{border-collapse: collapse; width: 100%; margin: 0.7em 0; font-size: 0.93em;
  line-height: 1.3; font-variant-numeric: tabular-nums}}
th, td {{padding: 0.45em 0.6em; text-align: left; vertical-align: top}}
thead th {{border-bottom: 2px solid; vertical-align: bottom; font-size: 0.93em}}
tbody th {{font-weight: 400}}
tbody tr {{border-bottom: 1px solid #dde2e6; break-inside: avoid}}
td small {{white-space: nowrap}}
.crossed td {{width: calc(1% * var(--share))}}
.crossed .bar {{max-width: calc(0.42em * var(--share))}}
.listed thead th:not(:last-child) {{white-space: nowrap}}
.listed td:first-child {{width: 40%; overflow-wrap: anywhere}}
.listed td:last-child {{white-space: nowrap}}
td.marked, tr.marked {{background: #fdf0e6}}
td.marked {{font-weight: 700}}
.bar {{display: block; position: relative; height: 8px; margin-top: 3px; background: #eef1f4}}
.bar span {{position: absolute; left: 0; height: 8px; background: #8fc1e0}}
.bar span + span {{top: 3px; height: 2px; background: #1b1f23}}
@media screen and (max-width: 44em) {{
  body {{margin: 1em auto}}
  h1 {{font-size: 1.4em}}
  .crossed {{table-layout: fixed}}
  .crossed td {{width: auto}}
  .crossed .bar {{max-width: none}}
  .stacked thead {{display: none}}
  .stacked, .stacked tbody, .stacked tr, .stacked th {{display: block}}
  .stacked tr {{padding: 0.4em 0}}
  .stacked tr > :first-child {{width: auto; display: block; font-weight: 600; padding: 0.2em 0.4em}}
  .stacked td[data-column] {{display: grid; grid-template-columns: 42% 1fr; gap: 0.6em;
    padding: 0.2em 0.4em; white-space: normal}}
  .stacked td[data-column]::before {{content: attr(data-column); color: #515b65; font-size: 0.9em}}
  .listed tr {{display: grid; grid-template-columns: repeat(3, 1fr)}}
  .listed td:first-child, .listed td:last-child {{grid-column: 1 / -1}}
  .listed td[data-column]:not(:last-child) {{display: block}}
}}
@media print {{body {{font-size: 9.5pt; margin: 0; max-width: none}} section {{margin: 1.5em 0}}}}
"""
# How many columns of numbers fit across a sheet of paper, and across a phone.
_ON_PAPER, _ON_A_PHONE = 6, 2


class Cell(NamedTuple):
    text: str
    aside: str = ""  # In small print.
    bar: tuple[float, float, float] | None = None  # A value and its interval, from 0 to 1.
    marked: bool = False


def element(tag: str, text: str, kind: str = "") -> str:
    return f"<{tag}{_of_class(kind)}>{escape(text)}</{tag}>"


def section(parts: Iterable[str]) -> str:
    """Its parts are HTML already. They are printed on one sheet if they fit."""
    return "\n".join(["<section>", *parts, "</section>"])


def _of_class(kind: str) -> str:
    return f' class="{kind}"' * bool(kind)


def _bar(value: float, low: float, high: float) -> str:
    return (
        f'<span class="bar" aria-hidden="true"><span style="width:{value:.1%}"></span>'
        f'<span style="left:{low:.1%};width:{high - low:.1%}"></span></span>'
    )


def _cell(cell: Cell, column: str) -> str:
    aside = f" {element('small', cell.aside)}" if cell.aside else ""
    bar = _bar(*cell.bar) if cell.bar else ""
    start = f'<td data-column="{escape(column)}"{_of_class("marked" * cell.marked)}>'
    return f"{start}<div>{escape(cell.text)}{aside}{bar}</div></td>"


def _table(kind: str, heading: Sequence[str], rows: Iterable[str]) -> str:
    share = 76 // (len(heading) - 1)  # Of the width, in percent, for each column of numbers.
    top = "".join(f'<th scope="col">{escape(x)}</th>' for x in heading)
    start = f'<table class="{kind}" style="--share:{share}"><thead><tr>{top}</tr></thead><tbody>'
    return "\n".join([start, *rows, "</tbody></table>"])


def listed(heading: Sequence[str], rows: Iterable[tuple[str, Sequence[Cell], bool]]) -> str:
    """A table of records. Each has a name, its cells, and whether it stands out."""
    lines = (
        f"<tr{_of_class('marked' * marked)}>{element('td', name)}"
        f"{''.join(map(_cell, cells, heading[1:]))}</tr>"
        for name, cells, marked in rows
    )
    return _table("listed stacked", heading, lines)


def crossed(corner: str, side: Sequence[str], columns: Sequence[tuple[str, Sequence[Cell]]]) -> str:
    """A two-way table, from its named columns. A wide one is cut into parts of like width."""
    width = math.ceil(len(columns) / math.ceil(len(columns) / _ON_PAPER))
    kind = "crossed" + " stacked" * (width > _ON_A_PHONE)
    tables = []
    for start in range(0, len(columns), width):
        part = columns[start : start + width]
        lines = (
            f'<tr><th scope="row">{escape(name)}</th>'
            f"{''.join(_cell(cells[k], top) for top, cells in part)}</tr>"
            for k, name in enumerate(side)
        )
        tables.append(_table(kind, [corner, *(top for top, _ in part)], lines))
    return "\n".join(tables)


def document(title: str, parts: Iterable[str]) -> str:
    """The whole page. Its parts are HTML already."""
    head = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        """content="default-src 'none'; style-src 'unsafe-inline'">""",
        f"{element('title', title)}<style>{_STYLE}</style></head><body>",
    ]
    return "\n".join([*head, element("h1", title), *parts, "</body></html>\n"])
