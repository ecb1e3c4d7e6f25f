"""Reads a model formula in the notation of Wilkinson and Rogers (1973), as R's glm does.

Libraries for formulas evaluate their terms as Python, and a table needs only these few forms:

    a + b   a - b   a:b   a*b   a/b   (a + b + c)^2   .   1   0   `an axis`   factor(a)   score(a)
    I(score(a)^2)   b %in% a   y ~ a + b
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from dpchisq._base.messages import argument, named

_TOKEN = re.compile(r"\s*(`[^`]*`|\*\*|%in%|[-+*:^()~]|[\w.]+|\S)")
_MOST_LENGTH, _MOST_DEPTH, _MOST_TERMS = 5000, 50, 1000
_AS_FACTOR = ("factor", "as.factor", "C")


class Factor(NamedTuple):
    axis: int
    power: int = 0  # Of its scores. At 0 it has an effect for each category.


Term: TypeAlias = frozenset[Factor]
# The factors of a term, each with whether its first category is left out, as the baseline.
Coded: TypeAlias = dict[Factor, bool]


class Formula(NamedTuple):
    terms: list[Coded]  # The lowest orders first. The empty one is the intercept.
    response: int | None
    wrapped: dict[int, str]  # The function that an axis was written in, as in factor(a).
    intercept: bool = True  # False if a model of counts asked for none, which it cannot have.


class _Reader:
    def __init__(self, name: str, text: str, axes: Sequence[str]) -> None:
        self.name, self.text, self.axes = name, text, list(axes)
        self.tokens = [*_TOKEN.findall(text), ""][::-1]
        self.dotted = list(range(len(axes)))  # What a full stop stands for.
        self.factors: list[Factor] = []  # As they appear.
        self.wrapped: dict[int, str] = {}
        self.intercept, self.adding = True, True

    def error(self, why: str) -> ValueError:
        return ValueError(f"{argument(self.name)} is {self.text[:80]!r}: {why}")

    def takes(self, *tokens: str) -> bool:
        return self.tokens[-1] in tokens and self.tokens.pop() is not None

    def calls(self, *functions: str) -> bool:
        return self.tokens[-2:-1] == ["("] and self.takes(*functions) and self.takes("(")

    def expect(self, token: str) -> None:
        if not self.takes(token):
            raise self.error(f"expected {token or 'its end'}, and found {self.tokens[-1]!r}")

    def axis(self) -> int:
        word = self.tokens[-1].strip("`")
        if self.tokens[-2:-1] == ["("]:
            raise self.error(
                f"{word}(...) is not an axis, and a formula is not run as code. It knows "
                "factor(a), score(a) and I(score(a)^2); give other values as "
                f"{argument('scores')} or {argument('offset')}"
            )
        if word not in self.axes:
            raise self.error(
                f"{word!r} is not an axis; the axes are {self.axes}. Put a name with spaces in "
                "backticks"
            )
        self.tokens.pop()
        return self.axes.index(word)

    def enclosed(self) -> int:
        axis = self.axis()
        if self.takes(","):
            raise self.error(
                "a function here takes only an axis, as in factor(a); set its levels in the data, "
                f"or with {named('reorder')}"
            )
        self.expect(")")
        return axis

    def exponent(self) -> int:
        if not self.takes("^", "**"):
            return 1
        if not re.fullmatch(r"[1-9]\d?", order := self.tokens.pop()):
            raise self.error("a power must be a small whole number")
        return int(order)

    def crossed(self, left: list[Term], right: list[Term]) -> list[Term]:
        if not (left and right):
            raise self.error("the intercept, 1 or 0, can only be added or removed")
        if left == right and len(left) == 1 and any(x.power for x in left[0]):
            raise self.error(
                "a term crossed with itself is that term, and not its square; write I(score(a)^2)"
            )
        terms = list(dict.fromkeys(a | b for a in left for b in right))
        if len(terms) > _MOST_TERMS:
            raise self.error(f"it has over {_MOST_TERMS:,} terms")
        return terms

    def removed(self, depth: int) -> list[Term]:
        self.adding = not self.adding
        terms = self.product(depth)
        self.adding = not self.adding
        return terms

    def sum(self, depth: int) -> list[Term]:
        terms = [] if self.tokens[-1] in ("+", "-") else self.product(depth)
        while self.tokens[-1] in ("+", "-"):
            if self.takes("-"):
                gone = self.removed(depth)
                terms = [x for x in terms if x not in gone]
            elif self.takes("+") and self.tokens[-2:] != ["1", "-"]:
                terms = terms + self.product(depth)
        return list(dict.fromkeys(terms))

    def product(self, depth: int) -> list[Term]:
        terms = self.nested(depth)
        while (sign := self.tokens[-1]) in ("*", "/"):
            self.tokens.pop()
            other = self.nested(depth)
            outer = terms if sign == "*" or not terms else [Term().union(*terms)]
            terms = [*dict.fromkeys(terms + other * (sign == "*") + self.crossed(outer, other))]
        return terms

    def nested(self, depth: int) -> list[Term]:
        terms = self.interaction(depth)
        while self.takes("%in%"):
            outer = self.interaction(depth)
            terms = self.crossed(terms, outer and [Term().union(*outer)])
        return terms

    def interaction(self, depth: int) -> list[Term]:
        terms = self.power(depth)
        while self.takes(":"):
            terms = self.crossed(terms, self.power(depth))
        return terms

    def power(self, depth: int) -> list[Term]:
        terms = base = self.atom(depth)
        for _ in range(min(self.exponent(), len(base) + 1) - 1):
            terms = self.crossed(base, terms)
        return terms

    def atom(self, depth: int) -> list[Term]:
        if depth > _MOST_DEPTH:
            raise self.error("its brackets are too deep")
        if self.takes("("):
            terms = self.sum(depth + 1)
            self.expect(")")
            return terms
        if self.tokens[-1] in ("0", "1"):
            self.intercept = (self.tokens.pop() == "1") == self.adding
            return []
        factors = list(map(Factor, self.dotted)) if self.takes(".") else [self.factor()]
        self.factors += factors
        return [Term([x]) for x in factors]

    def factor(self) -> Factor:
        if self.calls("I"):
            if self.calls("score"):
                factor = Factor(self.enclosed(), self.exponent())
                if self.takes(")"):
                    return factor
            raise self.error(
                f"I() holds only a power of a score, as in I(score(a)^2); give other values as "
                f"{argument('scores')}"
            )
        if self.calls("score"):
            return Factor(self.enclosed(), 1)
        function = self.tokens[-1]
        if not self.calls(*_AS_FACTOR):
            return Factor(self.axis())
        self.wrapped[axis := self.enclosed()] = function
        return Factor(axis)


def _coded(terms: list[Term], order: list[Factor], *, intercept: bool) -> list[Coded]:
    """A factor has a baseline where an earlier term holds the rest of its own (Chambers and Hastie
    1992). Without an intercept, the first factor has none.
    """
    coded = [
        {
            x: len(term) == 1 or any(term - {x} <= earlier for earlier in terms[:k])
            for x in sorted(term, key=order.index)
        }
        for k, term in enumerate(terms)
    ]
    if intercept:
        return [{}, *coded]
    for own, first in [(term, x) for term in coded for x in term if not x.power][:1]:
        own[first] = False
    return coded


def parse(name: str, text: str, axes: Sequence[str]) -> Formula:
    """With a response, the other axes are free, and each term is crossed with the response."""
    reader, response = _Reader(name, text[:_MOST_LENGTH], axes), None
    if len(text) > _MOST_LENGTH:
        raise reader.error(f"it has over {_MOST_LENGTH:,} characters")
    if "~" in reader.tokens[:-1]:
        response = reader.enclosed() if reader.calls(*_AS_FACTOR) else reader.axis()
        reader.dotted.remove(response)
        reader.expect("~")
    else:
        reader.takes("~")
    terms = sorted(reader.sum(0), key=len)
    reader.expect("")
    if any(x.axis == response for term in terms for x in term):
        raise reader.error("the response is among its own terms")
    if response is not None:
        return Formula(
            _coded(terms, reader.factors, intercept=reader.intercept), response, reader.wrapped
        )
    # The total is always fitted, which changes nothing where a factor stands in for the intercept.
    plain = [x for x in terms if not any(factor.power for factor in x)]
    if not (reader.intercept or (plain and (plain == terms or len(plain[0]) == 1))):
        raise reader.error("a model of counts fits their total, so it needs its intercept")
    return Formula(
        _coded(terms, reader.factors, intercept=True)[1:], None, reader.wrapped, reader.intercept
    )
