"""Whether a release's noise could have given its counts. Only public values are read."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpchisq._base.checks import Floats
from dpchisq._base.labels import Labels, positions
from dpchisq._base.messages import argument, named, setting
from dpchisq._noise.mixed import rounding_variance
from dpchisq._noise.noise import Noise, NoNoise
from dpchisq._noise.stages import Stages
from dpchisq._noise.summed import SummedNoise
from dpchisq._release.fixed import Margin, Margins
from dpchisq._screening import noisy_findings
from dpchisq._screening.blur import Blur
from dpchisq._screening.finding import Finding

# How often a sound release may be doubted.
_TOTAL_ALARM = 1e-8
_CLAMP_ALARM = 1e-5


def _log_chance(gap: Floats, cells: int, noise: Noise) -> Floats:
    """Chernoff's bound on the noise summing to `gap`. It covers the discrete laws too."""
    if not noise.is_named:  # Bernstein's, with room for a variance that differs by the count.
        bernstein: Floats = -(gap**2) / (
            4 * cells * np.max(noise.variance) + 2 * noise.scale * gap + 1e-9
        )
        return bernstein
    u = gap / float(np.max(noise.scale))
    if noise.gaussian:
        return -(u**2) / (2 * cells)
    root = np.hypot(cells, u)
    bound: Floats = cells - root + cells * np.log((cells + root) / (2 * cells))
    return bound


def _zero_share(noise: Noise) -> float:
    """The most that a count is 0, given that it is not negative by right."""
    scale = float(np.min(noise.scale))
    if not noise.gaussian:
        return -math.expm1(-1 / scale)
    zero = min(1.0, 1 / (scale * math.sqrt(2 * math.pi)))
    return 2 * zero / (1 + zero)


def _hidden_under(stages: Stages) -> float | None:
    """Every count that is not shown is under this."""
    return min(float(np.ceil(stages.bound.max())), 2.0**53) if stages.suppresses else None


def _misfit(tables: NDArray[Any], n: Any, noise: Noise, stages: Stages) -> tuple[int, float] | None:
    """The row furthest from its total, and its sum, if the noise cannot explain the gap."""
    cells = noise.target.size if isinstance(noise, SummedNoise) else tables.shape[1]
    hidden = np.isnan(tables)
    sums = np.where(hidden, 0, tables) @ np.ones(tables.shape[1])
    # Clamping can only raise the sum. A suppressed count could be anything under the threshold.
    short = n - sums - hidden.sum(axis=1) * (_hidden_under(stages) or 0)
    over = np.where(hidden.any(axis=1) | (stages.clamped & (tables == 0).any(axis=1)), 0, sums - n)
    rounding = 1e-12 * n + cells * ((stages.round_to or noise.nearest_unit) / 2 + noise.bias)
    gap = np.maximum(np.maximum(short, over) - rounding, 0)
    worst = int(gap.argmax())
    unlikely = _log_chance(gap[worst], cells, noise) < math.log(_TOTAL_ALARM / (2 * len(gap)))
    return (worst, float(sums[worst])) if unlikely else None


def _total_doubts(tables: NDArray[Any], n: Any, noise: Noise, stages: Stages) -> Iterator[str]:
    if misfit := _misfit(tables, n, noise, stages):
        worst, found = misfit
        which = f" of table {worst}" * (len(tables) > 1)
        yield (
            f"this noise cannot explain the total: the counts{which} sum to {found:.10g}, "
            f"but n is {np.broadcast_to(n, len(tables))[worst]}. Check n and the noise, or the "
            "p-value may be far too small. If the total is not known, "
            f"{named('no_total', 'pass n=None')}"
        )


def _margin_doubts(
    tables: NDArray[Any], fixed: Margins, labels: Labels | None, noise: Noise, stages: Stages
) -> Iterator[str]:
    """Of the first margin that does not fit. Their grand total, which is n, comes last."""
    axes = list((labels or positions(fixed.shape)).items())
    for margin in (*fixed.given, Margin((), fixed.given[0].totals_by(()))):
        cells = margin.by_sum(tables.reshape(-1, *fixed.shape))
        shape = len(tables), *margin.lengths(fixed.shape)
        totals = np.broadcast_to(margin.totals_by(margin.axes), shape).ravel()
        if misfit := _misfit(cells.reshape(len(totals), -1), totals, noise, stages):
            worst, found = misfit
            table, *index = np.unravel_index(worst, shape)
            where = [f"table {table}"] * (len(tables) > 1)
            where += [
                f"{axes[k][0]} = {axes[k][1][i]!r}" for k, i in zip(margin.axes, index, strict=True)
            ]
            yield (
                f"this noise cannot explain the totals in {argument('fixed')}: the counts"
                f"{' of ' * bool(where)}{', '.join(where)} sum to {found:.10g}, but their total is "
                f"given as {totals[worst]}. Check the totals and the noise, or the p-value may be "
                "far too small. If the totals are not known, name the margin without them"
            )
            return


def blur_of(noise: Noise, stages: Stages) -> Blur:
    rounding = rounding_variance(stages.round_to, discrete=noise.discrete)
    # The screen's rules need some spread, even in counts that are exact.
    rounding += 0.01 * (not noise.is_named)
    return Blur(
        float(np.max(noise.variance)) + rounding,
        float(np.max(noise.scale)) if noise.heavy else 0.0,
        stages.round_to or noise.rounded_terms or noise.discrete * float(noise.unit or 1),
        _hidden_under(stages),
        float(np.mean(noise.variance)) + rounding,
        stages.clamped,
    )


def findings(
    counts: NDArray[Any], n: Any, noise: Noise, stages: Stages, labels: Labels | None, batched: bool
) -> Iterator[Finding]:
    """What the screen finds: totals, codes, and hidden counts that are not small."""
    if isinstance(noise, NoNoise):
        return iter(())
    tables = counts.reshape(len(counts) if batched else 1, -1)
    adds_up = n is not None and not any(_total_doubts(tables, n, noise, stages))
    blur = blur_of(noise, stages)
    return noisy_findings(counts.astype(float), labels, blur, batched=batched, adds_up=adds_up)


def doubts(
    tables: NDArray[Any], n: Any, noise: Noise, stages: Stages, fixed: Margins | None,
    labels: Labels | None,
) -> Iterator[str]:  # fmt: skip
    """`tables` has a row of cells for each table."""
    if isinstance(noise, NoNoise):
        return
    if fixed and fixed.given:
        yield from _margin_doubts(tables, fixed, labels, noise, stages)
    elif n is not None:
        yield from _total_doubts(tables, n, noise, stages)
    # Clamping would have changed a total that the noise keeps, and coarse rounding makes zeros.
    explained = (
        stages.censors or noise.keeps_total or max(stages.round_to or 0, noise.rounded_terms) > 1
    )
    if not explained and noise.is_named and not stages.exact_zeros and tables.min() == 0:
        zeros = tables.size - np.count_nonzero(tables)
        unrounded = not noise.discrete and (tables != np.floor(tables)).any()
        if (unrounded and zeros > 1) or _zero_share(noise) ** zeros < _CLAMP_ALARM:
            yield (
                f"the counts look clamped: {zeros} are exactly 0 and none is negative, where this "
                f"noise would give some. Tests then lose power; if so, pass {setting('clamped')}"
            )
