"""A survey's findings, false alarms and speed: python benchmarks/surveys.py [PART ...]

The real survey is `bfi`, from William Revelle's R package psych (Debian's r-cran-psych): 2,800
people's answers to 25 items of the International Personality Item Pool, from the SAPA project.
"""

from __future__ import annotations

import io
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import dpchisq
from audit import most_rejections
from dpchisq._inference.multiple import adjusted
from reading import peak_megabytes, python
from timing import race, report

RUNS, NULL_RUNS, DELTA = 400, 2000, 1e-6
broken: list[str] = []


def personality() -> tuple[pd.DataFrame, dict[str, list[int]]]:
    """The people who answered every item, and the codebook."""
    text = subprocess.check_output(["Rscript", "-e", "write.csv(psych::bfi, row.names = FALSE)"])
    frame = pd.read_csv(io.BytesIO(text)).drop(columns=["education", "age"]).dropna().astype(int)
    return frame, {name: [1, 2, 3, 4, 5, 6] for name in frame.columns} | {"gender": [1, 2]}


def findings_rows() -> Iterator[list[object]]:
    frame, book = personality()
    items = [name for name in book if name != "gender"]
    tables = [dpchisq.tabulate(frame, {"gender": [1, 2], name: book[name]}) for name in items]
    classical = np.array([stats.chi2_contingency(table.counts).pvalue for table in tables])
    yield ["no privacy", "", "", np.sum(adjusted(classical, "holm") <= 0.05)]

    def by_hand(noise: dpchisq.Noise) -> int:
        pvalues = [dpchisq.independence(dpchisq.privatize(x, noise)).pvalue for x in tables]
        return int(np.sum(adjusted(np.array(pvalues), "holm") <= 0.05))

    def whole(epsilon: float) -> int:
        budget = dpchisq.Budget(epsilon, DELTA)
        return int(
            dpchisq.survey(frame, book, against="gender", budget=budget).to_frame().reject.sum()
        )

    for epsilon in 1, 3:
        rho = dpchisq.DiscreteGaussian(epsilon, DELTA).scale ** -2
        ways = (
            partial(by_hand, dpchisq.Laplace(epsilon / len(items))),
            partial(by_hand, dpchisq.Gaussian.from_rho(rho / len(items))),
            partial(whole, epsilon),
        )
        found = np.array([[way() for _ in range(RUNS)] for way in ways])
        errors = found.std(axis=1, ddof=1) / math.sqrt(RUNS)
        yield [epsilon, *(f"{x:.2f} ± {e:.2f}" for x, e in zip(found.mean(1), errors, strict=True))]


def alarm_rows() -> Iterator[list[object]]:
    """The survey's own noise and tests, without its intervals, after gender is shuffled."""
    (frame, book), rng = personality(), np.random.default_rng(0)
    male, answers = frame.pop("gender").to_numpy() - 1, frame.to_numpy().T - 1
    for delta in 0, DELTA:
        noise = dpchisq.Budget(1, delta).split(len(book) - 1, cells=12)
        shuffles = (6 * rng.permutation(male) + answers for _ in range(NULL_RUNS))
        counts = [np.bincount(row, minlength=12) for cells in shuffles for row in cells]
        release = dpchisq.privatize(np.reshape(counts, (-1, 2, 6)), noise, batched=True)
        pvalues = dpchisq.independence(release, method="adaptive", precision=0.05, rng=rng).pvalue
        alarms = sum(adjusted(x, "holm").min() <= 0.05 for x in pvalues.reshape(NULL_RUNS, -1))
        if alarms > most_rejections(NULL_RUNS, 0.05, 2):
            broken.append(f"{noise!r}: {alarms} of {NULL_RUNS}")
        yield [type(noise).__name__, f"{alarms / NULL_RUNS:.3f}"]


def speed_rows() -> Iterator[list[object]]:
    rng, answers = np.random.default_rng(0), ["Never", "Seldom", "Sometimes", "Often", "Always"]
    book = {"sex": ["F", "M"]} | {f"q{i}": answers for i in range(50)}
    columns = {
        name: pd.Categorical.from_codes(rng.integers(len(listed), size=10**6), pd.Index(listed))
        for name, listed in book.items()
    }
    with tempfile.TemporaryDirectory() as folder:
        data, codebook, saved = (f"{folder}/{name}" for name in ("a.csv", "a.toml", "a.json"))
        pd.DataFrame(columns).to_csv(data, index_label="id")
        Path(codebook).write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in book.items()))
        command = "import dpchisq._cli as c; c.main({})".format
        whole = ["survey", data, "--codebook", codebook, "--against=sex", "--epsilon=1"]
        python(command([*whole, "--save", saved]))
        scripts = {
            "pandas reads them": f"import pandas as p; p.read_csv({data!r}, usecols={[*book]})",
            "dpchisq survey": command([*whole, "--workers=1"]),
            "its tests alone, from the saved file": command(["survey", saved, "--workers=1"]),
        }
        seconds = race(*(partial(python, script) for script in scripts.values()), rounds=3)
        for (name, script), taken in zip(scripts.items(), seconds, strict=True):
            yield [name, f"{taken:.1f}", peak_megabytes(script)]


TABLES = {
    "findings": (
        f"Items related to gender, by Holm's rule: the mean of {RUNS} runs",
        ["epsilon", "Laplace by hand", "Gaussian by hand", "survey"],
        findings_rows(),
    ),
    "alarms": (f"Any false alarm, in {NULL_RUNS} null surveys", ["noise", "rate"], alarm_rows()),
    "speed": ("Fifty questions of a million rows", ["process", "seconds", "MB"], speed_rows()),
}

if __name__ == "__main__":
    sys.exit(report(TABLES, sys.argv[1:], broken))
