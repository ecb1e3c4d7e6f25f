"""The totals and subtotals along one axis of a published table, at every depth.

A total is a line that equals the sum of some others within the noise. Those others are the lines
that its label contains, as "0 to 14" does "5 to 9", or else a run of lines before it or after
it. Any line might equal such a run by chance, so that takes the evidence of noisy_totals.py,
unless the name says "total" or the lines would otherwise add up to more than their grand total.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._base.messages import argument, setting
from dpchisq._screening.blur import Blur
from dpchisq._screening.noisy_totals import (
    AT_AN_END,
    MOST_CELLS,
    OF_ANY_SHARE,
    SUBTOTAL,
    NoisyTotal,
    evidence_of,
    grand_total,
    hides_large_counts,
    hints_at_a_total,
    total_beside_hidden,
)
from dpchisq._screening.totals import names_a_total

_NEVER, _ANY = -math.inf, -1e300
_MOST_RANGES = 2000  # A longer axis is one of places or codes.
_DEEPEST = 8  # Levels of totals under a grand total.
_NEARLY = 0.002  # A national total may take in a few people who live in no region.
_MISFIT = 1e-5  # How often noise may hide a real total.
# Such a line is a total even where some of its parts are not in the file.
_SURELY = re.compile(
    r"(?i)(grand )?total ?[-:,(].*|_T|all (ages|persons|people|categories\b.*)|both sexes"
)
_SCALE = re.compile(r"(?i)all\b.*|total")
# Eurostat lists its unions among their members, which are no run of lines.
_UNION = re.compile(r"E(U|A|EA)\d*(_\d{4})?|EFTA|(European (Union|Economic Area)|Euro area)\b.*")
_MEMBERS = {"DE", "FR", "IT", "Germany", "France", "Italy"}
_NUMBER = r"(\d[\d,]*)"
_SPANS: dict[str, Callable[..., tuple[float, float]]] = {
    rf"\D*{_NUMBER}\D* (?:under|less than|unter) \D?{_NUMBER}\D*": lambda a, b: (a, b - 1),
    rf"\D*?{_NUMBER}\D*?(?:-|\N{{EN DASH}}| to | bis )\D*{_NUMBER}\D*": lambda a, b: (a, b),
    rf"(?:.*\b(?:under|less than|unter)|<|y_lt) ?\D?{_NUMBER}\D*": lambda a: (0, a - 1),
    rf"\D*{_NUMBER}\D*(?:\+|over|older|more|above|mehr|älter)\D*": lambda a: (a, math.inf),
    rf"y_ge{_NUMBER}": lambda a: (a, math.inf),
    rf"(?:y|aged? )?{_NUMBER}(?: years?)?": lambda a: (a, a),
}
_UNITS = re.compile(r"hour|day|week|month")


class _Nesting(NamedTuple):
    totals: set[int]
    evidence: float
    roots: list[int]  # The lines that are no part of another.


class _Axis(NamedTuple):
    """Each line has its shown counts, how many are hidden, and how many noises are in them."""

    parts: Floats
    blur: Blur
    leeway: float = 0  # The share of a total that its parts may miss, beyond the noise.
    any_share: bool = False  # Whether the evidence is against a real line of any size.

    def rarity(self, size: Any) -> Any:
        """Few real lines are even within sampling error of a given sum."""
        return self.any_share * np.log(np.maximum(size, 1)) / 2

    def evidence(self, i: int, of: Sequence[int], *, at_least: bool = False) -> float:
        """That line i is the sum of those; _NEVER if the noise cannot explain their gap."""
        own, (run, hidden, terms) = self.parts[i], self.parts[list(of)].sum(axis=0)
        seen = np.isfinite(own[0] + run)
        own, run, hidden, terms = own[:, seen], run[seen], hidden[seen], (terms + own[2])[seen]
        most = max(self.blur.threshold or 0, 0)
        low, high = own[0] - run - hidden * most, own[0] + own[1] * most - run
        low, high = low - self.leeway * own[0], high + self.leeway * own[0]
        for gaps, count in (
            (np.array([low, -high]), terms),
            (np.array([[low.sum()], [-high.sum()]]), terms.sum()),
        ):
            if (gaps[int(at_least) :] > self.blur.reach(count, _MISFIT / max(len(run), 1))).any():
                return _NEVER
        shown = own[1] == 0
        found = float(evidence_of(own[0], run, hidden, terms, self.blur)[shown].sum())
        return found + float(self.rarity(own[0].sum())) * (found > AT_AN_END)


def _span(label: str) -> tuple[float, float] | None:
    for pattern, ends in _SPANS.items():
        if found := re.fullmatch(pattern, label.lower()):
            low, high = ends(*(int(x.replace(",", "")) for x in found.groups()))
            return (low, high) if low <= high else None
    return None


def _contained(names: Sequence[str]) -> Iterator[tuple[int, list[int]]]:
    """Each line whose label contains others, with those, from the innermost out."""
    ranged = names if len(names) <= _MOST_RANGES else ()
    spans = {i: x for i, y in enumerate(ranged) if not _UNITS.search(y) and (x := _span(y))}
    found = {
        i: [j for j, x in spans.items() if low <= x[0] and x[1] <= high and x != (low, high)]
        for i, (low, high) in spans.items()
        if low < high
    }
    places = {name: i for i, name in enumerate(names)}
    for j, name in enumerate(names):
        for colon in re.finditer(": ", name):
            if (i := places.get(name[: colon.start()])) is not None and not names_a_total(names[i]):
                found.setdefault(i, []).append(j)
    yield from sorted(((i, x) for i, x in found.items() if x), key=lambda x: len(x[1]))


def _by_labels(axis: _Axis, names: Sequence[str], title: str) -> set[int]:
    totals: set[int] = set()
    for i, inner in _contained(names):
        finest = [j for j in inner if j not in totals]
        if axis.evidence(i, finest) > _NEVER:
            totals.add(i)
        elif axis.evidence(i, finest, at_least=True) > _NEVER:
            raise _overlap(title, f"{names[i]!r} contains {names[finest[0]]!r}")
    return totals


def _by_runs(axis: _Axis, lines: Sequence[int], hinted: set[int], needed: float) -> _Nesting:
    """Each total comes after its parts in `lines`: just after, or among the totals at the end."""
    parts, blur = axis.parts, axis.blur
    sizes = parts[:, :, np.isfinite(parts[:, 0]).all(axis=0)].sum(axis=2).tolist()
    # Most lines are too small to give enough evidence, even if a run matched them exactly.
    shown = np.nan_to_num(parts[:, 0], posinf=0)
    best = evidence_of(shown, shown, 0 * shown, 2 * parts[:, 2], blur).sum(axis=1)
    able = (best + axis.rarity(shown.sum(axis=1)) > needed).tolist()

    def runs(i: int, before: Iterable[int], shortest: int) -> Iterator[list[int]]:
        (gap, hidden, terms), run = sizes[i], []
        for j in before:
            run.append(j)
            gap, hidden, terms = gap - sizes[j][0], hidden + sizes[j][1], terms + sizes[j][2]
            slack = blur.reach(terms, _MISFIT) + hidden * max(blur.threshold or 0, 0)
            if gap < -(slack := slack + axis.leeway * sizes[i][0]):
                return
            if gap <= slack and len(run) >= shortest:
                yield run.copy()

    roots: list[int] = []
    totals, whole = set(), 0.0
    for i in lines:
        # A line that repeats one other is a total only by its name, or to make the table add up.
        ends = (reversed(roots), 1 if i in hinted or needed < 0 else 2), (roots, 2)
        found = (x for end in ends if able[i] or i in hinted for x in islice(runs(i, *end), 8))
        evidence, run = max(((axis.evidence(i, x), x) for x in found), default=(_NEVER, []))
        if evidence > (_NEVER if i in hinted else needed):
            totals.add(i)
            whole += evidence - math.log(len(roots))  # It was the best of so many runs.
            del roots[slice(-len(run), None) if run[0] == roots[-1] else slice(len(run))]
        roots.append(i)
    return _Nesting(totals, whole, roots)


def _overlap(title: str, why: str) -> ValueError:
    return ValueError(
        f"the categories of {title!r} overlap, as {why}, so people would be counted twice. List "
        f"those that you want in {argument('variables')}"
    )


def _nestings(
    axis: _Axis, lines: Sequence[int], named: set[int], hinted: set[int], needed: float
) -> list[_Nesting]:
    """With totals after their parts and before them. The one with more totals comes first."""
    found = [_by_runs(axis, order, hinted, needed) for order in (lines, lines[::-1])]
    found = [
        x._replace(roots=[i for i in x.roots if i in x.totals or i not in named]) for x in found
    ]
    return sorted(found, key=lambda x: -len(x.totals))


def _named(axis: _Axis, names: Sequence[str], hinted: set[int], sizes: Floats) -> set[int]:
    """The words "all" and "total" may also end a scale, and are then too small for a total."""
    others = [max({*range(len(names))} - hinted, key=lambda i: sizes[i], default=0)]
    unions = {i for i, x in enumerate(names) if _UNION.fullmatch(x)}
    return (unions if _MEMBERS & {*names} else set()) | {
        i for i in hinted
        if (names_a_total(names[i]) or _SURELY.fullmatch(names[i]))
        and not (_SCALE.fullmatch(names[i]) and axis.evidence(i, others, at_least=True) == _NEVER)
    }  # fmt: skip


def _unsure(title: str, what: str) -> ValueError:
    return ValueError(
        f"in {title!r}, {what}. List the categories that you want in {argument('variables')}, or "
        f"if it is a category, pass {setting('are_counts')}"
    )


def find_totals(
    title: str, names: Sequence[str], lines: Floats, terms: Floats, blur: Blur, *, by_sums: bool
) -> set[int]:
    """A hidden count is NaN, and one of any size infinite. Each sums `terms` published counts."""
    hinted = {i for i, x in enumerate(names) if hints_at_a_total(x) or _SURELY.fullmatch(x)}
    # A count that stands alone says nothing of sums, and a total that is absent is not small.
    sizes = np.nan_to_num(lines, posinf=0).sum(axis=0) * ((terms > 0).sum(axis=0) > 1)
    columns = np.argsort(-sizes, kind="stable")[: np.clip((sizes > 0).sum(), 1, MOST_CELLS)]
    lines, terms = lines[:, columns], terms[:, columns]
    lines[[*hinted]] = np.where(terms[[*hinted]] == 0, np.inf, lines[[*hinted]])
    known, hidden = np.where(np.isinf(lines), np.nan, lines), np.isnan(lines)
    small = 0 if blur.threshold is not None else np.inf
    axis = _Axis(np.stack([np.where(hidden, small, lines), hidden, terms], axis=1), blur)
    sizes = np.nansum(known, axis=1)
    named = _named(axis, names, hinted, sizes)
    if not by_sums or len(names) < 3:
        return named
    hinted, labelled = hinted | named, _by_labels(axis, names, title)
    sizes[[*named]] += blur.reach(terms[[*named]].sum(axis=1), _MISFIT)
    every = [i for i in range(len(names)) if i not in labelled]
    top = max(every, key=lambda i: sizes[i])
    rest = [i for i in every if i != top]
    # The demand on a subtotal is eased only as far as it takes to make the largest line the total.
    strict = SUBTOTAL + math.log(max(len(names) / 100, 1))
    closed, possible = False, sizes[rest].sum() <= _DEEPEST * sizes[top]
    for needed in (strict, 4, 1, 0, _ANY) * int(possible):
        for found, evidence, roots in _nestings(axis, rest, named, hinted, needed):
            closing, flat = axis.evidence(top, roots), sorted([top, *roots])
            sure = top in hinted or (found and evidence + closing > strict)
            if needed == strict and len(flat) > 2 and not sure:
                own = [names[i] for i in flat]
                sure = grand_total(known[flat], terms[flat], own, blur) is not None
                # Sums alone drop a line only on the evidence that a subtotal needs.
                rarity = axis._replace(any_share=True).rarity(sizes[top])
                if sure and closing > _NEVER and closing + rarity <= strict:
                    what = f"{names[top]!r} equals the sum of the others, and may be their total"
                    raise _unsure(title, what)
            closed |= closing > _NEVER
            if sure and closing > _NEVER:
                return {top} | labelled | found | named
    totals = labelled | named | _nestings(axis, every, named, hinted, strict)[0].totals
    parts = [i for i in every if i not in totals]
    doubt = OF_ANY_SHARE + math.log(len(names))
    for i in _nestings(axis._replace(any_share=True), parts, named, set(), doubt)[0].totals:
        raise _unsure(
            title, f"{names[i]!r} equals the sum of its neighbours, and may be their total"
        )
    placed = top in (0, len(names) - 1) or len(columns) > 1
    if possible and placed and len(parts) > 4 and top in parts and not closed:
        near = axis._replace(leeway=_NEARLY)
        for x in _nestings(near, rest, named, hinted, _ANY):
            if near.evidence(top, x.roots) > _NEVER:
                raise _unsure(
                    title, f"{names[top]!r} is nearly the total of the others, though the noise "
                    "that you gave does not explain the gap",
                )  # fmt: skip
    if top in named:
        total = NoisyTotal(top, parts)
        if blur.threshold is not None and hides_large_counts(known, total, blur, terms):
            raise ValueError(total_beside_hidden(repr(names[top])))
        if axis.evidence(top, parts, at_least=True) == _NEVER:
            raise _overlap(title, f"they add up to more than {names[top]!r}")
    return totals
