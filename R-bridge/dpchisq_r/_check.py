"""A fixed cross-check against R, and the recording of CompQuadForm's answers for the tests."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import dpchisq
from dpchisq_r import _embedded
from dpchisq_r._compare import PACKAGES, Answer, Point, compare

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
TABLES = ([30, 50, 41, 29], [[30, 20], [20, 35]], [[12, 35, 27], [28, 30, 19]])
# With this little noise the private tests are the classical ones.
_FAINT = dpchisq.Gaussian.from_scale(1e-9)
_CHISQ_ERROR = 1e-10


def _form_points() -> Iterator[tuple[str, tuple[Point, ...]]]:
    for name, arguments in FORMS.items():
        form = dpchisq.QuadraticForm(**arguments)
        yield name, compare(form, [float(f"{q:.6g}") for q in form.isf(TAILS)]).points


def _table_points() -> Iterator[Point]:
    for counts in map(np.array, TABLES):
        release = dpchisq.Release(counts, n=counts.sum(), noise=_FAINT)
        test = dpchisq.independence if counts.ndim == 2 else dpchisq.goodness_of_fit
        ours = test(release, method="asymptotic")
        table = _embedded.call("base", "array", counts.ravel(order="F"), np.array(counts.shape))
        theirs = _embedded.call("stats", "chisq.test", table, correct=False)
        answer = Answer("stats::chisq.test", _embedded.field(theirs, "p.value"), _CHISQ_ERROR)
        yield Point(ours.statistic, ours.pvalue, (answer,))


def check() -> bool:
    """Print our values beside R's. True if R checked the forms, and nothing really disagrees."""
    groups = [*_form_points(), ("tables without noise", tuple(_table_points()))]
    for name, points in groups:
        print(name, *(f"  {point}".replace("\n", "\n  ") for point in points), sep="\n")
    everything = [point for _, points in groups for point in points]
    methods = {a.method for point in everything for a in point.answers if a.error is not None}
    answered = {method.partition("::")[0] for method in methods}
    print()
    for package in (*PACKAGES, "stats"):
        version = _embedded.version(package)
        state = "answered" if package in answered else "gave no answer"
        absent = f"not installed; in R, install.packages({json.dumps(package)})"
        print(f"{package} {version}: {state}" if version else f"{package}: {absent}")
    verdicts = Counter(point.verdict for point in everything)
    print(", ".join(f"{count} {verdict}" for verdict, count in verdicts.items()))
    return bool(answered & set(PACKAGES)) and not verdicts["DISAGREE"]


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
