"""The small languages of the options: lists, variables and numbers."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from dpchisq._base import checks
from dpchisq._base.labels import Labels


def items(text: str, between: str = ",") -> list[str]:
    row = next(csv.reader([" ".join(text.splitlines())], delimiter=between, skipinitialspace=True))
    return [item.strip() for item in row]


def names(texts: Iterable[str] | None) -> list[str]:
    """Of an option that takes a list, and may be repeated."""
    return [name for text in texts or () for name in items(text)]


def name_and_list(text: str) -> tuple[str, str]:
    """Splits at the first equals sign that is outside quotation marks and brackets."""
    match = re.fullmatch(r'\s*"((?:[^"]|"")*)"\s*(?:=(.*))?', text, re.DOTALL)
    if match:
        return match[1].replace('""', '"'), (match[2] or "").strip()
    name = re.match(r"(?:\([^()]*\)|\[[^][]*\]|[^=])*", text)
    assert name is not None
    return name[0].strip(), text[name.end() + 1 :].strip()


def variables(texts: Iterable[tuple[str, str]]) -> dict[str, list[str] | None]:
    """From (role, text) pairs to each column's categories; None for a bare name."""
    declared: dict[str, list[str] | None] = {}
    for role, text in texts:
        name, listed = name_and_list(text)
        if name in declared:
            raise ValueError(f"the column {name!r} is named twice; name two different columns")
        categories = declared[name] = items(listed) if listed else None
        if "" in Labels([(name, categories or ())])[name]:
            raise ValueError(f"--{role} {text} has an empty category; see --missing for blanks")
    return declared


def number(flag: str, text: str) -> float:
    try:
        return checks.real(flag, Fraction(text) if "/" in text else float(text))
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"{flag} has {text!r}; write numbers such as 0.25 or 1/4") from None


def numbers(flag: str, text: str) -> Any:
    """A list, a matrix with semicolons between its rows, or a dict from LABEL=NUMBER items.

    Bars stand between the layers of a three-way table.
    """
    if "|" in text:
        return [numbers(flag, layer) for layer in text.split("|")]
    if "=" in text:
        pairs = [item.rpartition("=")[::2] for item in items(text)]
        labels = Labels([(flag, [label.strip() for label, _ in pairs])])[flag]
        return {label: number(flag, value) for label, (_, value) in zip(labels, pairs, strict=True)}
    rows = [[number(flag, item) for item in row.split(",")] for row in text.split(";")]
    return rows if len(rows) > 1 else rows[0]


def numbers_or_one(flag: str, text: str | None) -> Any:
    found = None if text is None else numbers(flag, text)
    return found[0] if isinstance(found, list) and len(found) == 1 else found


def fixed(texts: Iterable[str] | None) -> dict[tuple[str, ...], Any] | None:
    """Each margin with its totals. Quotation marks keep a name whole, even if it is "none"."""
    if not (listed := [text.strip() for text in texts or ()]):
        return None
    if listed == ["none"]:
        return {}
    margins: dict[tuple[str, ...], Any] = {}
    for text in listed:
        head, totals = name_and_list(text)
        axes = (head,) if text[:1] == '"' != head[:1] else tuple(items(head, ":"))
        if text == "none" or not axes or axes in margins:
            raise ValueError("write --fixed NAME once for each margin, or else --fixed none alone")
        margins[axes] = numbers_or_one("--fixed", totals or None)
    return margins


def scores(texts: Iterable[str] | None) -> dict[str, Any] | None:
    pairs = map(name_and_list, texts or ())
    return {name: numbers("--scores", listed) for name, listed in pairs} or None
