"""Pictures of results. They draw only what the result holds, so they are as private as it is."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dpchisq._base.checks import Bools
from dpchisq._base.extras import import_extra
from dpchisq._kernels.quadform import QuadraticForm
from dpchisq._presentation.summary import BatchOutcome, Cells, Effect, Outcome, Summary
from dpchisq._presentation.text import cell_names, pvalue_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CELLS = 20
_MOST_EFFECTS = 200
# From Okabe and Ito's palette for colour-blind readers.
_PALE, _BLUE, _RED = "#c9d6df", "#0072b2", "#d55e00"


def prepared(figure: Figure | None, size: tuple[float, float]) -> Figure:
    if figure is None:
        figure = import_extra("matplotlib.pyplot", "plot", "Plotting").figure()
    if not figure.axes:
        figure.set_size_inches(size)
        figure.set_layout_engine("constrained")
    return figure


def plot_result(result: Summary, figure: Figure | None) -> Figure:
    if isinstance(result.outcome, BatchOutcome):
        figure = prepared(figure, (6.4, 5.6))
        _draw_quantiles(figure.gca(), result.outcome, result.alpha)
        figure.suptitle(result.title, fontsize="medium")
        return _signed(figure, result.privacy, 100)
    if result.outcome.cells is None:
        figure = prepared(figure, (6.4, 4.8))
        _draw_null(figure.gca(), result.outcome, result.alpha)
        figure.gca().spines[["top", "right"]].set_visible(False)
        figure.suptitle(result.title, fontsize="medium")
        return _signed(figure, result.privacy, 90)
    figure = prepared(figure, (11, 4.8))
    left, right = figure.subplots(1, 2)
    _draw_null(left, result.outcome, result.alpha)
    _draw_cells(right, result.outcome.cells)
    for axes in left, right:
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(result.title)
    return _signed(figure, result.privacy, 150)


def _signed(figure: Figure, privacy: str, width: int) -> Figure:
    text = textwrap.fill(f"Privacy: {privacy}", width, max_lines=4)
    figure.supxlabel(text, fontsize="small", parse_math=False, usetex=False)
    return figure


def plot_forest(
    effects: Sequence[Effect],
    figure: Figure | None,
    title: str,
    no_effect: float | None,
    privacy: str,
    marks: tuple[Bools, str] | None = None,
) -> Figure:
    """An effect whose absence is 1 is a ratio, and gets a logarithmic axis.

    `marks` says which effects stand out, and why.
    """
    if len(effects) > _MOST_EFFECTS:
        raise ValueError(
            f"a forest plot holds {_MOST_EFFECTS} estimates, and these are {len(effects):,}"
        )
    figure = prepared(figure, (7.5, 1.7 + 0.28 * len(effects)))
    axes, rows = figure.gca(), np.arange(len(effects))
    estimate, low, high = values = np.transpose([effect[1:4] for effect in effects])
    ends = low, high
    if no_effect == 1:
        from matplotlib.ticker import LogFormatter

        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(LogFormatter())
        finite = np.append(values[(values > 0) & (values < np.inf)], 1)
        ends = np.maximum(low, finite.min() / 2), np.minimum(high, finite.max() * 2)
        for end, true, arrow in zip(ends, (low, high), "<>", strict=True):
            axes.plot(end[end != true], rows[end != true], arrow, color=_BLUE)
    axes.hlines(rows, *ends, color=_BLUE)
    axes.plot(estimate, rows, "s", color=_BLUE)
    if marks is not None and marks[0].any():
        axes.plot(estimate[marks[0]], rows[marks[0]], "s", color=_RED, label=marks[1])
        axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), fontsize="small")
    if no_effect is not None:
        axes.axvline(no_effect, color="black", linestyle="--", linewidth=1)
    axes.set_yticks(rows, [effect.name[:40] for effect in effects], parse_math=False, usetex=False)
    axes.set_ylim(len(effects) - 0.5, -0.5)
    label = f"{title}, with its {100 * effects[0].level:g}% interval"
    axes.set_xlabel(textwrap.fill(label, 70), parse_math=False, usetex=False)
    axes.spines[["top", "right"]].set_visible(False)
    return _signed(figure, privacy, 100)


def _draw_quantiles(axes: Axes, result: BatchOutcome, alpha: float) -> None:
    from scipy.special import betaincinv

    order, tables = np.argsort(result.columns["pvalue"]), result.names.shape[0]
    # Beyond the first thousand, the points lie on top of each other.
    ranks = np.union1d(
        np.arange(1, min(tables, 1000) + 1), np.geomspace(1, tables, 2000).astype(int)
    )
    shown = {name: values[order[ranks - 1]] for name, values in result.columns.items()}
    x, y = -np.log10(ranks / (tables + 1)), -np.log10(np.maximum(shown["pvalue"], 1e-300))
    high, low = (-np.log10(betaincinv(ranks, tables + 1 - ranks, q)) for q in (0.025, 0.975))
    axes.fill_between(x, low, high, color=_PALE, label="95% range by chance")
    axes.plot(x, x, color="black", linewidth=1)
    found, bound = shown["pvalue_holm"] <= alpha, shown["pvalue_is_bound"]
    for chosen, marker, color, label in (
        (~found & ~bound, "o", _BLUE, "tables"),
        (found & ~bound, "o", _RED, f"rejected by Holm's rule at {alpha:g}"),
        (bound, "^", _RED, "at least this far out"),
    ):
        if chosen.any():
            axes.plot(x[chosen], y[chosen], marker, color=color, markersize=3.5, label=label)
    axes.set(xlabel="expected $-\\log_{10} p$", ylabel="observed $-\\log_{10} p$")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper left", fontsize="small")


def _draw_null(axes: Axes, result: Outcome, alpha: float) -> None:
    law, label = result.null_distribution, "null distribution"
    low, high = 0.0, max(result.statistic, 1.0)
    if isinstance(law, QuadraticForm):
        low, high = law.ppf(1e-4), law.isf(min(0.002, alpha / 2))
        edges = np.linspace(low, high, 121)
        axes.stairs(
            np.diff(law.cdf(edges)) / np.diff(edges), edges, fill=True, color=_PALE, label=label
        )
    elif law is not None and (finite := law[np.isfinite(law)]).size:
        low, high = finite.min(), np.quantile(finite, 1 - min(0.005, alpha / 2))
        high = max(high, low + 1e-6)
        counts, edges = np.histogram(finite, min(60, 5 + len(finite) // 10), (low, high))
        axes.stairs(counts / np.diff(edges) / len(law), edges, fill=True, color=_PALE, label=label)
    if not result.inconclusive and result.critical_value is not None:
        label = f"critical value {result.critical_value:.4g} (alpha = {alpha:g})"
        axes.axvline(result.critical_value, color="black", linestyle="--", label=label)
    label = f"statistic {result.statistic:.4g}"
    edge = high + (high - low) / 2
    if result.statistic <= edge:
        axes.axvline(result.statistic, color=_RED, linewidth=2, label=label)
    else:
        height = 0.05 * axes.get_ylim()[1]
        axes.plot(edge, height, ">", color=_RED, markersize=10, label=f"{label}, off the scale")
    title = "inconclusive by the rule of five" if result.inconclusive else pvalue_text(result)
    axes.set(title=title, xlabel="statistic", ylabel="density")
    axes.legend(
        frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, fontsize="small"
    )


def _draw_cells(axes: Axes, result: Cells) -> None:
    cells = result.telling(_MOST_CELLS)
    rows, noise_sd = np.arange(len(cells)), result.noise_sd
    private = noise_sd is not None
    axes.barh(rows, result.expected.ravel()[cells], color=_PALE, label="expected")
    axes.errorbar(
        result.observed.ravel()[cells],
        rows,
        xerr=None if noise_sd is None else 2 * noise_sd.ravel()[cells],
        fmt="o",
        markersize=4,
        capsize=3,
        color=_BLUE,
        label="noisy count, with 2 sd of the noise" if private else "observed",
    )
    if result.marked is not None and (marked := result.marked.ravel()[cells]).any():
        counts = result.observed.ravel()[cells]
        axes.plot(
            counts[marked],
            rows[marked],
            "*",
            color=_RED,
            markersize=12,
            zorder=3,
            label="stands out",
        )
    names = [name if len(name) <= 40 else f"{name[:37]}..." for name in cell_names(result, cells)]
    axes.set_yticks(rows, names, parse_math=False, usetex=False)
    axes.invert_yaxis()
    partial = len(cells) < result.observed.size
    title = f"the {len(cells)} cells with the largest residuals" if partial else "cells"
    axes.set(title=title, xlabel="people")
    axes.legend(
        frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, fontsize="small"
    )


def plot_power(
    points: Sequence[tuple[int, float, float, float]],
    figure: Figure | None,
    *,
    marked: int | None = None,
    target: float | None = None,
) -> Figure:
    """Each point has the people in all, the power, and the ends of its interval."""
    figure = prepared(figure, (6.4, 4.2))
    axes = figure.gca()
    n, power, low, high = np.transpose(sorted(points))
    (line,) = axes.plot(n, power, "o-", markersize=4, label="power")
    axes.fill_between(n, low, high, color=line.get_color(), alpha=0.2, label="95% interval")
    if target is not None:
        axes.axhline(target, color="black", linestyle="--", label=f"target {target:g}")
    if marked is not None:
        axes.axvline(marked, color=_RED, label=f"n = {marked:,}")
    scale = "log" if n[-1] > 30 * n[0] else "linear"
    axes.set(xlabel="people in all", ylabel="power", ylim=(0, 1.02), xscale=scale)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    return figure
