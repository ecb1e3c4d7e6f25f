"""Pictures of results. They draw only what the result holds, so they are as private as it is."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dpchisq._base.checks import Bools, Floats
from dpchisq._kernels.quadform import QuadraticForm
from dpchisq._presentation.canvas import BLUE, LITERAL, PALE, RED, clipped, finished, prepared
from dpchisq._presentation.residuals import draw_residuals, grid_height
from dpchisq._presentation.summary import Cells, Effect
from dpchisq._presentation.text import cell_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CELLS = 60
_LONGEST_NAME = 95
_MOST_EFFECTS = 200


class Null(NamedTuple):
    """A statistic beside its null distribution."""

    law: Floats | QuadraticForm | None
    statistic: float
    critical_value: float | None
    alpha: float
    title: str


def plot_null(null: Null, figure: Figure | None) -> Figure:
    figure = prepared(figure, (7, 5))
    _draw_null(figure.gca(), null)
    return figure


def plot_table(
    null: Null, cells: Cells, rates: Sequence[Effect], rates_are: str, figure: Figure | None
) -> Figure:
    """Beside the null go any rates of groups, or else the residuals or the counts."""
    rows = (len(rates), 1) if rates else cells.observed.shape
    height = max(grid_height(rows if len(rows) > 1 else (min(rows[0], _MOST_CELLS), 1)), 5)
    figure = prepared(figure, (12, height))
    grid = figure.add_gridspec(2, 2, width_ratios=(2, 3), height_ratios=(2.4, height - 5 + 1e-6))
    _draw_null(figure.add_subplot(grid[0, 0]), null)
    right = figure.add_subplot(grid[:, 1])
    if rates:
        _draw_effects(right, rates, rates_are, None, None)
        right.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
        right.set_xlim(left=0)
    elif cells.observed.ndim > 1:
        draw_residuals(right, cells.residuals, cells.labels, cells.marked)
    else:
        _draw_cells(right, cells)
    return figure


def plot_forest(
    effects: Sequence[Effect],
    figure: Figure | None,
    title: str,
    measure: str,
    no_effect: float | None,
    privacy: str,
    marks: tuple[Bools, str] | None = None,
) -> Figure:
    """`marks` says which effects stand out, and why."""
    if len(effects) > _MOST_EFFECTS:
        raise ValueError(
            f"a forest plot holds {_MOST_EFFECTS} estimates, and these are {len(effects):,}"
        )
    longest = min(max(len(effect.name) for effect in effects), _LONGEST_NAME)
    figure = prepared(figure, (max(7.5, 5 + longest / 14), 2.3 + 0.26 * len(effects)))
    _draw_effects(figure.gca(), effects, measure, no_effect, marks, _LONGEST_NAME)
    return finished(figure, title.split("\n"), privacy)


def _draw_effects(
    axes: Axes,
    effects: Sequence[Effect],
    measure: str,
    no_effect: float | None,
    marks: tuple[Bools, str] | None,
    longest: int = 40,
) -> None:
    """An effect whose absence is 1 is a ratio, and gets a logarithmic axis.

    Values without intervals have a level of 0.
    """
    rows = np.arange(len(effects))
    estimate, low, high = values = np.transpose([effect[1:4] for effect in effects])
    ends = low, high
    if no_effect == 1 and effects[0].level > 0:
        from matplotlib.ticker import LogFormatter

        usual = LogFormatter()  # It knows which of the small ticks have room for a label.
        usual.set_axis(axes.xaxis)

        def decimal(x: float, _: float) -> str:
            usual.set_locs([x])
            return f"{x:g}" * bool(usual(x))

        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(decimal)
        finite = np.append(values[(values > 0) & (values < np.inf)], 1)
        ends = np.maximum(low, finite.min() / 2), np.minimum(high, finite.max() * 2)
    elif np.isinf(values).any():
        reach = 1 + 1.2 * abs(values[np.isfinite(values)]).max(initial=0)
        ends = np.maximum(low, -reach), np.minimum(high, reach)
    for end, true, arrow in zip(ends, (low, high), "<>", strict=True):
        if (end != true).any():
            axes.plot(end[end != true], rows[end != true], arrow, color=BLUE)
    axes.hlines(rows, *ends, color=BLUE)
    axes.plot(estimate, rows, "s", color=BLUE)
    if marks is not None and marks[0].any():
        axes.plot(estimate[marks[0]], rows[marks[0]], "s", color=RED, label=marks[1])
        axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), fontsize="small")
    if no_effect is not None:
        axes.axvline(no_effect, color="black", linestyle="--", linewidth=1)
    axes.set_yticks(rows, [clipped(effect.name, longest) for effect in effects], **LITERAL)
    axes.set_ylim(len(effects) - 0.5, -0.5)
    label = measure + f", with its {100 * effects[0].level:g}% interval" * (effects[0].level > 0)
    axes.set_xlabel(textwrap.fill(label, 60, max_lines=2), **LITERAL)
    axes.spines[["top", "right"]].set_visible(False)


def plot_quantiles(columns: Mapping[str, Any], alpha: float, figure: Figure | None) -> Figure:
    from scipy.special import betaincinv

    figure = prepared(figure, (7, 6))
    axes, order, tables = figure.gca(), np.argsort(columns["pvalue"]), len(columns["pvalue"])
    # Beyond the first thousand, the points lie on top of each other.
    ranks = np.union1d(
        np.arange(1, min(tables, 1000) + 1), np.geomspace(1, tables, 2000).astype(int)
    )
    shown = {name: values[order[ranks - 1]] for name, values in columns.items()}
    x, y = -np.log10(ranks / (tables + 1)), -np.log10(np.maximum(shown["pvalue"], 1e-300))
    high, low = (-np.log10(betaincinv(ranks, tables + 1 - ranks, q)) for q in (0.025, 0.975))
    axes.fill_between(x, low, high, color=PALE, label="95% range by chance")
    axes.plot(x, x, color="black", linewidth=1)
    found, bound = shown["pvalue_holm"] <= alpha, shown["pvalue_is_bound"]
    for chosen, marker, color, label in (
        (~found & ~bound, "o", BLUE, "tables"),
        (found & ~bound, "o", RED, f"rejected by Holm's rule at {alpha:g}"),
        (bound, "^", RED, "at least this far out"),
    ):
        if chosen.any():
            axes.plot(x[chosen], y[chosen], marker, color=color, markersize=3.5, label=label)
    axes.set(xlabel="expected $-\\log_{10} p$", ylabel="observed $-\\log_{10} p$")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper left", fontsize="small")
    return figure


def _draw_null(axes: Axes, result: Null) -> None:
    law, alpha, label = result.law, result.alpha, "null distribution"
    low, high = 0.0, max(result.statistic, 1.0)
    if isinstance(law, QuadraticForm):
        low, high = law.ppf(1e-4), law.isf(min(0.002, alpha / 2))
        edges = np.linspace(low, high, 121)
        axes.stairs(
            np.diff(law.cdf(edges)) / np.diff(edges), edges, fill=True, color=PALE, label=label
        )
    elif law is not None and (finite := law[np.isfinite(law)]).size:
        low, high = finite.min(), np.quantile(finite, 1 - min(0.005, alpha / 2))
        high = max(high, low + 1e-6)
        counts, edges = np.histogram(finite, min(60, 5 + len(finite) // 10), (low, high))
        axes.stairs(counts / np.diff(edges) / len(law), edges, fill=True, color=PALE, label=label)
    if result.critical_value is not None:
        label = f"critical value {result.critical_value:.4g} (alpha = {alpha:g})"
        axes.axvline(result.critical_value, color="black", linestyle="--", label=label)
    label = f"statistic {result.statistic:.4g}"
    edge = high + (high - low) / 2
    if result.statistic <= edge:
        axes.axvline(result.statistic, color=RED, linewidth=2, label=label)
    else:
        height = 0.05 * axes.get_ylim()[1]
        axes.plot(edge, height, ">", color=RED, markersize=10, label=f"{label}, off the scale")
    axes.set(title=result.title, xlabel="statistic", ylabel="density")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.2), fontsize="small")


def _draw_cells(axes: Axes, result: Cells) -> None:
    cells = result.telling(_MOST_CELLS)
    rows, noise_sd = np.arange(len(cells)), result.noise_sd
    private = noise_sd is not None
    axes.barh(rows, result.expected.ravel()[cells], color=PALE, label="expected")
    axes.errorbar(
        result.observed.ravel()[cells],
        rows,
        xerr=None if noise_sd is None else 2 * noise_sd.ravel()[cells],
        fmt="o",
        markersize=4,
        capsize=3,
        color=BLUE,
        label="noisy count, with 2 sd of the noise" if private else "observed",
    )
    if result.marked is not None and (marked := result.marked.ravel()[cells]).any():
        counts = result.observed.ravel()[cells]
        axes.plot(
            counts[marked],
            rows[marked],
            "*",
            color=RED,
            markersize=12,
            zorder=3,
            label="significant",
        )
    names = [clipped(name, 40) for name in cell_names(result, cells)]
    axes.set_yticks(rows, names, **LITERAL)
    axes.set_ylim(len(cells) - 0.4, -0.6)
    axes.spines[["top", "right"]].set_visible(False)
    partial = len(cells) < result.observed.size
    title = f"the {len(cells)} cells with the largest residuals" if partial else "cells"
    axes.set_xlabel("people")
    axes.set_title(title, pad=24)
    axes.legend(
        frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small"
    )
