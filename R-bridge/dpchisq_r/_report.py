"""The cross-check as one HTML page."""

from __future__ import annotations

import html
import io
from collections.abc import Mapping, Sequence

from dpchisq_r._compare import Point
from dpchisq_r._counterparts import Pair

_LEAST = 1e-17  # Where a difference of 0 is drawn.


def _plot(points: Sequence[Point]) -> str:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        return "<p>The plot of the errors needs matplotlib.</p>"
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    answers = [(x.ours, answer) for x in points for answer in x.answers]
    methods = sorted({answer.method for _, answer in answers})
    for method, marker in zip(methods, "osD^v", strict=False):
        own = [(p, max(abs(x.value - p), _LEAST)) for p, x in answers if x.method == method]
        axes.loglog(*zip(*own, strict=True), marker, markersize=4, alpha=0.5, label=method)
    axes.set(
        title="How far each R method lies from dpchisq",
        xlabel="tail probability, by dpchisq",
        ylabel="absolute difference",
    )
    if methods:
        figure.legend(loc="outside right center", frameon=False)
    figure.savefig(drawn := io.StringIO(), format="svg")
    return "<svg" + drawn.getvalue().partition("<svg")[2]


def page(summary: str, groups: Mapping[str, Sequence[Point | Pair]]) -> str:
    points = [x for group in groups.values() for x in group if isinstance(x, Point)]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>dpchisq against R</title>',
        '<body style="font-family: sans-serif; max-width: 60em; margin: 2em auto">',
        f"<h1>dpchisq against R</h1><pre>{html.escape(summary)}</pre>",
        _plot(points),
        "<p>Each R method is judged by the error that it reports. Liu's is an approximation, and "
        "reports none.</p>",
    ]
    for name, group in groups.items():
        lines = html.escape("\n".join(map(str, group)))
        parts.append(f"<details><summary>{html.escape(name)}</summary><pre>{lines}</pre></details>")
    return "\n".join([*parts, "</body></html>\n"])
