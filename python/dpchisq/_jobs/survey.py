"""A survey as a request: many tables of the same people, paid for and tested together."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from dpchisq._base import checks
from dpchisq._base.labels import Labels
from dpchisq._base.messages import argument
from dpchisq._base.spelling import closest
from dpchisq._base.warnings import once
from dpchisq._base.weights import WeightRange
from dpchisq._io import request as reading
from dpchisq._io.files import Source
from dpchisq._io.question import amended, exported_names
from dpchisq._io.request import ReadOptions
from dpchisq._io.tabulate import declared_categories
from dpchisq._jobs.job import run
from dpchisq._jobs.pairs import Plan
from dpchisq._jobs.request import Request
from dpchisq._jobs.sources import Rows, with_book
from dpchisq._kernels.runtime import RandomState
from dpchisq._noise.noise import Noise
from dpchisq._privacy.budget import Budget, check_budget
from dpchisq._privacy.orders import Order, private_law, table_order, together
from dpchisq._release.storage import FilePath
from dpchisq._surveys.analysis import Analysis
from dpchisq._surveys.result import SurveyResult, load_tables, survey_body, table_name


@dataclass(frozen=True, kw_only=True)
class Survey(Request):
    """The variables of its `Rows` are the questions: by default, all in the codebook."""

    against: Mapping[Any, Any] = field(default_factory=dict)
    ordered: Sequence[Any] = ()
    multiple: Sequence[Any] = ()
    blank_is_none: bool = False  # For every multi-select question.
    other: Mapping[Any, Any] = field(default_factory=dict)
    correction: str = "holm"
    amount: Budget | None = None  # What it spends, unless it has a `noise`.
    neighbors: str | None = None
    # What reading finds: the questionnaire, and the delta at which the guarantee is stated.
    _found: dict[str, Any] = field(default_factory=dict)

    def payer(self) -> Budget | None:
        return self.budget or self.amount

    def read(self) -> Any:
        with self.data.opened() as source:
            if source is None or source.kind != "release":
                return self._questions(self.data, source)
            self.data.check_unread(source.name)
            kinds = self.ordered, self.multiple, self.blank_is_none, self.other
            if any([self.against, *kinds, self.amount, self.neighbors, self.design_effect]):
                raise ValueError(f"{source.name} is released already; leave out the data's options")
            releases, delta, questionnaire = load_tables(source.name, source.content())
        self._found.update(delta=delta, questionnaire=questionnaire)
        return releases

    def _share(self) -> Budget:
        share = self.amount or self.budget
        if share is None:
            raise ValueError(f"{argument('epsilon')} is needed: it sets the privacy to spend")
        if self.noise is not None and (self.neighbors or self.amount):
            raise ValueError("noise has its own cost and neighbors; give one or the other")
        if self.noise is None and check_budget(share).path is not None and not share._temporary:
            raise ValueError(
                f"a saved ledger needs an amount, or this survey would spend all that is left; "
                f"give {argument('epsilon')} or {argument('rho')}"
            )
        return share

    def _declared(self, rows: Rows, source: Source | None) -> dict[Any, Any]:
        """The variables, and then the questions. A codebook may hold both."""
        book = rows.book(source, self.note)
        if not self.against:
            raise ValueError(f"{argument('against')} is needed: name a variable and its categories")
        short = exported_names({**book, **rows.variables})
        variables = {short.get(name, name): x for name, x in self.against.items()}
        others = rows.options.person, rows.options.weights
        taken = {i for x in [*variables, *others] for i in closest(x, list(book))}
        asked = rows.variables or {name: None for i, name in enumerate(book) if i not in taken}
        rest = {name: listed for name, listed in asked.items() if name not in variables}
        if not rest:
            raise ValueError(
                f"{argument('questions')} or a codebook must name a column besides "
                + ", ".join(map(repr, self.against))
            )
        against = {name: asked.get(name) if x is None else x for name, x in variables.items()}
        declared = with_book(against | rest, book)
        for name, category in self.other.items():
            if not declared.get(name):
                raise ValueError(f"{argument('other')} names {name!r}, which has no categories")
            declared[name] = amended(declared[name], other=category)
        if self.blank_is_none:
            return {name: x and amended(x, blank_is_none=True) for name, x in declared.items()}
        return declared

    def _questions(self, rows: Rows, source: Source | None) -> Order:
        share, declared = self._share(), self._declared(rows, source)
        plan = Plan.of(declared, len(self.against), self.ordered, self.multiple)
        self._found.update(delta=share.delta, questionnaire=plan.questionnaire)
        request = reading.Request(
            declared, replace(rows.options, multiple=plan.multiple), self.note
        )
        tables = dict(
            zip(plan.pairs, rows.count(source, request, [*plan.pairs.values()]), strict=True)
        )
        Labels([("questions", map(table_name, tables))])  # Their names must differ in a file.
        shapes = [table.counts.shape[:2] for table in tables.values()]
        noise = self._law
        if noise is None:
            noise = self._even_noise(shapes, rows.options.bounds, share)
        for (name, table), shape in zip(tables.items(), shapes, strict=True):
            checks.two_way(f"the table of {name!r}", shape)
            if private_law(noise).neighbors == "replace" and not table.counts.any():
                raise ValueError(f"nobody answered {name!r}; leave that question out")
        order = partial(table_order, batched=False, grouped=False, design_effect=self.design_effect)
        return together({k: order(self._screened(x).vouched(), noise) for k, x in tables.items()})

    def _even_noise(
        self, shapes: Sequence[Sequence[int]], weights: WeightRange | None, share: Budget
    ) -> Noise:
        """The best law for an equal share of the privacy, on the cells that will be released."""

        def law(classes: int) -> Noise:
            cells = classes * max(map(math.prod, shapes))
            return check_budget(self.payer())._split(len(shapes), cells, self.neighbors, share)

        if weights is None:
            return law(1)
        # The noise sets the number of classes, so it is chosen first for the fewest.
        steps = weights.steps_under(float(law(len(weights.classes(1))).variance))
        return law(len(weights.classes(steps)))

    @property
    def _analysis(self) -> Analysis:
        return Analysis(self.correction, dict(self.options), self._found["questionnaire"])

    def check(self, order: Order) -> None:
        self._analysis.check(order.stand_in())

    def body(self, released: Any) -> dict[str, Any]:
        return survey_body(released, **self._found)

    def tested(self, released: Any) -> SurveyResult:
        return self._analysis.run(released, self._found["delta"])


def amount_of(epsilon: Any, delta: Any, rho: Any, path: str | None = None) -> Budget | None:
    if epsilon is None and rho is None:
        if delta is not None:
            raise ValueError(f"{argument('delta')} goes with {argument('epsilon')}; give both")
        return None
    return Budget(epsilon, delta or 0, path=path, rho=rho)


def survey(
    data: Any,
    questions: Mapping[Any, Sequence[Any] | None] | Sequence[Any],
    *,
    against: Mapping[Any, Sequence[Any] | None] | Sequence[Any],
    budget: Budget,
    correction: str = "holm",
    missing: str = "error",
    person: Any = None,
    noise: Noise | None = None,
    neighbors: str | None = None,
    rng: RandomState = None,
    skip_blank_rows: bool = False,
    ordered: Sequence[Any] = (),
    multiple: Sequence[Any] = (),
    epsilon: float | None = None,
    delta: float | None = None,
    rho: float | None = None,
    are_counts: bool = False,
    categories_are_public: bool = False,
    blank_is_none: bool = False,
    keep: str = "one",
    complete: Sequence[Any] = (),
    weights: Any = None,
    weight_range: Sequence[float] | None = None,
    trim_weights: bool = False,
    design_effect: float | None = None,
    **options: Any,
) -> SurveyResult:
    """Test whether each question is related to one variable or to several, under one budget.

    Every question and option is checked before anything is spent. Save the result, since it holds
    the releases. If the tests fail or are interrupted, the releases are saved in a file that the
    exception names, and that `load_survey` reads.

    Parameters
    ----------
    data : data frame, query, dict of columns, or path
        A row for each person, unless `person` is given.
    questions, against : dict
        From columns to their categories, as for `tabulate`. `against` may be the name of one of
        the questions, such as those from `read_codebook`, or a list of such names. With several
        variables, each question has a table for each, and all are corrected together.
    budget : Budget
        Is charged. One that is kept in a ledger needs an amount, or `noise`. Of any other, all that
        is left is split among the questions by default.
    epsilon, delta, rho : float, optional
        The amount to spend in all, as for `Budget`.
    correction : {"holm", "bh"}
        Holm's holds the chance of any false alarm to `alpha`. Benjamini and Hochberg's holds their
        expected share of the findings, and finds more.
    missing, complete, person, keep, are_counts, categories_are_public
        As for `tabulate`. Under ``missing="category"`` the releases count the missing answers, and
        the tests and Cramér's V are of those who answered.
    weights, weight_range, trim_weights
        As for `tabulate`. The tests and estimates are then of the weighted population.
    design_effect : float, optional
        What clustering adds to variances, as the survey's makers publish it.
    noise : noise law, optional
        For each question, such as ``budget.split(40)`` to spend half on twenty.
    neighbors : {"replace", "add-remove"}, optional
    rng : seed or numpy.random.Generator, optional
        For the simulations. It never fixes the noise.
    skip_blank_rows : bool
        For a text file under ``missing="category"``: a row with nothing in it is not a person.
    ordered, multiple : list, optional
        The columns whose categories are in order, and those where a person may choose several. A
        `Question` can say so itself. An ordered question gets the test of trend against a variable
        that is ordered or binary. Each option of a multi-select one is a yes/no question.
    blank_is_none : bool
        Whether a blank chooses no option in every multi-select question. Otherwise it is missing,
        unless its `Question` says so.
    **options
        For `independence`. The method is "adaptive" by default, with a precision of 0.05, or of
        0.25 for a p-value that is a hundred times smaller than any adjustment needs.

    Examples
    --------
    >>> data = {"sex": ["F", "M"] * 500, "tea": ["yes", "no"] * 500}
    >>> book = {"sex": ["F", "M"], "tea": ["yes", "no"]}
    >>> result = dpchisq.survey(data, book, against="sex", budget=dpchisq.Budget(epsilon=1))
    >>> result.to_frame()["reject"].tolist()
    [True]
    """
    reading = ReadOptions(
        missing=missing, person=person, skip_blank_rows=skip_blank_rows, are_counts=are_counts,
        categories_are_public=categories_are_public, keep=keep, complete=complete, weights=weights,
        weight_range=weight_range, trim_weights=trim_weights,
    )  # fmt: skip
    paths = [os.fspath(data)] if isinstance(data, str | os.PathLike) else []
    request = Survey(
        data=Rows(data, paths, declared_categories("questions", questions), reading),
        against=declared_categories("against", against), ordered=ordered, multiple=multiple,
        budget=check_budget(budget), amount=amount_of(epsilon, delta, rho), noise=noise,
        neighbors=neighbors, correction=correction, options=options | {"rng": rng},
        categories_are_public=categories_are_public, note=once(UserWarning),
        blank_is_none=checks.flag("blank_is_none", blank_is_none), design_effect=design_effect,
    )  # fmt: skip
    result: SurveyResult = run(request).result
    return result


def load_survey(path: FilePath, *, correction: str = "holm", **options: Any) -> SurveyResult:
    """Test the releases of a saved survey again, at no cost. The options are those of `survey`.

    Examples
    --------
    >>> book = dpchisq.read_codebook("examples/poll.toml")
    >>> budget = dpchisq.Budget(epsilon=1)
    >>> dpchisq.survey("examples/poll.csv", book, against="sex", budget=budget).save("poll.json")
    >>> list(dpchisq.load_survey("poll.json", correction="bh").releases)
    ['cycles', 'pet', 'sleep']
    """
    releases, delta, questionnaire = load_tables(path)
    return Analysis(correction, options, questionnaire).run(releases, delta)
