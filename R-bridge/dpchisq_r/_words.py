"""The library's messages, in R's words and with R's positions."""

from __future__ import annotations

import re
from collections.abc import Mapping

_PHRASES = {
    "rescale=True to goodness_of_fit": "rescale.p = TRUE",
    "Release(counts, n=..., noise=...)": "noisy_release()",
    "privatize(counts, noise)": "dp_release()",
    "count them first with tabulate": "pass them as factors, with factor(x, levels = ...)",
    "rng must be None, a seed of 0 or more, or a NumPy Generator": "use set.seed",
    "use mc_gof": "use paper_mc_gof",
    "use mc_indep": "use paper_mc_indep",
    "priv_gof needs": "paper_priv_gof needs",
    "priv_indep needs": "paper_priv_indep needs",
    "use independence": "use dp_chisq_test",
    "pass n=None": "pass n = NULL",
    "use load_survey": "use read_survey",
    "Budget(epsilon, path=...)": "dp_budget(epsilon, path = ...)",
    "budget.split(k)": "dp_split(budget, k)",
    "see in_doubt": "see in.doubt",
    " is nan": " is NA",
    " is inf": " is Inf",
    " is -inf": " is -Inf",
}
_CONSTANTS = {"True": "TRUE", "False": "FALSE", "None": "NULL"}
# Text in single quotation marks is a label or a value, and stays as it is.
_QUOTED = re.compile(r"((?<!\w)'[^']*')")


def _from_one(index: re.Match[str]) -> str:
    places = ("" if place == ":" else str(int(place) + 1) for place in index[1].split(", "))
    return f"[{', '.join(places)}]"


def _translated(text: str, names: Mapping[str, str]) -> str:
    for python, r in _PHRASES.items():
        text = text.replace(python, r)
    text = re.sub(r"(?<=\w)\[((?:\d+|:)(?:, (?:\d+|:))*)\]", _from_one, text)
    text = re.sub(r"shape \(([\d, ]*?),?\)", lambda m: "dim " + m[1].replace(", ", " x "), text)
    text = re.sub(r"\b(True|False|None)\b", lambda m: _CONSTANTS[m[1]], text)
    text = re.sub(r"(\w)=(TRUE|FALSE|NULL|\"|$)", r"\1 = \2", text)
    for python, r in names.items():
        # A plain word is an argument's name only where it is the subject.
        subject = rf"^{python}\b|(?<=of ){python}(?= is)|\b{python}(?=\[)"
        text = re.sub(subject if python.isalpha() else rf"\b{python}\b", r, text)
    return text


def in_r_words(message: str, names: Mapping[str, str]) -> str:
    """`names` gives R's name for each of Python's arguments."""
    parts = _QUOTED.split(message)
    return "".join(part if i % 2 else _translated(part, names) for i, part in enumerate(parts))
