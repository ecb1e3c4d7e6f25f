"""A log-linear model, from a formula or a design matrix."""

from __future__ import annotations

import itertools
import math
import re
from typing import Any, NamedTuple

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Bools, Floats
from dpchisq._base.labels import Labels, align, printable, split_labels
from dpchisq._base.messages import argument, shape_of
from dpchisq._hypotheses.formula import Factor, Formula, parse
from dpchisq._hypotheses.meaning import Scores, scores_of
from dpchisq._hypotheses.model import INTERCEPT, Axes, Model, Terms
from dpchisq._hypotheses.named import check_cells

MOST_PARAMETERS = 300
_LEAST_SPREAD = 5e-7  # Of scores, over their size. Under it, a slope would pass for aliased.
_LARGEST_OFFSET = 50  # Between two cells. No counts differ by more.


class ByColumn(NamedTuple):
    """An offset or a design matrix in R's order of cells, where the first axis varies fastest."""

    rows: Floats

    def by_row(self, shape: tuple[int, ...]) -> Floats:
        if self.rows.shape[:1] != (math.prod(shape),):
            return self.rows  # Which is refused, by its shape.
        return self.rows[np.arange(len(self.rows)).reshape(shape, order="F").ravel()]


class Columns(NamedTuple):
    """A design, besides the margin that it leaves wholly free."""

    matrix: Floats
    names: list[str]
    orders: list[int]  # The variables in each column, apart from any response.
    free: Axes
    margins: tuple[Axes, ...] | None  # Whose sums it fits; None for a matrix of the user's.
    baselines: bool = True


def _written(x: Factor, formula: Formula, labels: Labels) -> str:
    """As R writes it."""
    name = [*labels][x.axis]
    name = name if re.fullmatch(r"(?!\d|_)[\w.]+", name) else f"`{name}`"
    if x.power:
        return f"score({name})" if x.power == 1 else f"I(score({name})^{x.power})"
    return f"{formula.wrapped[x.axis]}({name})" if x.axis in formula.wrapped else name


def _of_formula(
    name: str, formula: Formula, labels: Labels, scores: dict[int, Scores], grouped: bool
) -> Columns:
    (terms, response, *_), shape, axes = formula, labels.shape, list(labels.items())
    # As in R, the first factor of a term varies fastest. The response is named first.
    outcome = [] if response is None else [(Factor(response), True)]
    factors = [[*outcome, *reversed(term.items())] for term in terms]
    widths = (math.prod(1 if x.power else shape[x.axis] - base for x, base in y) for y in factors)
    if sum(widths) > 4 * MOST_PARAMETERS:  # Some may be aliased.
        raise ValueError(_too_many(name))
    places = np.indices(shape).reshape(len(shape), -1)

    def of_factor(factor: Factor, baseline: bool) -> list[tuple[str, Floats]]:
        (variable, categories), place = axes[factor.axis], places[factor.axis]
        said = "" if factor.axis == response else _written(factor, formula, labels)
        if power := factor.power:
            values = scores[factor.axis].values
            if (np.ptp(values) / abs(values).max()) ** power < _LEAST_SPREAD:
                raise ValueError(
                    f"the scores of {variable!r} differ too little beside their size to be fitted; "
                    f"give {argument('scores')} that start near 0"
                )
            return [(said, checks.finite("scores", values**power)[place])]
        return [(f"{said}{x}", (place == k) * 1.0) for k, x in enumerate(categories)][baseline:]

    names, orders, columns = [], [], []
    for term in factors:
        for parts in itertools.product(*itertools.starmap(of_factor, term)):
            said = [own for own, _ in parts]
            first = f"{said[0]}:" * (response is not None and shape[response] > 2)
            names.append(printable(first + (":".join(said[len(outcome) :][::-1]) or INTERCEPT)))
            orders.append(len(term) - len(outcome))
            columns.append(np.prod([values for _, values in parts], axis=0))
    if grouped and response == 0:
        raise ValueError("the sizes of the groups are fixed, so they cannot be the response")
    free = (
        (0,) * grouped if response is None else tuple(k for k in range(len(shape)) if k != response)
    )
    sets = {frozenset(x.axis for x, _ in term if not x.power) for term in factors} | {
        frozenset(free)
    }
    margins = sorted(tuple(sorted(x)) for x in sets if not any(x < y for y in sets))
    baselines = all(base or x.power for term in factors for x, base in term)
    matrix = np.reshape(columns, (-1, places.shape[1])).T
    return Columns(matrix, names, orders, free, tuple(margins), baselines)


