"""A table's residuals as a grid of colours."""

from __future__ import annotations

import itertools
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from dpchisq._base.checks import Bools, Floats, Ints
from dpchisq._base.labels import Labels, printable
from dpchisq._presentation.canvas import BLUE, LITERAL, RED, clipped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS, _MOST_COLUMNS, _MOST_NUMBERED = 60, 30, 10


def grid_height(shape: tuple[int, ...]) -> float:
    """In inches."""
    return 2.6 + 0.26 * min(max(int(np.prod(shape[:-1])), 3), _MOST_ROWS)


def _telling(sizes: Floats, most: int) -> Ints:
    return np.sort(np.argsort(-sizes, kind="stable")[:most])


def draw_residuals(axes: Axes, residuals: Floats, labels: Labels, marked: Bools | None) -> None:
    """The last axis runs along the bottom. A large table shows its largest residuals."""
    from matplotlib.colors import LinearSegmentedColormap

    *sides, (across, columns) = labels.items()
    whole = residuals.reshape(-1, len(columns))
    rows = _telling(abs(whole).max(axis=1), _MOST_ROWS)
    kept = _telling(abs(whole).max(axis=0), _MOST_COLUMNS)
    shown, reach = whole[np.ix_(rows, kept)], max(float(abs(whole).max()), 4)
    colours = LinearSegmentedColormap.from_list("residuals", [BLUE, "white", RED])
    mesh = axes.pcolormesh(shown, cmap=colours, vmin=-reach, vmax=reach, edgecolors="white")
    axes.figure.colorbar(
        mesh, ax=axes, label="fewer / more than expected", aspect=8 + len(rows) / 2
    )
    stars = np.zeros(whole.shape, bool) if marked is None else marked.reshape(whole.shape)
    for i, j in itertools.product(range(len(rows)), range(len(kept))):
        number = f"{shown[i, j]:+.1f}" * (len(kept) <= _MOST_NUMBERED)
        if words := number + "*" * bool(stars[rows[i], kept[j]]):
            colour = "white" if abs(shown[i, j]) > 0.8 * reach else "black"
            axes.text(j + 0.5, i + 0.5, words, ha="center", va="center", size="small", color=colour)
    places = zip(*np.unravel_index(rows, labels.shape[:-1]), strict=True)
    names = [
        clipped(", ".join(printable(own[k]) for (_, own), k in zip(sides, place, strict=True)), 40)
        for place in places
    ]
    tops = [clipped(printable(columns[k]), 30) for k in kept]
    room = 44 // len(kept)
    upright = all(len(word) <= room for top in tops for word in top.split())
    tops = [textwrap.fill(top, room) for top in tops] if upright else tops
    turn: dict[str, Any] = (
        {} if upright else {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    )
    axes.set_yticks(np.arange(len(rows)) + 0.5, names, **LITERAL)
    axes.set_xticks(np.arange(len(kept)) + 0.5, tops, **LITERAL | turn)
    axes.set_xlabel(clipped(printable(across), 50), **LITERAL)
    axes.set_ylabel(clipped(", ".join(printable(name) for name, _ in sides), 30), **LITERAL)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    title = "the largest residuals" if shown.size < whole.size else "standardised residuals"
    axes.set_title(title + " (* significant)" * bool(stars.any()), fontsize="medium")
