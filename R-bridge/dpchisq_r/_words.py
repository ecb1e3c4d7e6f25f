"""The terms of the library's messages, in R's words and with R's positions."""

from __future__ import annotations

import math
from collections.abc import Mapping

from dpchisq._base.messages import Term, spelled

_NAMES = {
    "Budget": "dp_budget(epsilon, path = ...)",
    "Laplace": "epsilon alone",
    "Release": "noisy_release()",
    "equal_odds": "dp_equal_odds_test",
    "loglinear": "dp_loglm",
    "mantel_haenszel": "dp_mantelhaen_test",
    "trend": "dp_trend_test",
    "in_doubt": "in.doubt",
    "independence": "dp_chisq_test",
    "load_survey": "read_survey",
    "no_total": "pass n = NULL",
    "privatize": "dp_release()",
    "rescale": "rescale.p = TRUE",
    "seed": "left out, with set.seed in its place",
    "split": "dp_split(budget, k)",
    "tabulate": "pass them as factors, with factor(x, levels = ...)",
} | {name: f"paper_{name}" for name in ("mc_gof", "mc_indep", "priv_gof", "priv_indep")}


def _value(value: str | float | None) -> str:
    if value is None or isinstance(value, bool):
        return "NULL" if value is None else str(value).upper()
    if isinstance(value, str):
        return f'"{value}"'
    return (
        "NA"
        if math.isnan(value)
        else f"{value:.15g}"
        if math.isfinite(value)
        else f"{value}".title()
    )


def in_r_words(problem: object, arguments: Mapping[str, str]) -> str:
    """`arguments` gives R's name for each of Python's."""

    def spell(term: Term) -> str | None:
        match term.kind:
            case "argument":
                return arguments.get(term.name)
            case "setting":
                return f"{arguments.get(term.name, term.name)} = {_value(term.value)}"
            case "value":
                return _value(term.value)
            case "shape":
                return "dim " + " x ".join(map(str, term.value))
            case "place":
                return f"[{', '.join('' if i is None else str(i + 1) for i in term.value)}]"
            case "name":
                return _NAMES.get(term.name)

    return spelled(problem, spell)
