"""What all pictures share."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

from dpchisq._base.extras import import_extra
from dpchisq._presentation.text import rounded_up

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# From Okabe and Ito's palette for colour-blind readers.
PALE, BLUE, RED = "#c9d6df", "#0072b2", "#d55e00"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # Users' text stays text.
_LETTERS = 11  # In an inch of ordinary text.


def prepared(figure: Figure | None, size: tuple[float, float]) -> Figure:
    if figure is None:
        figure = import_extra("matplotlib.pyplot", "plot", "Plotting").figure()
    if not figure.axes:
        figure.set_size_inches(size)
        figure.set_layout_engine("constrained")
    return figure


def clipped(text: str, most: int) -> str:
    """The end is kept, since labels that start alike differ there."""
    return text if len(text) <= most else f"{text[: most - most // 3 - 3]}...{text[-(most // 3) :]}"


def finished(figure: Figure, titles: list[str], privacy: str) -> Figure:
    width = int(_LETTERS * figure.get_figwidth())
    lines = (textwrap.fill(x, width, max_lines=3) for x in titles if x)
    figure.suptitle("\n".join(lines), **LITERAL)
    signature = textwrap.fill(f"Privacy: {rounded_up(privacy)}", int(1.3 * width))
    figure.supxlabel(signature, fontsize="small", **LITERAL)
    return figure
