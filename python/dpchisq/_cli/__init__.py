"""The command line."""

from __future__ import annotations

import io
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import dpchisq
from dpchisq._cli import planning, surveys, testing
from dpchisq._cli.groups import spelled_out, warn_of_repeats
from dpchisq._cli.output import note, say

_FLAGS = {
    "overwrite=True": "--overwrite",
    "rescale=True to goodness_of_fit": "--rescale to gof",
    "are_counts=True": "--are-counts",
    "count them first with tabulate": "read them without --cross-table or --count-column",
    "use Release(counts, n=..., noise=...)": "pass --noisy",
    "give the threshold": "give --threshold",
    "pass clamped=True": "pass --clamped",
    "pass n=None": "leave out --n",
    'method="adaptive"': "--method adaptive",
    "see in_doubt": "see --csv or --json",
    "use load_survey": "use dpchisq survey",
    "Budget(epsilon, path=...)": "dpchisq budget FILE --epsilon E",
    "budget.split(k)": "dpchisq budget FILE --split k",
    "n_resamples": "--n-resamples",
    "rng must be None, a seed of 0 or more, or a NumPy Generator": "--seed must be 0 or more",
}

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,  # They would print local variables, true counts among them.
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (testing.gof, testing.independence, testing.homogeneity, testing.release):
    app.command()(spelled_out(command))
for other in (surveys.survey, surveys.budget, planning.power, planning.sample_size):
    app.command()(spelled_out(other))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"dpchisq {dpchisq.__version__} ({dpchisq.instruction_set()})")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Differentially private chi-squared tests.

    \b
    Example:
      dpchisq independence survey.csv --rows sex=F,M --columns vote=yes,no --epsilon 1
    """


def _explain(error: object) -> str:
    """The library's message, with its keywords turned into flags."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    message = str(error) or "out of memory"
    for keyword, flag in _FLAGS.items():
        message = message.replace(keyword, flag)
    return message


def main(arguments: Sequence[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    note.cache_clear()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say("warning", _explain(message))
            command = typer.main.get_command(app)
            warn_of_repeats(command, sys.argv[1:] if arguments is None else arguments)
            app(arguments, prog_name="dpchisq")
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        say("error", _explain(error))
        sys.exit(1)
