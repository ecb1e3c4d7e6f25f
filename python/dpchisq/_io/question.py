"""A question of a survey, and the yes/no questions that a multi-select one stands for."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpchisq._base import checks
from dpchisq._base.messages import setting
from dpchisq._base.spelling import closest, loose, tidy
from dpchisq._io.request import Request
from dpchisq._io.spelling import MISSING_MARKS
from dpchisq._io.tally import MISSING, Axis, Column, UndeclaredError, incomplete

_BLANKS = {"", *MISSING_MARKS}
_YES, _NO = 0, 1


class Question(list[Any]):
    """A column's categories, with what else a survey should know of it. It is a list.

    Parameters
    ----------
    categories : list
    wording : str
        The question as it was asked, for the output.
    ordered : bool
        Whether the categories are in order, so that the test of trend applies.
    multiple : bool
        Whether a person may choose several. Each category then becomes a yes/no question.
    blank_is_none : bool
        Whether a blank answer to a multi-select question chooses none. Otherwise it is missing.
    other : category, optional
        The one that takes write-in answers, which are otherwise an error.
    group : str
        The groups of a form that hold it, as in ``"home/members"``. An export may put them before
        the name of its column.
    complete : bool
        Whether everybody has an answer. It then gets no ``"(missing)"`` category, and a missing
        value is an error.

    Examples
    --------
    >>> dpchisq.Question(["low", "mid", "high"], wording="How is your mood?", ordered=True)
    ['low', 'mid', 'high']
    """

    def __init__(
        self,
        categories: Iterable[Any],
        *,
        wording: str = "",
        ordered: bool = False,
        multiple: bool = False,
        blank_is_none: bool = False,
        other: Any = None,
        group: str = "",
        complete: bool = False,
    ) -> None:
        if isinstance(categories, str | set | frozenset) or not isinstance(wording, str):
            raise TypeError("a Question takes a list of categories, and its wording as text")
        super().__init__(categories)
        self.wording = " ".join(wording.split())
        self.ordered = checks.flag("ordered", ordered)
        self.multiple = checks.flag("multiple", multiple)
        self.blank_is_none = checks.flag("blank_is_none", blank_is_none)
        self.complete = checks.flag("complete", complete)
        self.other, self.group = other, str(group)
        if other is not None and len(closest(other, self)) != 1:
            raise ValueError(f"the category for other answers, {other!r}, must be one of {self}")
        if ordered and multiple:
            raise ValueError("a multi-select question has no order; give one or the other")


def details(categories: object) -> dict[str, Any]:
    """The keywords of a `Question`. A plain list has none."""
    return dict(vars(categories)) if isinstance(categories, Question) else {}


def amended(categories: Iterable[Any], **changes: Any) -> Question:
    return Question(categories, **details(categories) | changes)


def option_name(question: object, option: object) -> str:
    return f"{question}: {option}"


def exported_names(declared: Mapping[Any, Any]) -> dict[str, Any]:
    """From each name that KoboToolbox, ODK or R gives to a column in a group, to its own."""
    return {
        f"{x.group}/{name}".replace("/", mark): name
        for name, x in declared.items()
        if isinstance(x, Question) and x.group
        for mark in "/-:."
    }


def ungrouped(header: Sequence[Any], declared: Mapping[Any, Any]) -> list[Any]:
    own = {loose(long): name for long, name in exported_names(declared).items()}
    return [own.get(loose(cell), cell) for cell in header] if own else list(header)


class Option(Axis):
    """One option of a multi-select question."""

    def __init__(self, question: Axis, option: object, blank_is_none: bool) -> None:
        super().__init__(
            option_name(question.name, option), ["yes", "no"], can_be_missing=not blank_is_none,
            complete=question.complete and not blank_is_none,
        )  # fmt: skip
        self._question = question.name

    def check_complete(self, places: NDArray[Any], missing: str) -> None:
        if self.complete and (places == MISSING).any():
            raise incomplete(self._question)
        if self.can_be_missing and missing == "error" and (places == MISSING).any():
            raise ValueError(
                f"column {self._question!r} has blank answers. If a blank chooses none of its "
                f"options, pass {setting('blank_is_none')}; if it was skipped, pass "
                f"{setting('missing', 'category')} or {setting('missing', 'drop')}"
            )


class _Answers:
    """Reads one column."""

    def __init__(self, axis: Axis, listed: object, several: bool) -> None:
        self._axis, self._several, about = axis, several, details(listed)
        options, other = axis.categories, about.get("other")
        self._other = None if other is None else closest(other, options)[0]
        self._option = functools.cache(
            lambda text: found[0] if len(found := closest(text, options)) == 1 else None
        )
        none = about.get("blank_is_none", False)
        self.axes: list[Axis] = [Option(axis, x, none) for x in options if several] or [axis]

    @functools.cached_property
    def _piece(self) -> re.Pattern[str]:
        """The longest option that fits, since one may hold a separator; or else a word."""
        options = sorted(filter(None, map(tidy, self._axis.categories)), key=len, reverse=True)
        spelled = [re.escape(x) for x in options if re.search("[,;| ]", x)]
        return re.compile(f"(?:{'|'.join([*spelled, '[^,;| ]+'])})(?![^,;| ])", re.IGNORECASE)

    def _chosen(self, answer: Any) -> set[Any]:
        text = " ".join(unicodedata.normalize("NFC", str(answer)).split())
        found = set(map(self._option, self._piece.findall(text)))
        if None not in found:
            return found
        if text.lower() in _BLANKS:
            return set()
        # A write-in runs from one comma, semicolon or bar to the next, whatever words it has.
        parts: list[set[int | None]] = []
        end = 0
        for piece in self._piece.finditer(text):
            if self._other is None and self._option(piece[0]) is None:
                raise self._axis.undeclared(text[piece.start() :])
            if not parts or text[end : piece.start()].strip():
                parts.append(set())
            parts[-1].add(self._option(piece[0]))
            end = piece.end()
        return {self._other}.union(*(part for part in parts if None not in part))

    def _position(self, answer: Any) -> int | None:
        try:
            return self._axis.position(answer)
        except UndeclaredError:
            if loose(answer) in _BLANKS:
                return MISSING
            return self._other if (own := self._option(str(answer))) is None else own

    def places(self, column: Column) -> list[NDArray[Any]]:
        if not self._several:
            if self._other is None:
                return [self._axis.places(column)]
            return [column.convert(self._position, MISSING)]
        table = np.full((len(column.values) + 1, len(self.axes)), _NO, np.int8)
        for row, chosen in zip(table, [*map(self._chosen, column.values), set()], strict=True):
            row[list(chosen) or ...] = _YES if chosen else MISSING
        return [option.take(column.codes) for option in table.T]


class Selections:
    """Spreads each multi-select column into one for each option, and places write-in answers."""

    def __init__(self, axes: Sequence[Axis], request: Request) -> None:
        names = set(map(str, request.options.multiple))
        self._columns = [
            _Answers(axis, listed, str(axis.name) in names)
            for axis, listed in zip(axes, request.declared.values(), strict=True)
        ]
        self.axes = [axis for answers in self._columns for axis in answers.axes]

    def places(self, columns: Sequence[Column]) -> list[NDArray[Any]]:
        pairs = zip(self._columns, columns, strict=False)
        return [own for answers, column in pairs for own in answers.places(column)]

    def settled(self, places: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
        """With the blanks that choose none. Until a person's row is chosen, they are missing."""
        return [
            own if axis.can_be_missing or axis.complete else np.where(own == MISSING, _NO, own)
            for axis, own in zip(self.axes, places, strict=True)
        ]
