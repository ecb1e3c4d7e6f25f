"""Values as files spell them: categories, marks of missing values, and counts."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from dpchisq._base import checks
from dpchisq._base.spelling import loose, tidy
from dpchisq._io.tally import MISSING, Axis, as_written, whole_count
from dpchisq._screening.totals import names_a_total

# Undeclared, these mark a missing value. "None" is too common an answer to be among them.
MISSING_MARKS = {"na", "n/a", "#n/a", "<na>", "nan", "null", "."}
# Excel's errors, as it writes them to CSV.
MISSING_MARKS |= {"#div/0!", "#name?", "#null!", "#num!", "#ref!", "#value!"}
_MOST_DISCOVERED = 10_000
_COUNT = re.compile(
    r"(?P<whole>[1-9]\d{0,2}(?P<mark>[,. '\u2019])(?:\d{2,3}(?P=mark))*\d{3})"
    r"(?:(?!(?P=mark))[.,]0+)?"
)


def meaning(value: object) -> str:
    """Also with 10% as 0.1, and a timestamp at midnight as its date."""
    text = re.sub(r"^(\d{4}-\d\d-\d\d)[ t]00:00(:00(\.0+)?)?z?$", r"\1", loose(value))
    if number := re.fullmatch(r"(-?\d*[.,]?\d+) ?%|(-?\d*\.\d+)", text):
        share = float(number[2]) if number[2] else float(number[1].replace(",", ".")) / 100
        return f"{as_written(share):.15g}"
    return text


def natural(label: object) -> list[Any]:
    """Sorts b2 before b10."""
    parts = re.split(r"(\d+)", loose(label))
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]


class FileAxis(Axis):
    """A variable of a file. With `categories` None they are read from it, and sorted."""

    def __init__(
        self,
        name: str,
        categories: Sequence[str] | None,
        *,
        missing: str,
        counted: bool,
        note: Callable[[str], None],
        names_tables: bool = False,
        complete: bool = False,
    ) -> None:
        super().__init__(name, categories or [], declared=categories is not None, complete=complete)
        self._most = checks.MAX_CELLS if names_tables else _MOST_DISCOVERED
        self.sorted = categories is None
        self._missing, self._counted, self._note = missing, counted, note
        self._similar: dict[str, list[int]] = {}
        for i, label in enumerate(self.categories):
            self._similar.setdefault(loose(label), []).append(i)

    def position(self, value: Any) -> int:
        text = str(value)
        if text not in self.positions:
            self.positions[text] = self._find(str(as_written(value)))
        return self.positions[text]

    def _find(self, text: str) -> int:
        if (
            len(text) > 3 and text[:2] + text[-1] == ' ""'
        ):  # A space came before its quotation mark.
            text = text[2:-1]
        key = loose(text)
        similar = self._similar.get(key, [])
        same = [i for i in similar if tidy(self.categories[i]) == tidy(text)]
        if not key:
            return MISSING
        if len(same) == 1 or (len(similar) == 1 and self.declared):
            return (same or similar)[0]
        if similar:
            spellings = ", ".join(repr(self.categories[i]) for i in similar)
            raise ValueError(
                f"column {self.name!r} has {text!r}, which differs from {spellings} only in letter "
                "case or number format; declare the categories so that it matches exactly one"
            )
        if not self.declared:
            return self._discover(tidy(text), key)
        meant = [i for i, label in enumerate(self.categories) if meaning(label) == meaning(text)]
        if len(meant) == 1:
            return meant[0]
        if key not in MISSING_MARKS:
            raise self.undeclared(text)
        self._note(f"{text!r} in column {self.name!r} is not declared, so it is read as missing")
        return MISSING

    def _discover(self, label: str, key: str) -> int:
        doubts = {
            "a repeat of the header": key == loose(self.name),
            "a row of totals": self._counted and names_a_total(key),
            "a missing value": self._missing != "error" and key in MISSING_MARKS,
        }
        for doubt, applies in doubts.items():
            if applies:
                raise ValueError(
                    f"{label!r} in column {self.name!r} may be a category or {doubt}; declare the "
                    "categories"
                )
        if len(self.categories) == self._most:
            raise ValueError(
                f"column {self.name!r} has over {self._most:,} different values, the limit "
                "for --categories-are-public; is it an identifier?"
            )
        self._similar[key] = [len(self.categories)]
        self.categories.append(label)
        return len(self.categories) - 1

    def order(self) -> list[int]:
        order = super().order()
        return sorted(order, key=lambda i: natural(self.categories[i])) if self.sorted else order


def number_parser(
    name: str, values: Sequence[Any], thousands: str | None, delimiter: str | None
) -> Callable[[str], float | str]:
    """Reads the numbers in `values`, and leaves other text as it is.

    Without `thousands`, the delimiter says which mark is usual.
    """
    if thousands is None:
        thousands = "." if delimiter == ";" else ","
        if thousands == "." and all(str(value).strip().endswith(".000") for value in values):
            thousands = ""  # Just as likely three decimals.
        stated = False
    else:
        stated = True

    def parse(value: str) -> float | str:
        text = " ".join(value.split())
        grouped = _COUNT.fullmatch(text)
        if grouped and re.fullmatch(r"\d+[.,]\d{3}", text) and grouped["mark"] != thousands:
            if not stated:
                raise ValueError(
                    f"column {name!r} has the count {value!r}, where {grouped['mark']!r} may mark "
                    "thousands or decimals; say which marks thousands with --thousands"
                )
        elif grouped:
            text = grouped["whole"].replace(grouped["mark"], "")
        try:
            return float(text.replace(",", ".")) if text else math.nan
        except ValueError:
            return value

    return parse


def count_parser(
    name: str, values: Sequence[Any], thousands: str | None, delimiter: str | None
) -> Callable[[Any], float]:
    """Reads the true counts in `values`. An empty one is NaN."""
    number = number_parser(name, values, thousands, delimiter)

    def parse(value: Any) -> float:
        read = number(value) if isinstance(value, str) else value
        return math.nan if read != read else whole_count(name, read)

    return parse