def _too_many(name: str) -> str:
    return (
        f"{argument(name)} has over {MOST_PARAMETERS} parameters; drop terms, or merge categories"
    )


def _columns(
    name: str, given: Any, labels: Labels, scores: dict[int, Scores], grouped: bool
) -> Columns:
    if isinstance(given, Formula):
        return _of_formula(name, given, labels, scores, grouped)
    matrix, cells = checks.finite(name, given), math.prod(labels.shape)
    if matrix.ndim != 2 or len(matrix) != cells:
        raise ValueError(
            f"{argument(name)} has {shape_of(matrix.shape)}; give a formula, or a matrix with a "
            f"row for each of the {cells} cells"
        )
    if matrix.shape[1] > MOST_PARAMETERS:
        raise ValueError(_too_many(name))
    names = getattr(given, "columns", [f"column {k}" for k in range(matrix.shape[1])])
    return Columns(matrix, list(map(printable, names)), [1] * len(names), (0,) * grouped, None)


class _Span:
    """The directions that some columns give, among the cells that can hold anybody."""

    def __init__(self, free: Axes, shape: tuple[int, ...], possible: Bools) -> None:
        self._places = Model("", shape, (), 0).places(free)[possible]
        self._sizes, self._possible = np.bincount(self._places), possible
        self._basis = np.empty((0, len(self._places)))

    @property
    def left(self) -> int:
        return len(self._places) - int(np.count_nonzero(self._sizes)) - len(self._basis)

    def residual(self, column: Floats) -> Floats:
        own = column[self._possible]
        own = own / (abs(own).max() or 1)
        own = own - (np.bincount(self._places, own) / np.maximum(self._sizes, 1))[self._places]
        for _ in range(2):  # The second pass takes out what rounding left.
            own = own - (self._basis @ own) @ self._basis
        return own

    def holds(self, column: Floats) -> bool:
        return bool(np.linalg.norm(self.residual(column)) < 1e-7)

    def extend(self, matrix: Floats) -> list[int]:
        """Returns the columns that were new."""
        new = []
        for k, column in enumerate(matrix.T):
            if not self.holds(column):
                own = self.residual(column)
                self._basis = np.vstack([self._basis, own / np.linalg.norm(own)])
                new.append(k)
        return new


def _offset(offset: object, labels: Labels) -> tuple[Floats | None, float]:
    """Its exponentials over the largest, and that largest logarithm."""
    if offset is None:
        return None, 0.0
    values, own = split_labels(offset)
    logs = checks.floats("offset", values)
    logs = logs if own is None else align("offset", logs, own, labels)
    if logs.shape not in (labels.shape, (math.prod(labels.shape),)):
        raise ValueError(
            f"{argument('offset')} has {shape_of(logs.shape)}; give a logarithm for each cell"
        )
    checks.refuse(
        "offset", logs, ~(logs < np.inf), "it is a logarithm, or -inf for a structural zero"
    )
    finite = logs[logs > -np.inf]
    if len(finite) < 2 or np.ptp(finite) > _LARGEST_OFFSET:
        raise ValueError(
            f"{argument('offset')} is a logarithm for each cell. At least two must be finite, and "
            f"those within {_LARGEST_OFFSET} of each other"
        )
    return np.asarray(np.exp(logs - finite.max()).reshape(labels.shape)), float(finite.max())


def _check_identified(name: str, columns: Columns, possible: Bools) -> None:
    """A formula drops what structural zeros alias, as glm does. A matrix means what it says."""
    own = columns.matrix[possible]
    if columns.margins is None and own.size:
        rank = np.linalg.matrix_rank(own / np.maximum(abs(own).max(axis=0), 1e-300))
        if rank < own.shape[1]:
            raise ValueError(
                f"{argument(name)} is not identified: its {own.shape[1]} columns have the rank "
                f"{rank}. Leave out those that are combinations of the others"
            )


