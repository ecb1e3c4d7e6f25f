"""A result in words, as text or as HTML."""

from __future__ import annotations

import html
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._base.labels import Labels, printable
from dpchisq._presentation.summary import Cells, Effect

MOST_ROWS = 12
_GUARANTEES = ("privacy", "terms")
Rows: TypeAlias = list[tuple[str, ...]]


def cell_names(cells: Cells, chosen: list[int]) -> list[str]:
    return [
        ", ".join(printable(axis[i]) for axis, i in zip(cells.labels.values(), index, strict=True))
        for index in zip(*np.unravel_index(chosen, cells.observed.shape), strict=True)
    ]


def some(names: Sequence[str], most: int = 5) -> str:
    """A list that stays short."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" + "s" * (number != 1)


def sizes_text(sizes: Floats) -> str:
    if len(sizes) > MOST_ROWS:
        total = "unknown" if np.isnan(sizes).any() else f"{sizes.sum():.0f}"
        return f"{total} in {len(sizes):,} groups"
    return " + ".join("unknown" if np.isnan(n) else f"{n:.0f}" for n in sizes)


def effect_text(effect: Effect) -> str:
    value = "is undefined" if np.isnan(effect.estimate) else f"= {effect.estimate:.4g}"
    return (
        f"{effect.name} {value}, {100 * effect.level:g}% interval "
        f"{effect.low:.4g} to {effect.high:.4g}"
    )


def short_pvalue(value: float, is_bound: bool) -> str:
    return "<= " * bool(is_bound and value < 1) + f"{value:.3g}"


def batch_rows(tables: Labels, x: Mapping[str, Any]) -> tuple[Rows, str]:
    """The smallest p-values, and a caption. `x` has the columns of the result's frame."""
    ((heading, names),) = tables.items()
    chosen = np.lexsort((-x["statistic"], x["pvalue"]))[:MOST_ROWS]
    rows = [
        (
            printable(names[i]) + " (in doubt)" * bool(x["in_doubt"][i]),
            f"{x['statistic'][i]:.5g}",
            *(
                short_pvalue(x[f"pvalue{k}"][i], x["pvalue_is_bound"][i])
                for k in ("", "_holm", "_bh")
            ),
        )
        for i in chosen
    ]
    caption = f"the {len(chosen)} smallest p-values of {len(names):,}" * (len(chosen) < len(names))
    return [(printable(heading), "statistic", "p-value", "Holm", "BH"), *rows], caption


def cell_rows(cells: Cells, alpha: float) -> tuple[Rows, str]:
    """The table of cells, and a caption."""
    chosen = cells.telling(MOST_ROWS)
    marked = set() if cells.marked is None else set(np.flatnonzero(cells.marked).tolist())
    observed, expected, residuals = cells.observed.flat, cells.expected.flat, cells.residuals.flat
    places = max(4 - math.ceil(math.log10(cells.expected.max())), 0) if cells.weighted else 1
    rows: Rows = [
        (
            name,
            "suppressed" if np.isnan(observed[i]) else f"{observed[i]:.{places}f}",
            f"{expected[i]:.{places}f}",
            f"{residuals[i]:+.2f}" + (" *" if i in marked else "  " * bool(marked)),
        )
        for name, i in zip(cell_names(cells, chosen), chosen, strict=True)
    ]
    total = cells.observed.size
    remarks = [f"the {len(chosen)} largest residuals of {total:,}"] * (len(chosen) < total)
    remarks += [f"* significant at alpha = {alpha:g}, adjusted for the number of cells"] * bool(
        marked
    )
    count = (
        "observed"
        if cells.noise_sd is None
        else "weighted total"
        if cells.weighted
        else "noisy count"
    )
    heading = "cell", count, "expected", "residual" + "  " * bool(marked)
    return [heading, *rows], "; ".join(remarks)


class Page(NamedTuple):
    """What is printed: named facts, a table whose first row is its heading, and named notes."""

    title: str
    facts: list[tuple[str, str]]
    rows: Rows
    caption: str
    notes: Sequence[tuple[str, str]] = ()


class Printed(ABC):
    """Shows its page as text, and in a notebook as HTML."""

    @abstractmethod
    def _page(self) -> Page: ...

    def __repr__(self) -> str:
        return as_text(self._page())

    def _repr_html_(self) -> str:
        return as_html(self._page())


def _named(name: str, text: str) -> str:
    return f"{name + ':' if name else '':<10}{text}"


def as_text(shown: Page) -> str:
    title, facts, rows, caption, notes = shown
    lines = ["", f"\t{title}", ""]
    lines += as_notes(facts)
    if rows:
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines.append("")
        lines += [
            "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]).rstrip()
            for row in rows
        ]
    if caption:
        lines.append(f"({caption})")
    return "\n".join([*lines, *(["", *as_notes(notes)] if notes else []), ""])


def as_notes(notes: Sequence[tuple[str, str]]) -> list[str]:
    """Each clause of a guarantee gets a line of its own."""
    each = ((name, note.split("; ") if name in _GUARANTEES else [note]) for name, note in notes)
    return [_named("" if k else name, x) for name, lines in each for k, x in enumerate(lines)]


def as_html(shown: Page) -> str:
    def table(rows: Rows, caption: str, style: str) -> str:
        body = "".join(
            f"<tr><th>{html.escape(name)}</th>"
            + "".join(f"<td{style}>{html.escape(text)}</td>" for text in texts)
            + "</tr>"
            for name, *texts in rows
        )
        return f"<table><caption>{html.escape(caption)}</caption>{body}</table>" if rows else ""

    left = ' style="text-align:left"'
    facts, notes = table(list(shown.facts), shown.title, left), table(list(shown.notes), "", left)
    # The classes tell MathJax to leave dollar signs in labels alone.
    cells = table(shown.rows, shown.caption, "")
    return f'<div class="tex2jax_ignore mathjax_ignore">{facts}{cells}{notes}</div>'


def rounded_up(privacy: str) -> str:
    """A guarantee in three digits, and never stronger than it is. Scales are only described."""
    import decimal

    upward = decimal.Context(prec=3, rounding=decimal.ROUND_CEILING)

    def shortened(found: re.Match[str]) -> str:
        number = found[2] if "scale" in found[1] else upward.create_decimal(found[2])
        return f"{found[1]}{float(number):.3g}"

    return re.sub(
        r"((?:epsilon|delta|rho) = |scale )(\d+(?:\.\d+)?(?:e[+-]?\d+)?)", shortened, privacy
    )
