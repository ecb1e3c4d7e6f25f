"""Reruns the experiments of Gaboardi et al. (2016): python benchmarks/experiments.py [FOLDER]

It prints the tables of docs/experiments.md and draws its figures, by default into docs/figures.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import dpchisq
from dpchisq import Noise, paper
from dpchisq._base.checks import Floats
from timing import print_machine, print_table

LAPLACE = dpchisq.Laplace(0.1)
GAUSSIAN = dpchisq.Gaussian(0.1, 1e-6, calibration="paper")
ANALYTIC = dpchisq.Gaussian(0.1, 1e-6)
SIZES = [100, 300, 1000, 3000, 10_000, 30_000, 100_000]
POWER_SIZES = [500, 1000, 2000, 3500, 5000, 7500, 10_000, 15_000, 20_000, 30_000]
EVEN = np.full(4, 0.25)
SHIFTED = EVEN + 0.01 * np.array([1, -1, 1, -1])
DEPENDENT = (EVEN + 0.01 * np.array([1, -1, -1, 1])).reshape(2, 2)
# For each n: the classical test's significance, PrivGOF's critical value and its significance.
PUBLISHED = {
    1500: (0.0, 48_231, 0.9522),
    10**4: (0.0, 7339, 0.9491),
    10**5: (0.0, 844.7, 0.9511),
    10**6: (0.0524, 195.3, 0.9479),
}
rng = np.random.default_rng(2016)


@dataclass(frozen=True)
class Contender:
    label: str
    test: Callable[..., Any]
    noise: Noise | None
    style: str
    options: dict[str, Any] = field(default_factory=dict)

    def rate(self, n: int, p: Floats, trials: int, **null: Any) -> float:
        options = self.options | null
        return dpchisq.power(
            self.test, n, p, self.noise, trials=trials, rng=rng, progress=False, **options
        ).power

    def critical_value(self, n: int, p: Floats, **null: Floats) -> float:
        """The mean over 1,000 trials, if most of them were conclusive."""
        assert self.noise is not None
        counts = dpchisq.sample_counts(n, p, self.noise, size=1000, rng=rng)
        release = dpchisq.Release(counts, n=n, noise=self.noise, batched=True)
        seeded = {"rng": rng} if self.options else {}
        values = self.test(release, **self.options, **null, **seeded).critical_value
        finite = values[np.isfinite(values)]
        return float(finite.mean()) if len(finite) > 500 else np.nan


def contenders(*, fit: bool) -> list[Contender]:
    """Colour marks the kind of test; solid lines have Laplace noise and dashed ones Gaussian."""
    classical: Any = paper.gof if fit else paper.indep
    default: Any = dpchisq.goodness_of_fit if fit else dpchisq.independence
    mc: Any = paper.mc_gof if fit else paper.mc_indep
    priv: Any = paper.priv_gof if fit else paper.priv_indep
    name, k, ours = "GOF" if fit else "Indep", {"k": 100 if fit else 50}, {"n_resamples": 999}
    return [
        Contender("classical, no noise", classical, None, "k:"),
        Contender("classical, Laplace", classical, LAPLACE, "C7-"),
        Contender("classical, Gaussian", classical, GAUSSIAN, "C7--"),
        Contender(f"MC{name}, Laplace", mc, LAPLACE, "C1-", k),
        Contender(f"MC{name}, Gaussian", mc, GAUSSIAN, "C1--", k),
        Contender(f"Priv{name}, Gaussian", priv, GAUSSIAN, "C4--"),
        Contender("default, Laplace", default, LAPLACE, "C0-", ours),
        Contender("default, analytic Gaussian", default, ANALYTIC, "C0--", ours),
    ]


def draw(
    axes: Axes, entries: Sequence[Contender], sizes: list[int], value: Callable[[Any, int], float]
) -> None:
    for entry in entries:
        values = [value(entry, n) for n in sizes]
        axes.plot(sizes, values, entry.style, marker=".", label=entry.label)
    axes.set(xlabel="n", xscale="log" if sizes is SIZES else "linear")
    axes.spines[["top", "right"]].set_visible(False)


def level_figure(*, fit: bool) -> Figure:
    figure = Figure((10, 6), layout="constrained")
    trials, nulls = 1000, [EVEN.reshape(2, 2), np.outer([0.7, 0.3], [0.9, 0.1])]
    if fit:
        trials, nulls = 10_000, [EVEN, np.array([0.7, 0.2, 0.08, 0.02])]
    for (top, bottom), p in zip(figure.subplots(2, 2, sharex=True).T, nulls, strict=True):
        null: dict[str, Any] = {"p0": p} if fit else {}
        rate = partial(Contender.rate, p=p, trials=trials, **null)
        entries = contenders(fit=fit)
        draw(top, entries[1:3], SIZES, rate)
        draw(bottom, [entries[0], *entries[3:]], SIZES, rate)
        top.set(title=f"p = {np.round(p, 2).tolist()}", xlabel="", ylim=(0, 1.02))
        bottom.set(ylim=(-0.002, 0.08))
        for axes in top, bottom:
            axes.axhline(0.05, color="C3", linewidth=0.8)
            axes.set_ylabel("true nulls rejected")
    figure.suptitle(f"Level at alpha = 0.05 (red line), {trials:,} trials a point")
    lines = [line for axes in figure.axes[::2] for line in axes.lines[:-1]]
    figure.legend(handles=lines, loc="outside right center", frameon=False)
    return figure


def paired_figure(title: str, panel: Callable[[Axes, bool], None]) -> Figure:
    figure = Figure((10, 4.2), layout="constrained")
    for axes, fit in zip(figure.subplots(1, 2), (True, False), strict=True):
        panel(axes, fit)
        axes.set(title="goodness of fit, 4 cells" if fit else "independence, 2 x 2", ylabel=title)
        axes.legend(frameon=False, fontsize="small")
    return figure


def critical_panel(axes: Axes, fit: bool) -> None:
    p, null = (EVEN, {"p0": EVEN}) if fit else (EVEN.reshape(2, 2), {})
    draw(axes, contenders(fit=fit)[3:], SIZES, lambda c, n: c.critical_value(n, p, **null))
    classical = dpchisq.QuadraticForm(1, 3 if fit else 1).isf(0.05)
    axes.axhline(classical, color="k", linestyle=":", label="classical")
    axes.set_yscale("log")


def power_panel(axes: Axes, fit: bool) -> None:
    p, null = (SHIFTED, {"p0": EVEN}) if fit else (DEPENDENT, {})
    entries = contenders(fit=fit)
    draw(axes, [entries[0], *entries[3:]], POWER_SIZES, lambda c, n: c.rate(n, p, 1000, **null))


def hundred_cells() -> Iterator[list[object]]:
    p = np.full(100, 0.01)
    classical, priv, default = (contenders(fit=True)[i] for i in (2, 5, 7))
    for n, (published_classical, tau, significance) in PUBLISHED.items():
        kept = [1 - entry.rate(n, p, 10_000, p0=p) for entry in (classical, priv, default)]
        yield [
            f"{n:,}",
            f"{kept[0]:.4f} ({published_classical:.4f})",
            f"{priv.critical_value(n, p, p0=p):,.2f} ({tau:,})",
            f"{kept[1]:.4f} ({significance})",
            f"{kept[2]:.4f}",
        ]


def extra_samples() -> Iterator[list[object]]:
    """The sample size at which each power is reached, interpolated on a fine curve."""
    sizes, targets = np.arange(500, 17_000, 750), [0.3, 0.5, 0.8, 0.9, 0.95]
    needed = []
    for entry in (contenders(fit=False)[i] for i in (0, 3, 6)):
        rates = [entry.rate(int(n), DEPENDENT, 10_000) for n in sizes]
        needed.append(np.round(np.interp(targets, np.maximum.accumulate(rates), sizes), -2))
    for target, base, *private in zip(targets, *needed, strict=True):
        yield [target, f"{base:,.0f}", *(f"+{n - base:,.0f}" for n in private)]


def main(folder: Path) -> None:
    start = time.perf_counter()
    print_machine()
    print_table(
        "100 cells: true nulls kept in 10,000 trials (published values in brackets)",
        ["n", "classical", "PrivGOF's critical value", "PrivGOF", "default"],
        hundred_cells(),
    )
    print_table(
        "People needed for a 2 x 2 table under Laplace noise",
        ["power", "classical, no noise", "MCIndep", "default"],
        extra_samples(),
    )
    figures = {
        "level-fit": level_figure(fit=True),
        "level-independence": level_figure(fit=False),
        "critical-values": paired_figure("mean critical value", critical_panel),
        "power": paired_figure("power, 1,000 trials a point", power_panel),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=100)
    print(f"\n{time.perf_counter() - start:.0f} seconds")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs/figures")
