"""The commands that read data. Those of the tests are made from the registry."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Annotated, Any

from typer import Argument, Option

import dpchisq
from dpchisq._base.labels import describe_table, printable
from dpchisq._cli import options as o
from dpchisq._cli import parsing
from dpchisq._cli.output import Output, note
from dpchisq._hypotheses.sample import release_or_groups
from dpchisq._inference.registry import TWO_WAY, Entry
from dpchisq._jobs.job import Reply, running
from dpchisq._jobs.request import Request
from dpchisq._presentation.text import as_notes, sizes_text
from dpchisq._release.files import file_body, load_each
from dpchisq._release.storage import as_text

_SMALL_TABLE = 16  # Up to here, zero-sum noise has a tenth less variance or better.


@dataclass(frozen=True)
class Data:
    """What every command that reads a table takes."""

    variables: o.Variables
    privacy: o.Privacy
    reading: o.Reading
    elsewhere: o.Elsewhere
    summing: o.Summing
    fixed: o.Fixed = None

    def request(self, files: list[str], output: Output, roles: Any, **more: Any) -> Request:
        """`roles` are the variables that are expected, for a cross-table that names none."""
        reading, noisy, words = self.reading, self.elsewhere.noisy, self.privacy.words()
        if not noisy and self.elsewhere != o.Elsewhere():
            raise ValueError(
                "options such as --n, --round-to and --hidden describe a table that carries noise "
                "already; if this one does, pass --noisy"
            )
        if noisy and reading.weights is not None:
            raise ValueError(
                "--weights is for records, and --noisy for a table that carries noise already; "
                "give one or the other"
            )
        output.check([*files, reading.codebook])
        named = self.variables.listed()
        if noisy and {role for role, _ in named} <= {"given"}:
            named = []  # The file names them.
        elif reading.cross_table and (noisy or reading.categories_are_public):
            named = self.variables.listed({role: role.removesuffix("s") for role in roles})
        named, summing = self.summing.with_groups(named)
        if words and not noisy:
            output.warn_of_redrawing()
        return Request(
            data=reading.rows(files, [("by", reading.by), *named] if reading.by else named),
            noise=words,
            fixed=parsing.fixed(self.fixed),
            design_effect=reading.design_effect,
            publisher=self.elsewhere.publisher(words, reading, note) if noisy else None,
            batched=bool(reading.by),
            grouped=bool(self.variables.groups) or roles[0] == "groups",
            are_counts=reading.are_counts,
            categories_are_public=reading.categories_are_public,
            budget=output.payer(),
            sums=summing.steps(),
            save=output.saver(),
            note=note,
            **more,
        )

    def advise(self, reply: Reply) -> None:
        if self.elsewhere.noisy:
            note("no noise is added: if these are true counts, the result is not private")
        plain = self.privacy.words().keys() <= {"epsilon", "discrete"}
        if reply.drawn and plain and not isinstance(reply.released, dpchisq.StatisticRelease):
            table = release_or_groups(reply.released).releases[0]
            if math.prod(table.shape) <= _SMALL_TABLE:
                note("--noise zero-sum gives the same guarantee with less noise on so few cells")


def command_for(name: str, entry: Entry) -> Callable[..., None]:
    takes = entry.takes

    def command(
        files: Annotated[list[str], Argument(help=f"{o.FILE} Or a release for each group.")],
        *,
        data: Data,
        own: o.Own,
        testing: o.Testing,
        reporting: o.Reporting,
    ) -> None:
        output, variables = Output.of(reporting), data.variables
        options = testing.keywords() | own.keywords(variables.groups)
        if variables.given:
            options["given"] = [parsing.name_and_list(x)[0] for x in variables.given]
        if isinstance(options.get("p0"), list) and "=" not in (variables.columns or "="):
            note("--p0 is taken in the order of the categories, as the result lists them")
        if own.summary and data.reading.by:
            raise ValueError("--summary is of one model; leave out --by")
        request = data.request(
            files, output, takes.variables, test=entry, options=options, control=own.control,
            alone=takes.alone if own.statistic_only else None,
        )  # fmt: skip
        with running(request) as reply:
            data.advise(reply)
            output.show(
                reply.result, reply.result.plot, reply.result.model if own.summary else None
            )

    offered = {
        "rows": "rows" in takes.variables,
        "groups": takes.any_groups,
        "given": takes.strata,
        "statistic_only": takes.alone is not None,
        "control": takes.groups,
        "summary": takes.has("model"),
    }
    names = [*offered, *(x.name for x in fields(o.Own))]
    vars(command)["without"] = {x for x in names if not offered.get(x, takes.has(x))}
    flags = " ".join(f"--{role} NAME=A,B" for role in takes.variables)
    summary = (entry.function.__doc__ or "").partition("\n\n")[0].replace("`", "")
    command.__doc__ = (
        f"{' '.join(summary.split())}\n\n\b\nExamples:\n"
        f"  dpchisq {name} data.csv {flags} --epsilon 1\n  dpchisq {name} release.json"
    )
    return command


def release(
    file: o.File, statistic_only: o.StatisticOnly = False, p0: o.P0 = None,
    alpha: Annotated[float | None, Option(help="The level, for a 2 x 2 statistic alone.")] = None,
    alternative: Annotated[str | None, Option(help="Its side: less or greater.")] = None,
    *, data: Data, keeping: o.Keeping,
) -> None:  # fmt: skip
    """Save a noisy table that anyone can test at no further cost in privacy.

    \b
    Examples:
      dpchisq release survey.csv --rows sex=F,M --columns vote=yes,no --epsilon 1 --save out.json
      dpchisq release trial.csv --groups arm=A,B --column bought=yes,no --epsilon 1 --save out.json
    """
    output, roles = _kept(keeping), [role for role, _ in data.variables.listed()] or TWO_WAY
    kind = "homogeneity" if "groups" in roles else "independence" if len(roles) > 1 else "fit"
    if (options := o.given(alpha=alpha, alternative=alternative)) and not statistic_only:
        raise ValueError("--alpha and --alternative go with --statistic-only; a table has no test")
    options["p0"] = p0 and parsing.numbers("--p0", p0)
    request = data.request(
        [file], output, [*roles, "columns"] if roles[-1] in ("rows", "groups") else roles,
        alone=kind if statistic_only else None, options=options,
    )  # fmt: skip
    with running(request) as reply:
        data.advise(reply)
        _show_release(reply.released, keeping)


def combine(
    files: Annotated[list[str], Argument(help="Saved releases, each with noise of its own.")],
    people: Annotated[
        str, Option(help="same, to pool releases of one table, or different, to add like tables.")
    ] = "same",
    axes: Annotated[
        str | None, Option(metavar="NAME,...", help="By default, those of the largest release.")
    ] = None,
    ignore_strata: Annotated[
        bool, Option("--ignore-strata", help="Add tables even if their shares differ.")
    ] = False,
    *,
    keeping: o.Keeping,
) -> None:
    """Make one release from several, at no cost in privacy.

    \b
    Examples:
      dpchisq combine table.json margin.json --save both.json
      dpchisq combine week1.json week2.json --people different --save weeks.json
    """
    output, kept = _kept(keeping), parsing.items(axes) if axes else None
    output.check(files)
    releases = list(load_each(files).values())
    combined = dpchisq.combine(releases, people=people, axes=kept, ignore_strata=ignore_strata)
    if save := output.saver():
        save(file_body(combined))
    _show_release(combined, keeping)


def _kept(keeping: o.Keeping) -> Output:
    if keeping.save is None and not keeping.as_json:
        raise ValueError("--save FILE or --json is needed, or the release would be lost")
    return Output.of(keeping)


def _show_release(released: Any, keeping: o.Keeping) -> None:
    if keeping.as_json:
        print(as_text(file_body(released)), end="")
        return
    alone = isinstance(released, dpchisq.StatisticRelease)
    about = released if alone else release_or_groups(released)
    people = (released._sizes if alone else about.n).sum(axis=1)
    size = f"{len(people):,} tables" if about.batched else f"n = {sizes_text(people)}"
    print(f"saved:    {printable(keeping.save)}")
    print(f"data:     {describe_table(about.shape, about.labels)}, {size}")
    if not alone and about.weighting:
        print(f"design:   {about.weighting}")
    print(*as_notes([("privacy", about.privacy)]), sep="\n")
