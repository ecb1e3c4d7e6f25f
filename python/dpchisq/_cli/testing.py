"""The commands that read data."""

from __future__ import annotations

from functools import partial
from typing import Annotated, Any

from typer import Argument, Option

import dpchisq
from dpchisq._cli import options as o
from dpchisq._cli.job import Job
from dpchisq._cli.output import Output, note
from dpchisq._inference.report import describe_table, printable, privacy_statement
from dpchisq._inference.sample import group_releases, one_release
from dpchisq._io.files import ReadOptions
from dpchisq._io.spelling import closest
from dpchisq._privacy.release import file_body
from dpchisq._privacy.storage import as_text


def _job(
    files: list[str], variables: list[tuple[str, str | None]], grouped: bool, given: dict[str, Any]
) -> Job:
    """`given` holds a command's parameters, which Typer needs spelled out in each signature."""
    return Job(
        files,
        variables,
        grouped,
        given["public"],
        ReadOptions(**{name: given[name] for name in ReadOptions.__dataclass_fields__}),
        (given["epsilon"], given["delta"], given["rho"]),
        given["discrete"],
        Output(given["as_json"], given["save"], given.get("plot"), given["overwrite"]),
    )


def _test_options(given: dict[str, Any]) -> dict[str, Any]:
    names = ("statistic", "method", "alpha", "n_resamples", "workers")
    return o.given(rng=given["seed"], **{name: given[name] for name in names})


def _labelled_like(p0: Any, release: dpchisq.Release) -> Any:
    """Labels on the command line are text, but a release's may be numbers."""
    if not isinstance(p0, dict) or not release.labels:
        return p0
    labels = next(iter(release.labels.values()))
    found = [closest(text, labels) for text in p0]
    keys = [labels[i[0]] if len(i) == 1 else text for text, i in zip(p0, found, strict=True)]
    return dict(zip(keys, p0.values(), strict=True)) if len(set(keys)) == len(p0) else p0


def gof(
    file: o.File,
    column: o.Variable = None,
    p0: o.P0 = None,
    rescale: Annotated[bool, Option("--rescale", help="Divide --p0 by its sum.")] = False,
    epsilon: o.Epsilon = None,
    delta: o.Delta = None,
    rho: o.Rho = None,
    discrete: o.Discrete = False,
    count_column: o.CountColumn = None,
    missing: o.Missing = "error",
    public: o.Public = False,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    thousands: o.Thousands = None,
    statistic: o.Statistic = None,
    method: o.Method = None,
    alpha: o.Alpha = 0.05,
    n_resamples: o.Resamples = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    as_json: o.Json = False,
    save: o.Save = None,
    plot: o.Plot = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Test whether one variable follows given probabilities.

    \b
    Examples:
      dpchisq gof rolls.csv --column face=1,2,3,4,5,6 --p0 1/6,1/6,1/6,1/6,1/6,1/6 --epsilon 1
      dpchisq gof release.json --p0 yes=1/3,no=2/3
    """
    given = dict(locals())
    null = None if p0 is None else o.numbers("--p0", p0)

    def test(release: dpchisq.Release) -> dpchisq.ChiSquaredResult:
        if isinstance(null, list) and column and "=" not in column and release.labels:
            note(f"--p0 is taken in the order {list(*release.labels.values())}")
        return dpchisq.goodness_of_fit(
            release, _labelled_like(null, release), rescale=rescale, **_test_options(given)
        )

    _job([file], [("--column", column)], False, given).run(test)


def independence(
    file: o.File,
    rows: o.Rows = None,
    columns: o.Columns = None,
    epsilon: o.Epsilon = None,
    delta: o.Delta = None,
    rho: o.Rho = None,
    discrete: o.Discrete = False,
    count_column: o.CountColumn = None,
    missing: o.Missing = "error",
    public: o.Public = False,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    thousands: o.Thousands = None,
    statistic: o.Statistic = None,
    method: o.Method = None,
    alpha: o.Alpha = 0.05,
    n_resamples: o.Resamples = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    as_json: o.Json = False,
    save: o.Save = None,
    plot: o.Plot = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Test whether two variables are related.

    \b
    Examples:
      dpchisq independence survey.csv --rows sex=F,M --columns vote=yes,no --epsilon 1
      dpchisq independence release.json --plot result.png
    """
    given = dict(locals())
    job = _job([file], [("--rows", rows), ("--columns", columns)], False, given)
    job.run(partial(dpchisq.independence, **_test_options(given)))


def homogeneity(
    files: Annotated[
        list[str],
        Argument(help="One file of records or of released groups, or a release for each."),
    ],
    groups: o.Groups = None,
    column: o.Variable = None,
    epsilon: o.Epsilon = None,
    delta: o.Delta = None,
    rho: o.Rho = None,
    discrete: o.Discrete = False,
    count_column: o.CountColumn = None,
    missing: o.Missing = "error",
    public: o.Public = False,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    thousands: o.Thousands = None,
    statistic: o.Statistic = None,
    method: o.Method = None,
    alpha: o.Alpha = 0.05,
    n_resamples: o.Resamples = None,
    seed: o.Seed = None,
    workers: o.Workers = None,
    as_json: o.Json = False,
    save: o.Save = None,
    plot: o.Plot = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Test whether groups of public size differ, as in an A/B test.

    \b
    Examples:
      dpchisq homogeneity trial.csv --groups arm=A,B --column bought=yes,no --epsilon 1
      dpchisq homogeneity site1.json site2.json
    """
    given = dict(locals())
    job = _job(files, [("--groups", groups), ("--column", column)], True, given)
    job.run(partial(dpchisq.homogeneity, **_test_options(given)))


def release(
    file: o.File,
    rows: o.Rows = None,
    column: o.Variable = None,
    groups: o.Groups = None,
    epsilon: o.Epsilon = None,
    delta: o.Delta = None,
    rho: o.Rho = None,
    discrete: o.Discrete = False,
    count_column: o.CountColumn = None,
    missing: o.Missing = "error",
    public: o.Public = False,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    thousands: o.Thousands = None,
    as_json: o.Json = False,
    save: o.Save = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Save a noisy table that anyone can test at no further cost in privacy.

    \b
    Examples:
      dpchisq release survey.csv --rows sex=F,M --columns vote=yes,no --epsilon 1 --save out.json
      dpchisq release trial.csv --groups arm=A,B --column bought=yes,no --epsilon 1 --save out.json
    """
    given = dict(locals())
    if save is None and not as_json:
        raise ValueError("--save FILE or --json is needed, or the release would be lost")
    if rows is not None and groups is not None:
        raise ValueError("give --rows for one table or --groups for a release each, not both")
    first = [(flag, text) for flag, text in (("--rows", rows), ("--groups", groups)) if text]
    released = _job([file], [*first, ("--column", column)], bool(groups), given).release()
    if as_json:
        print(as_text(file_body(released)), end="")
        return
    sample = group_releases(released) if groups else one_release(released)
    print(f"saved:    {printable(save)}")
    print(f"data:     {describe_table(sample.shape, sample.labels)}, n = {sample.n.sum():.0f}")
    print(f"privacy:  {privacy_statement(sample)}")
