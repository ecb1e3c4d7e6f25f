"""A fixed cross-check against R, and the recording of CompQuadForm's answers for the tests."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import dpchisq
from dpchisq_r import _embedded
from dpchisq_r._compare import PACKAGES, Point, compare
from dpchisq_r._counterparts import Pair, classical_pairs, critical_pairs
from dpchisq_r._report import page

FORMS: dict[str, dict[str, Any]] = {
    "three terms": {"weights": [0.6, 0.3, 0.1]},
    "one term": {"weights": [2.0], "df": [5]},
    "multiplicities": {"weights": [6.0, 3.0, 1.0], "df": [6, 4, 2]},
    "noncentral": {"weights": [0.7, 0.3], "df": [6, 2], "nc": [6.0, 2.0]},
    "mixed signs": {"weights": [1.0, 0.4, -0.8, -0.2], "df": [3, 2, 2, 1]},
    "a normal term": {"weights": [1.0, -0.5], "df": [2, 3], "nc": [1.0, 0.0], "sd": 1.5},
    "four orders": {"weights": [1.0, 0.1, 0.01, 1e-3, 1e-4], "df": [4, 1, 1, 1, 1]},
    "PrivGOF, d = 100": {"weights": [59.03, 58.03], "df": [99, 1]},
}
TAILS = (0.99, 0.5, 0.05, 1e-3, 1e-6)
RANDOM_FORMS = 48


def _form_points() -> Iterator[tuple[str, tuple[Point, ...]]]:
    for name, arguments in FORMS.items():
        form = dpchisq.QuadraticForm(**arguments)
        yield name, compare(form, [float(f"{q:.6g}") for q in form.isf(TAILS)]).points


def _random_points() -> Iterator[Point]:
    """In turn central and not, positive and of both signs. Every fourth pair is from a matrix."""
    rng = np.random.default_rng(1961)
    for k in range(RANDOM_FORMS):
        terms = int(rng.integers(4, 25))
        signs = rng.choice([-1, 1], terms) if k & 2 else np.ones(terms)
        weights, means = signs * 10 ** rng.uniform(-1.5, 0, terms), (k & 1) * rng.normal(size=terms)
        form = dpchisq.QuadraticForm(weights, rng.integers(1, 5, terms), means**2)
        if k & 12 == 12:
            factor = rng.normal(size=(terms, 2 * terms))
            form = dpchisq.QuadraticForm.from_matrix(np.diag(weights), means, factor @ factor.T)
        tails = np.append(rng.uniform(0.05, 0.999), 10 ** rng.uniform(-7, -1, 2))
        yield from compare(form, form.isf(tails)).points


def check(report: Path | None = None, required: Sequence[str] = ()) -> bool:
    """Print a summary. True if R checked everything, and nothing really disagrees."""
    fixed = [point for _, points in _form_points() for point in points]
    drawn = list(_random_points())
    methods = Counter(a.method for x in (*fixed, *drawn) for a in x.answers if a.error is not None)
    answered = [x for x in PACKAGES if any(method.startswith(x) for method in methods)]
    groups: dict[str, Sequence[Point | Pair]] = {
        "fixed forms": fixed,
        "random forms": drawn,
        "the paper's critical values": list(critical_pairs(answered[0])) if answered else [],
        "tests without noise": list(classical_pairs()),
    }
    lines = [f"dpchisq {dpchisq.__version__} against R {_embedded.version('base')}"]
    for package in PACKAGES:
        version = _embedded.version(package)
        state = "answered" if package in answered else "gave no answer"
        absent = f"not installed; in R, install.packages({json.dumps(package)})"
        lines.append(f"{package} {version}: {state}" if version else f"{package}: {absent}")
    for name, group in groups.items():
        verdicts = Counter(x.verdict for x in group)
        lines.append(f"{name}: " + ", ".join(f"{n} {verdict}" for verdict, n in verdicts.items()))
    failed = [
        x for group in groups.values() for x in group if x.verdict in ("DISAGREE", "unchecked")
    ]
    passed = bool(answered) and not failed and {*required} <= {*answered}
    summary = "\n".join([*lines, *map(str, failed[:10]), "passed" if passed else "FAILED"])
    print(summary)
    if report is not None:
        report.write_text(page(summary, groups), encoding="utf-8")
        print(f"report: {report}")
    return passed


def record(path: Path) -> None:
    """Write CompQuadForm's answers on `FORMS`, so that tests can use them without R."""
    _embedded.require("CompQuadForm")
    versions = {"R": _embedded.version("base"), "CompQuadForm": _embedded.version("CompQuadForm")}
    lines = [
        json.dumps({"form": FORMS[name], "q": point.q, "answers": list(_recorded(point))})
        for name, points in _form_points()
        for point in points
    ]
    body = ",\n".join(lines)
    path.write_text(f'{{"versions": {json.dumps(versions)}, "points": [\n{body}\n]}}\n')
    print(f"wrote {len(lines)} points to {path}")


def _recorded(point: Point) -> Iterator[dict[str, Any]]:
    for answer in point.answers:
        if answer.method.startswith("CompQuadForm") and math.isfinite(answer.value):
            yield asdict(answer)