def log_linear_model(
    labels: Labels, model: Any, against: Any, offset: object, scores: object, *, grouped: bool
) -> Model:
    shape = labels.shape
    check_cells(shape)
    if len(shape) > 11:
        raise ValueError(f"the table has {len(shape)} axes, and the limit is 11")
    said = [printable(x) if isinstance(x, str) else "a design matrix" for x in (model, against)]
    model, against = (
        parse(name, x, list(labels)) if isinstance(x, str) else x
        for name, x in (("model", model), ("against", against))
    )
    terms = [term for x in (model, against) if isinstance(x, Formula) for term in x.terms]
    values = scores_of(labels, scores, [x.axis for term in terms for x in term if x.power])
    weights, log_scale = _offset(offset, labels)
    possible = np.ones(math.prod(shape), dtype=bool) if weights is None else weights.ravel() > 0
    null = _columns("model", model, labels, values, grouped)
    span = _Span(null.free, shape, possible)
    new = span.extend(null.matrix)
    if len(new) > MOST_PARAMETERS:
        raise ValueError(_too_many("model"))
    _check_identified("model", null, possible)
    free, matrix, tested, further_name = span.left, null.matrix[:, new], None, ""
    if against is not None:
        larger = _columns("against", against, labels, values, grouped)
        theirs = _Span(larger.free, shape, possible)
        _check_identified("against", larger, possible)
        if len(theirs.extend(larger.matrix)) > MOST_PARAMETERS:
            raise ValueError(_too_many("against"))
        whole = [Model("", shape, (x.free,), 0).dense() for x in (null, larger)]
        if not all(map(theirs.holds, np.hstack([whole[0], matrix]).T)):
            raise ValueError(
                f"{argument('against')} must contain {argument('model')}, and these are not nested"
            )
        further = np.hstack([larger.matrix, whole[1]])
        tested = further[:, added := span.extend(further)]
        further_name = "".join(larger.names[k] for k in added[:1] if k < len(larger.names))
    elif free == 1:  # Its one direction gives the test its sides.
        cell = next(k for k in np.eye(len(possible)) if not span.holds(k))
        tested = cell[:, None]
    df = free if tested is None else tested.shape[1]
    if df == 0 and against is not None:
        raise ValueError(
            f"{argument('against')} adds nothing to {argument('model')}: there is nothing to test"
        )
    title = (
        "the fit of " * (against is None)
        + f"the model {said[0]}"
        + f" against {said[1]}" * (against is not None)
    )
    title += ", which is saturated and always fits" * (df == 0)
    formula = model if isinstance(model, Formula) else None
    each = ([_written(x, model, labels) for x in y] for y in (formula.terms if formula else ()))
    written = tuple(printable(":".join(x)) for x in each)
    return Model(
        title, shape, (null.free,), df, weights, matrix, tested=tested, omitted=free,
        fitted_margins=null.margins, baselines=null.baselines, scores=tuple(values.values()),
        effects=("further_coefficient",) * (against is not None and df == 1),
        greater="a further coefficient above 0" * (against is not None),
        terms=Terms(
            formula, written, tuple(null.names[k] for k in new), tuple(null.orders[k] for k in new),
            log_scale, said[0], further_name,
        ),
    )  # fmt: skip


def with_terms(model: Model, labels: Labels, count: int, larger: int | None = None) -> Model:
    """The model of its first terms, to be tested against that of a `larger` number of them."""
    assert model.terms
    formula = model.terms.formula or Formula([], None, {})
    null, against = (
        k if k is None else formula._replace(terms=formula.terms[:k]) for k in (count, larger)
    )
    with np.errstate(divide="ignore"):
        offset = None if model.offset is None else np.log(model.offset)
    scores = {x.axis: dict(zip(x.categories, x.values, strict=True)) for x in model.scores}
    used = {[*labels][x.axis] for term in formula.terms[: larger or count] for x in term if x.power}
    own = {name: scores[name] for name in used} or None
    grouped = formula.response is None and model.margins != ((),)
    return log_linear_model(labels, null, against, offset, own, grouped=grouped)
