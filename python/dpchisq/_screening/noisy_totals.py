"""Totals among noisy counts, which are known by their sums, within the noise.

A total differs from the sum of its parts by noise alone. A real category that holds as many people
as the others differs from them by sampling error too. The evidence is the log likelihood ratio of
the two. A real table reaches a ratio of r once in r times at most, even if its probabilities are
the likeliest to tie.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._base.labels import Label
from dpchisq._screening.blur import Blur
from dpchisq._screening.totals import names_a_total

# The ratios that are needed: at an end, where totals usually stand; elsewhere; and for a subtotal.
AT_AN_END, _INSIDE, SUBTOTAL = math.log(15), math.log(1e3), math.log(1e5)
# Few real categories hold half the people at all. This is the ratio against one of any share.
OF_ANY_SHARE = math.log(2500)
MOST_CELLS, _MOST_NESTED = 4096, 100
_LATTICE_VARIANCE = 1 / (2 * math.pi)  # Whole numbers tie as often as normal ones of this variance.
_CLEAR_OF_ZERO = 4  # Standard deviations of the noise, beyond which a count is hardly ever clamped.
_CONTRADICTION = 1e-9
_LARGE_AFTER_ALL = math.log(2)
# Such a name proves nothing, but a line that has it needs only to add up.
_HINTS = re.compile(
    r"\W*(_?t|tot|persons?|people|population|everyone|both\b.*|all\b.*|.*\b(sub)?total\b.*)\W*",
    re.IGNORECASE,
)


def hints_at_a_total(name: object) -> bool:
    return bool(names_a_total(name) or _HINTS.fullmatch(str(name)))


class NoisyTotal(NamedTuple):
    position: int
    parts: Sequence[int]  # The lines that it sums, and perhaps itself.


def evidence_of(total: Floats, parts: Floats, hidden: Floats, terms: Floats, blur: Blur) -> Floats:
    """The evidence from each cell. `parts` and `hidden` sum the shown and count the hidden ones."""
    half = max(blur.threshold or 0, 0) / 2
    noise = terms * blur.mean_variance + hidden * half**2 / 3 + _LATTICE_VARIANCE
    sampling = noise + np.maximum(total + parts, 0)
    squared = (total - parts - hidden * half) ** 2
    evidence: Floats = (np.log(sampling / noise) - squared * (1 / noise - 1 / sampling)) / 2
    if blur.clamped:  # Near 0 it makes counts more alike than the noise would, and fakes people.
        clear = np.maximum(total, parts) > _CLEAR_OF_ZERO * math.sqrt(blur.mean_variance)
        evidence = np.where(clear, evidence, 0)
    return np.nan_to_num(evidence)


def _adds_up(lines: Floats, terms: Floats, i: int, blur: Blur) -> bool:
    """Whether the noise could explain every gap that can be seen, and one can."""
    gap = abs(2 * lines[i] - lines.sum(axis=0))
    seen = ~np.isnan(gap)
    reach = blur.reach(terms.sum(axis=0), 1e-3 / max(seen.sum(), 1))
    return bool((gap <= reach)[seen].all() and (lines[i] > reach)[seen].any())


def grand_total(lines: Floats, terms: Floats, names: Sequence[Label], blur: Blur) -> int | None:
    shown, hidden = np.nan_to_num(lines), np.isnan(lines).sum(axis=0)
    sizes = shown.sum(axis=1)
    i = int(sizes.argmax())
    hinted = bool(names) and hints_at_a_total(names[i])
    if hinted and _adds_up(lines, terms, i, blur):
        return i
    each = evidence_of(lines[i], shown.sum(axis=0) - shown[i], hidden, terms.sum(axis=0), blur)
    # A hidden count may be large after all, so it says little against a total. Nor do hidden
    # counts speak for one where they make up most of its parts.
    each = np.where(hidden > 0, np.maximum(each, -_LARGE_AFTER_ALL), each)
    guessed = hidden * (blur.threshold or 0) > shown.sum(axis=0) - shown[i]
    evidence = np.where(guessed, np.minimum(each, 0), each).sum()
    if sizes.sum() <= 0:
        return None
    if hinted and evidence > 0:
        return i
    if lines.shape[1] == 1 and not names:  # One tie, as in [20, 30, 50].
        return None
    # Over many cells, a line that is only near the others' sum shows its gap.
    whole = hidden == 0
    gap = (2 * shown[i] - shown.sum(axis=0))[whole].sum()
    if abs(gap) > blur.reach(terms[:, whole].sum(), _CONTRADICTION):
        return None
    spread = math.sqrt(sizes.sum() + terms.sum() * blur.variance)
    at_an_end = i in (0, len(lines) - 1) and lines.shape[1] > 1
    enough = evidence > (AT_AN_END if at_an_end else _INSIDE)
    return i if enough and evidence + math.log(sizes.sum() / spread) > OF_ANY_SHARE else None


def _subtotals(lines: Floats, terms: Floats, blur: Blur) -> Iterator[NoisyTotal]:
    """Lines that sum two or more of those just before them, or just after."""
    if not 3 < len(lines) <= _MOST_NESTED or lines.shape[1] < 2:
        return
    parts = np.stack([np.nan_to_num(lines), np.isnan(lines), terms], axis=1)
    before = np.concatenate([np.zeros_like(parts[:1]), parts.cumsum(axis=0)])
    sizes, starts = parts[:, 0].sum(axis=1), before[:, 0].sum(axis=1)
    reach = blur.reach(before[-1, 2].sum(), 1e-6) + before[-1, 1].sum() * (blur.threshold or 0)
    # Each line against the run from it to each boundary between lines.
    places, ends = np.arange(len(lines))[:, None], np.arange(len(before))
    low, high = np.where(ends > places, places + 1, ends), np.where(ends > places, ends, places)
    near = (high - low > 1) & (abs(starts[high] - starts[low] - sizes[:, None]) < reach)
    for i, end in np.argwhere(near & (sizes[:, None] > reach)).tolist():
        run, hidden, count = before[high[i, end]] - before[low[i, end]]
        if evidence_of(lines[i], run, hidden, count + terms[i], blur).sum() > SUBTOTAL:
            yield NoisyTotal(i, range(low[i, end], high[i, end]))


def find_noisy_total(
    lines: Floats, names: Sequence[Label], blur: Blur, terms: Floats | None = None
) -> NoisyTotal | None:
    """A row of `lines` that sums others. Each entry is a sum of `terms` published counts."""
    if len(lines) < 3:
        return None
    lines = lines[:, :MOST_CELLS]
    terms = np.ones(lines.shape) if terms is None else terms[:, :MOST_CELLS]
    if (i := grand_total(lines, terms, names, blur)) is not None:
        return NoisyTotal(i, range(len(lines)))
    return next(_subtotals(lines, terms, blur), None)


def hides_large_counts(
    lines: Floats, total: NoisyTotal, blur: Blur, terms: Floats | None = None
) -> bool:
    """Whether the total leaves more for hidden counts than the threshold allows."""
    parts = [i for i in total.parts if i != total.position]
    hidden = np.isnan(lines[parts]).sum(axis=0)
    if not hidden.any() or (terms is not None and terms.max() > 1):
        return False
    left = lines[total.position] - np.nansum(lines[parts], axis=0)
    reach = blur.reach(len(parts) + 1, _CONTRADICTION / len(left))
    return bool(((hidden > 0) & (left > hidden * (blur.threshold or 0) + reach)).any())


def total_beside_hidden(name: str) -> str:
    return (
        name + " is a total that leaves too much for the hidden counts, so some are not under the "
        "threshold. They may have been hidden to protect others; leave out their rows or columns"
    )
