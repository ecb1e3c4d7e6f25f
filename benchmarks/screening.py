"""How often real tables are taken for records, totals or keys: python benchmarks/screening.py"""

from __future__ import annotations

import itertools
import warnings
from collections import Counter

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._screening import screen
from dpchisq._screening.finding import Origin
from timing import print_table

SHAPES = [(2,), (3,), (6,), (30,), (200,), (5000,), (2, 2), (3, 2), (3, 4), (10, 10), (200, 2)]
# Of the Dirichlet law of the cells' probabilities, from sparse to even.
CONCENTRATIONS = (0.1, 1.0, 1000.0)
SIZES = (10, 50, 300, 10**4, 10**6)


def verdict(counts: Floats) -> str:
    with warnings.catch_warnings(action="error"):
        try:
            screen(counts, None, Origin())
        except ValueError:
            return "refused"
        except Warning:
            return "warned"
    return "passed"


def verdicts(shape: tuple[int, ...], n: int, tables: int, seed: int) -> Counter[str]:
    """Of tables whose probabilities are a product of margins, and of others."""
    rng, found = np.random.default_rng(seed), Counter[str]()
    for concentration, i in itertools.product(CONCENTRATIONS, range(tables)):
        margins = [
            rng.dirichlet([concentration] * k) for k in (shape if i % 2 else [np.prod(shape)])
        ]
        p = np.outer(margins[0], margins[1] if len(margins) > 1 else 1).ravel()
        found[verdict(rng.multinomial(n, p / p.sum()).reshape(shape).astype(float))] += 1
    return found


if __name__ == "__main__":
    print_table(
        "Refused and warned, of 3,000 real tables",
        ["shape", *(f"n = {n:,}" for n in SIZES)],
        (
            [shape, *("{refused}, {warned}".format_map(verdicts(shape, n, 1000, 0)) for n in SIZES)]
            for shape in SHAPES
        ),
    )
