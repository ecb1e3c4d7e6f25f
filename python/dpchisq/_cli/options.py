"""The options that commands share, and how their text is read."""

from __future__ import annotations

import csv
from collections.abc import Iterable
from fractions import Fraction
from typing import Annotated, Any

from typer import Argument, Option

from dpchisq._base import checks
from dpchisq._base.labels import Labels

_VARIABLE = "NAME=A,B,..."

File = Annotated[
    str,
    Argument(help="CSV, TSV, Excel, Parquet, Stata or SPSS; a saved release; or - for stdin."),
]
Rows = Annotated[str | None, Option(metavar=_VARIABLE, help="The row variable and its categories.")]
Columns = Annotated[
    str | None,
    Option("--columns", "--column", metavar=_VARIABLE, help="The column variable, likewise."),
]
Variable = Annotated[
    str | None,
    Option("--column", "--columns", metavar=_VARIABLE, help="The variable and its categories."),
]
Groups = Annotated[
    str | None,
    Option(metavar=_VARIABLE, help="The variable that gives each person's group, which is public."),
]
Public = Annotated[
    bool,
    Option(
        "--categories-are-public",
        help="Read undeclared categories from the file. This reveals which ones occur.",
    ),
]
CountColumn = Annotated[
    str | None, Option(help="The column of counts, if a row stands for several people.")
]
Missing = Annotated[
    str, Option(help="error, category, or drop, which makes the number of complete rows public.")
]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook.")]
Encoding = Annotated[str | None, Option(help="Such as cp1251. By default it is detected.")]
Thousands = Annotated[str | None, Option(help="The mark that separates thousands in counts.")]

Epsilon = Annotated[
    float | None, Option(help="The privacy to spend. Smaller is more private; 1 is common.")
]
Delta = Annotated[float | None, Option(help="With --epsilon, selects Gaussian noise; try 1e-6.")]
Rho = Annotated[float | None, Option(help="Zero-concentrated privacy, in place of --epsilon.")]
Discrete = Annotated[bool, Option("--discrete", help="Add whole-number noise.")]

P0 = Annotated[
    str | None,
    Option(
        "--p0",
        help="The null probabilities: 1/6,1/3,0.5 in the categories' order, or A=1/3,B=2/3. "
        "Equal by default.",
    ),
]
Statistic = Annotated[str | None, Option(help="projected (the default) or pearson.")]
Method = Annotated[str | None, Option(help="monte-carlo (the default) or asymptotic.")]
Alpha = Annotated[float, Option(help="The level of the test.")]
Resamples = Annotated[int | None, Option(help="Monte Carlo replicates; 9999 by default.")]
Seed = Annotated[int | None, Option(help="Fixes the simulation. It never fixes the privacy noise.")]
Workers = Annotated[int | None, Option(help="Threads; by default all, if the job is worth it.")]

Json = Annotated[bool, Option("--json", help="Print JSON.")]
Save = Annotated[
    str | None, Option(metavar="FILE", help="Save the noisy table, to share or retest.")
]
Plot = Annotated[str | None, Option(metavar="FILE", help="Save a picture: .png, .pdf or .svg.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Let output replace existing files.")]


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _items(text: str) -> list[str]:
    row = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))
    return [item.strip() for item in row]


def variables(texts: Iterable[tuple[str, str | None]], public: bool) -> dict[str, list[str] | None]:
    """From (flag, text) pairs to each column's categories; None where the file is to give them."""
    declared: dict[str, list[str] | None] = {}
    for flag, text in texts:
        if text is None:
            raise ValueError(f"{flag} is needed: name a column and its categories, {flag} NAME=A,B")
        name, _, listed = (part.strip() for part in text.partition("="))
        if name in declared:
            raise ValueError(f"the column {name!r} is named twice; name two different columns")
        if not listed and not public:
            raise ValueError(
                f"declare the categories of {name!r}, as in {flag} {name}=A,B,C. Reading them from "
                "the file would reveal that a rare one exists; if that is no secret, pass "
                "--categories-are-public"
            )
        categories = declared[name] = _items(listed) if listed else None
        if categories is not None:
            Labels([(name, categories)])
            if "" in categories:
                raise ValueError(f"{flag} {text} has an empty category; see --missing for blanks")
    return declared


def number(flag: str, text: str) -> float:
    try:
        return checks.real(flag, Fraction(text) if "/" in text else float(text))
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"{flag} has {text!r}; write numbers such as 0.25 or 1/4") from None


def numbers(flag: str, text: str) -> Any:
    """A list, a matrix with semicolons between its rows, or a dict from LABEL=NUMBER items."""
    if "=" in text:
        pairs = [item.rpartition("=")[::2] for item in _items(text)]
        labels = Labels([(flag, [label.strip() for label, _ in pairs])])[flag]
        return {label: number(flag, value) for label, (_, value) in zip(labels, pairs, strict=True)}
    rows = [[number(flag, item) for item in row.split(",")] for row in text.split(";")]
    return rows if len(rows) > 1 else rows[0]
