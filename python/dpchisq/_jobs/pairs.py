"""Which tables a survey makes."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from dpchisq._base.labels import Labels, Unordered
from dpchisq._base.messages import argument, named
from dpchisq._io.question import Question, option_name
from dpchisq._surveys.plan import Questionnaire


def _marked(declared: Mapping[Any, Any], kind: str, given: Iterable[Any]) -> list[Any]:
    names = [given] if isinstance(given, str) else list(given)
    if strangers := [name for name in names if name not in declared]:
        raise ValueError(f"{argument(kind)} names {strangers[0]!r}, which is not in the survey")
    return [name for name, x in declared.items() if name in names or getattr(x, kind, False)]


@dataclass(frozen=True)
class Plan:
    pairs: dict[Any, tuple[int, int]]  # The places of each table's variables, by its key.
    multiple: tuple[Any, ...]
    questionnaire: Questionnaire

    @classmethod
    def of(
        cls,
        declared: Mapping[Any, Any],
        against: int,
        ordered: Iterable[Any],
        multiple: Iterable[Any],
    ) -> Plan:
        """The first so many columns are the variables that the others are tested `against`."""
        several, ranked = (
            _marked(declared, "multiple", multiple),
            _marked(declared, "ordered", ordered),
        )
        names: list[Any] = []
        wording: dict[str, str] = {}
        for k, (name, listed) in enumerate(declared.items()):
            words = listed.wording if isinstance(listed, Question) else ""
            if name in several and (k < against or not listed or name in ranked):
                raise ValueError(
                    f"{name!r} is multi-select, so it must be a question with declared options and "
                    "no order"
                )
            if name in ranked and listed is None:
                raise ValueError(f"{name!r} is ordered, so declare its categories in their order")
            if name in ranked and isinstance(Labels([(name, listed)])[name], Unordered):
                raise ValueError(
                    f"a trend depends on the order of {name!r}, and none was given: its "
                    f"categories came as {reprlib.repr(list(listed))}. Declare them in "
                    f"their order, or {named('order')}"
                )
            own = (
                {option_name(name, x): option_name(words, x) for x in listed}
                if name in several
                else {name: words}
            )
            names += own
            wording |= {str(column): text for column, text in own.items() if words}
        if len({*map(str, names)}) < len(names):
            raise ValueError("an option of a multi-select question has the name of another column")
        pairs = {
            (names[j], names[i]) if against > 1 else names[j]: (i, j)
            for j in range(against, len(names))
            for i in range(against)
        }
        return cls(pairs, tuple(several), Questionnaire(wording, list(map(str, ranked))))
