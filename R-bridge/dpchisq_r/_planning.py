"""Power and sample size, for R."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

import dpchisq
from dpchisq._base import checks
from dpchisq._inference.registry import TESTS
from dpchisq_r._plain import Plain, unflatten
from dpchisq_r._releases import noise_of
from dpchisq_r._testing import null_of, own_options


def plan(goal: str, test: str, p: Plain, noise: Plain | None, options: Plain) -> Plain:
    entry = TESTS[checks.choice("test", test, tuple(TESTS))]
    values, labels = unflatten(p)
    given = own_options(options)
    if "p0" in options or entry.takes.p0:
        given["p0"] = null_of(options.get("p0"), labels)
    if entry.takes.either and labels:
        given["labels"] = labels
    law = None if noise is None else noise_of(noise)
    found = getattr(dpchisq, goal)(entry.function, p=values, noise=law, **given)
    # R's integers end at 2^31, so sizes cross as doubles.
    return {
        "n": np.asarray(found.n, dtype=float).tolist(),
        "power": found.power,
        "interval": list(found.confidence_interval()),
        "privacy": str(law or "none"),
    }


def grid(tests: Plain, n: list[Any], p: Plain, noise: list[Plain | None], options: Plain) -> Plain:
    given, effects = own_options(options), {name: unflatten(x) for name, x in p.items()}
    given["p0"] = null_of(options.get("p0"), next(iter(effects.values()))[1])
    entries = {name: TESTS[checks.choice("tests", x, tuple(TESTS))] for name, x in tests.items()}
    taken = {k for k in given if any(x.takes.has(k) for x in entries.values())} - {
        "rng",
        "workers",
        "progress",
    }
    own = {name: given.pop(name) for name in taken}
    grid = dpchisq.power_grid(
        {name: partial(x.function, **x.takes.own(own)) for name, x in entries.items()},
        n,
        {name: values for name, (values, _) in effects.items()},
        [None if law is None else noise_of(law) for law in noise],
        **{name: value for name, value in given.items() if name != "p0"},
    )
    return grid._columns() | {"n": [float(row.result.total) for row in grid.rows]}
