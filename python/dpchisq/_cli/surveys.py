"""The commands for a budget and for a whole survey."""

from __future__ import annotations

import json
import os
from typing import Annotated, Any

from typer import Argument, Option

from dpchisq._cli import options as o
from dpchisq._cli.output import Output, note
from dpchisq._privacy import storage
from dpchisq._privacy.budget import Budget
from dpchisq._privacy.choice import noise_words
from dpchisq._privacy.release import load_questions
from dpchisq._records.files import Source, open_source
from dpchisq._records.spelling import closest
from dpchisq._surveys.result import survey_body
from dpchisq._surveys.survey import Analysis, release_questions

Epsilon = Annotated[float | None, Option(help="The privacy to spend in all.")]
Delta = Annotated[
    float | None, Option(help="Allows Gaussian noise, which is far less for many tables; try 1e-6.")
]


def _total(epsilon: float | None, delta: float | None, path: str | None = None) -> Budget | None:
    if epsilon is None and delta is not None:
        raise ValueError("--delta goes with --epsilon; give both")
    return None if epsilon is None else Budget(epsilon, delta or 0, path=path)


def budget(
    file: Annotated[str, Argument(help="The ledger.")],
    epsilon: Epsilon = None,
    delta: Delta = None,
    split: Annotated[
        int | None, Option(help="Print the options with which it pays for so many more releases.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Start a ledger of privacy, or show one. Other commands charge it with --budget.

    \b
    Examples:
      dpchisq budget ledger.json --epsilon 2 --delta 1e-6
      dpchisq budget ledger.json
    """
    opened = _total(epsilon, delta, file) or Budget.load(file)
    if split is None:
        print(json.dumps(opened.to_dict()) if as_json else opened)
    else:
        words = noise_words(opened.split(split))
        print(json.dumps(words) if as_json else " ".join(f"--{k} {v}" for k, v in words.items()))


def _declared(
    source: Source, against: str | None, lists: list[str], singles: list[str], reading: o.Records
) -> dict[str, Any]:
    book = reading.book(source)
    asked = [("--question", text) for text in singles]
    asked += [("--question", o.quoted(name)) for text in lists for name in o.items(text)]
    if not asked:
        others = [o.name_and_list(against or "")[0], reading.person or ""]
        taken = {i for name in others for i in closest(name, list(book))}
        asked = [("--question", o.quoted(name)) for i, name in enumerate(book) if i not in taken]
    if not asked:
        raise ValueError(
            "name the questions: give --codebook FILE, or --question NAME=A,B for each"
        )
    public = ["--against", "--question"] * reading.public
    return o.variables([("--against", against), *asked], public, book)


def survey(
    file: o.File,
    against: Annotated[
        str | None, Option(metavar="NAME[=A,B]", help="The variable to test each question against.")
    ] = None,
    questions: Annotated[
        list[str] | None, Option(metavar="NAME,...", help="By default, all in the codebook.")
    ] = None,
    question: Annotated[
        list[str] | None, Option(metavar="NAME=A,B", help="One question. It may be repeated.")
    ] = None,
    epsilon: Epsilon = None,
    delta: Delta = None,
    neighbors: Annotated[str | None, Option(help="replace, or add-remove.")] = None,
    correction: Annotated[str, Option(help="holm, or bh for Benjamini and Hochberg's.")] = "holm",
    *,
    reading: o.Records,
    testing: o.Testing,
    reporting: o.Reporting,
) -> None:
    """Test many questions against one variable, under one budget.

    It spends --epsilon, or else all that is left in --budget.

    \b
    Examples:
      dpchisq survey poll.csv --codebook book.toml --against sex --epsilon 1 --save poll.json
      dpchisq survey poll.sav --value-labels --against sex --budget ledger.json --csv table.csv
      dpchisq survey poll.json --correction bh --plot forest.png
    """
    output, analysis = Output.of(reporting), Analysis(correction, testing.keywords())
    output.check([file, reading.codebook])
    if (output.save or "").lower().endswith(".csv"):
        raise ValueError("--save keeps the releases, as JSON; for the table, give --csv")
    with open_source(file) as source:
        if source.kind == "release":
            if any(
                (against, questions, question, epsilon, delta, neighbors, reading != o.Records())
            ):
                raise ValueError(f"{source.name} is released already; leave out the data's options")
            releases, at_delta = load_questions(source.name, source.content())
        else:
            share, path = _total(epsilon, delta), output.ledger
            if share is None and path is None:
                raise ValueError("--epsilon or --budget is needed: it sets the privacy to spend")
            declared = _declared(source, against, questions or [], question or [], reading)
            counted = source.count_against(declared, reading.options(), note)
            if path is not None and not os.path.exists(path) and _total(epsilon, delta, path):
                note(f"{path} is a new ledger, and this survey spends all of it")
            payer = share if path is None and share else Budget.load(path or "")
            output.warn_of_redrawing()
            tables = dict(zip(list(declared)[1:], counted, strict=True))
            releases = release_questions(tables, analysis, payer, share=share, neighbors=neighbors)
            at_delta = (share or payer).delta
    output.keep(lambda: survey_body(releases, at_delta))  # In case the tests are interrupted.
    result = analysis.run(releases, at_delta)
    if output.save is not None:
        storage.write(output.save, result.to_dict(), overwrite=True)
    output.show(result, result.plot)
