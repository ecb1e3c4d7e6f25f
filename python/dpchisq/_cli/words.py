"""The terms of the library's messages, as the command line spells them."""

from __future__ import annotations

from dpchisq._base.messages import Term, spelled

_FLAGS = {
    name: "--" + name.replace("_", "-")
    for name in (
        "alpha",
        "n_resamples",
        "precision",
        "workers",
        "power",
        "trials",
        "given",
        "model",
        "against",
        "scores",
        "offset",
        "control",
        "statistic",
        "method",
        "alternative",
        "hidden",
        "ordered",
        "multiple",
        "unknown",
        "people",
        "round_to",
        "threshold",
        "use_totals",
    )
} | {"rng": "--seed"}
_NAMES = {
    "Budget": "dpchisq budget FILE --epsilon E",
    "Laplace": "--epsilon alone",
    "Release": "--noisy",
    "equal_odds": "equal-odds",
    "mantel_haenszel": "mantel-haenszel",
    "in_doubt": "--csv or --json",
    "load_survey": "dpchisq survey",
    "no_total": "leave out --n",
    "rescale": "--rescale to gof",
    "seed": "0 or more",
    "split": "dpchisq budget FILE --split k",
    "tabulate": "read them without --cross-table or --count-column",
    "threshold": "--threshold",
}


def _spell(term: Term) -> str | None:
    if term.kind == "setting":
        return "--" + term.name.replace("_", "-") + f" {term.value}" * (term.value is not True)
    return {"argument": _FLAGS, "name": _NAMES}.get(term.kind, {}).get(term.name)


def in_flags(problem: object) -> str:
    """The message of an error, a warning or a note."""
    if isinstance(problem, OSError) and problem.filename:
        return f"{problem.filename}: {problem.strerror}"
    return spelled(problem, _spell) or "out of memory"
