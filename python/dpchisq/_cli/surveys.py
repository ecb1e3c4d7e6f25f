"""The commands for a budget and for a whole survey."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Annotated

from typer import Argument, Option

from dpchisq._cli import options as o
from dpchisq._cli import parsing
from dpchisq._cli.output import Output, note
from dpchisq._jobs.job import running
from dpchisq._jobs.survey import Survey, amount_of
from dpchisq._privacy.budget import Budget
from dpchisq._release import storage
from dpchisq._release.choice import noise_words

Epsilon = Annotated[float | None, Option(help="The privacy to spend in all.")]
Delta = Annotated[
    float | None, Option(help="Allows Gaussian noise, which is far less for many tables; try 1e-6.")
]
Rho = Annotated[float | None, Option(help="Zero-concentrated privacy, in place of --epsilon.")]


def budget(
    file: Annotated[str, Argument(help="The ledger.")],
    epsilon: Epsilon = None,
    delta: Delta = None,
    rho: Rho = None,
    split: Annotated[
        int | None, Option(help="Print the options with which it pays for so many more releases.")
    ] = None,
    part: o.Part = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Start a ledger of privacy, or show one. Other commands charge it with --budget.

    \b
    Examples:
      dpchisq budget ledger.json --epsilon 2 --delta 1e-6
      dpchisq budget ledger.json
    """
    opened = amount_of(epsilon, delta, rho, file) or Budget.load(file)
    opened = opened if part is None else opened.part(part)
    if split is None:
        print(json.dumps(opened.to_dict()) if as_json else opened)
    else:
        words = noise_words(opened.split(split))
        print(json.dumps(words) if as_json else " ".join(f"--{k} {v}" for k, v in words.items()))


def survey(
    file: o.File,
    against: Annotated[
        list[str] | None,
        Option(metavar="NAME[=A,B]", help="A variable to test against. It may be repeated."),
    ] = None,
    questions: Annotated[
        list[str] | None, Option(metavar="NAME,...", help="By default, all in the codebook.")
    ] = None,
    question: Annotated[
        list[str] | None, Option(metavar="NAME=A,B", help="One question. It may be repeated.")
    ] = None,
    epsilon: Epsilon = None,
    delta: Delta = None,
    rho: Rho = None,
    neighbors: Annotated[str | None, Option(help="replace, or add-remove.")] = None,
    correction: Annotated[str, Option(help="holm, or bh for Benjamini and Hochberg's.")] = "holm",
    ordered: Annotated[
        list[str] | None,
        Option(metavar="NAME,...", help="Columns in order, for the test of trend."),
    ] = None,
    multiple: Annotated[
        list[str] | None, Option(metavar="NAME,...", help="Questions that allow several answers.")
    ] = None,
    blank_is_none: Annotated[
        bool, Option("--blank-is-none", help="A blank multi-select answer chooses no option.")
    ] = False,
    other: Annotated[
        list[str] | None,
        Option(metavar="NAME=CATEGORY", help="Where write-in answers go. It may be repeated."),
    ] = None,
    report: Annotated[
        str | None, Option(metavar="FILE.html", help="Save a page with the findings.")
    ] = None,
    percentages: Annotated[
        str | None, Option(metavar="FILE.csv", help="Save each group's answers, with intervals.")
    ] = None,
    *,
    reading: o.Records,
    testing: o.Testing,
    reporting: o.Reporting,
) -> None:
    """Test many questions against one variable or several, under one budget.

    It spends --epsilon or --rho, and charges that to any --budget.

    \b
    Examples:
      dpchisq survey poll.csv --codebook book.toml --against sex --epsilon 1 --save poll.json
      dpchisq survey poll.sav --value-labels --against sex --epsilon 1 --budget ledger.json
      dpchisq survey poll.json --correction bh --plot forest.png
    """
    output = replace(Output.of(reporting), report=report, percentages=percentages)
    output.check([file, reading.codebook])
    if (output.save or "").lower().endswith(".csv"):
        raise ValueError("--save keeps the releases, as JSON; for the table, give --csv")
    rows = reading.rows([file], [("question", text) for text in question or ()])
    asked = {**rows.variables, **dict.fromkeys(parsing.names(questions))}
    request = Survey(
        data=replace(rows, variables=asked), design_effect=reading.design_effect,
        against=parsing.variables(("against", text) for text in dict.fromkeys(against or ())),
        ordered=parsing.names(ordered), multiple=parsing.names(multiple),
        amount=amount_of(epsilon, delta, rho),
        blank_is_none=blank_is_none, other=dict(x.partition("=")[::2] for x in other or ()),
        budget=output.payer(), neighbors=neighbors, correction=correction, save=output.saver(),
        options=testing.keywords(), categories_are_public=reading.categories_are_public, note=note,
    )  # fmt: skip
    if request.amount:
        output.warn_of_redrawing()
    with running(request) as reply:
        if output.save is not None:  # The releases are saved already, and now get their results.
            storage.write(output.save, reply.result.to_dict(), overwrite=True)
        output.show(reply.result, reply.result.plot)
