"""The private step that sees true counts. statistic.py builds on it, and nothing else sees them."""

from __future__ import annotations

import sys
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dpchisq._base import checks
from dpchisq._base.caveats import ABOUT_N, CAVEATS
from dpchisq._base.checks import Floats
from dpchisq._base.labels import (
    LabelledCounts,
    Labels,
    align,
    batch_and_table_labels,
    describe_table,
    positions,
    split_labels,
)
from dpchisq._base.progress import Progress
from dpchisq._base.warnings import PrivacyWarning, ReleaseWarning, warn
from dpchisq._noise.noise import Noise, NoNoise
from dpchisq._privacy.accounting import Purchase
from dpchisq._privacy.budget import Budget, check_budget
from dpchisq._privacy.mechanism import add_noise, add_zero_sum_noise
from dpchisq._privacy.rescue import rescuing
from dpchisq._release.choice import check_noise, noise_per_group
from dpchisq._release.files import file_body
from dpchisq._release.release import Release
from dpchisq._release.statistic import StatisticRelease
from dpchisq._screening import screen
from dpchisq._screening.finding import Origin

_Drawn = TypeVar("_Drawn")


def privatize(
    counts: ArrayLike | Mapping[Any, int],
    noise: Noise,
    *,
    labels: Sequence[Any] | Mapping[str, Sequence[Any]] | None = None,
    are_counts: bool = False,
    progress: bool | None = None,
    batched: bool = False,
    budget: Budget | None = None,
) -> Release:
    """Add secure noise to true counts. Each call spends the privacy that `noise` states.

    The total is published unless the noise has ``neighbors="add-remove"``. So are the labels, so
    the categories and their order must not depend on the data.
    `tabulate` sees to that. There is no seed: a known one would undo the noise.

    Parameters
    ----------
    counts : array_like, dict, pandas object or the result of `tabulate`
        How many people fall in each cell. Each person is counted once.
    noise : noise law
    labels : list, list of lists or dict of lists, optional
    are_counts : bool
        Vouch for the table. Otherwise one that clearly holds records, totals or a key is refused,
        and one that may gives a `PrivacyWarning`.
    progress : bool, optional
        By default a long run shows a bar on a terminal or in a notebook.
    batched : bool
        Whether the first axis of `counts` indexes separate tables, each with its own noise and
        total. One more list in front of `labels` names them.
    budget : Budget, optional
        Is charged before any noise is drawn; for a batch, as if all tables were of the same people.

    Examples
    --------
    >>> dpchisq.privatize([[1198, 1493], [557, 1278]], dpchisq.Laplace(epsilon=0.5)).n
    4526
    """
    order = Order.of(counts, noise, labels=labels, are_counts=are_counts, batched=batched)
    return fill_one(order, budget, progress)


def privatize_groups(
    groups: Mapping[Any, Any] | LabelledCounts,
    noise: Noise | Sequence[Noise],
    *,
    are_counts: bool = False,
    budget: Budget | None = None,
) -> dict[Any, Release]:
    """A release for each group of different people, as `homogeneity` takes them.

    Each person is in one group, so together they cost only the largest of their charges.

    Parameters
    ----------
    groups : dict, DataFrame or the result of `tabulate`
        The counts of each group, or a table with a row for each.
    noise : noise law, or one for each group
    are_counts, budget
        As for `privatize`.

    Examples
    --------
    >>> budget = dpchisq.Budget(epsilon=1)
    >>> groups = {"A": [90, 1910], "B": [170, 1830]}
    >>> releases = dpchisq.privatize_groups(groups, dpchisq.ZeroSumLaplace(0.5), budget=budget)
    >>> budget.spent
    0.5
    """
    return fill(group_orders(groups, noise, are_counts=are_counts), budget, disjoint=True)


def group_orders(
    groups: Any, noise: Noise | Sequence[Noise], *, are_counts: bool
) -> dict[Any, Order]:
    named: Mapping[Any, Any]
    if isinstance(groups, Mapping):
        named = groups
    else:
        values, labels = split_labels(groups)
        counts = checks.true_counts("groups", values, empty=True)[0].astype(np.int64)
        checks.two_way("groups", counts.shape)
        whole = groups
        if not isinstance(whole, LabelledCounts):
            whole = LabelledCounts(counts, labels or positions(counts.shape))
        if not (are_counts or whole.are_counts):
            screen(counts.astype(float), labels, Origin.of(groups))
        laws = noise if isinstance(noise, Sequence) else [noise]
        public = all(check_noise(law).neighbors == "replace" for law in laws)
        named, are_counts = whole.split(sizes_are_public=public), True
    orders = [
        Order.of(counts, law, are_counts=are_counts)
        for counts, law in zip(named.values(), noise_per_group(noise, len(named)), strict=True)
    ]
    names = Labels([("group", named)])
    if not orders or len({order.true.shape for order in orders}) > 1:
        raise ValueError("groups must hold counts of the same categories for each group")
    if not are_counts:
        own = orders[0].labels or positions(orders[0].true.shape)
        rows = [align("groups", x.true, x.labels, own) if x.labels else x.true for x in orders]
        screen(np.array(rows), Labels([*names.items(), *own.items()]), Origin(tabulated=True))
    return dict(zip(named, orders, strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class Order:
    """True counts that have passed every check, and the noise that they are to get."""

    true: Floats
    n: Any
    noise: Noise
    labels: Labels | None
    batch_labels: Labels | None
    batched: bool
    complete_rows_only: bool
    caveats: tuple[str, ...]

    @classmethod
    def of(
        cls,
        counts: Any,
        noise: Noise,
        *,
        labels: Any = None,
        are_counts: bool = False,
        batched: bool = False,
    ) -> Order:
        if isinstance(counts, Release | StatisticRelease):
            raise TypeError("counts is a Release and carries noise already; pass it to a test")
        if isinstance(check_noise(noise), NoNoise):
            raise TypeError("noise must give privacy; use a law such as Laplace(epsilon=1)")
        if not noise.private:
            raise ValueError(
                f"{noise!r} describes a table that was published, and is not differentially "
                "private; use a law such as Laplace(epsilon=1)"
            )
        if np.ndim(noise.scale) or noise.is_summed:
            raise ValueError(
                "noise must have one scale here; several only describe a table noised elsewhere"
            )
        batched, public = checks.flag("batched", batched), noise.neighbors == "replace"
        values, own = split_labels(counts)
        if batched and isinstance(counts, Mapping):  # From the name of each table to its counts.
            own = Labels([("table", counts), *positions(np.shape(values)[1:]).items()])
        # If the total is not public, nor is its being 0.
        true, n = checks.true_counts("counts", values, batched=batched, empty=not public)
        if not true.size:
            raise ValueError("counts holds no tables; a batch needs at least one")
        noise.check_shape(true.shape[batched:])
        names, kept = batch_and_table_labels(labels, own, true.shape, batched=batched)
        tabulated = counts if isinstance(counts, LabelledCounts) else None
        if not checks.flag("are_counts", are_counts) and not (tabulated and tabulated.are_counts):
            screen(true, kept, Origin.of(counts), batched=batched)
        if labels is None and _labelled_by_the_data(counts, true):
            warn(
                "counts looks like the result of value_counts() or Counter, whose labels and order "
                "reveal the data. Use tabulate with declared categories",
                PrivacyWarning,
            )
        dropped = bool(tabulated and tabulated.complete_rows_only)
        caveats = [
            x for x in (tabulated.caveats if tabulated else ()) if public or x not in ABOUT_N
        ]
        total, noise = n if public else None, noise.as_stated()
        return cls(true, total, noise, kept, names, batched, dropped, tuple(caveats))

    def _release(self, counts: Any) -> Release:
        release = Release(
            counts, n=self.n, noise=self.noise, labels=self.labels, batched=self.batched,
            complete_rows_only=self.complete_rows_only, are_counts=True,
        )  # fmt: skip
        vars(release).update(batch_labels=self.batch_labels, caveats=self.caveats)
        return release

    @property
    def _tables(self) -> Floats:
        return self.true.reshape(len(self.true) if self.batched else 1, -1)

    def stand_in(self) -> Release:
        """A release made of public facts alone, against which options can be checked for free."""
        tables, cells = self._tables.shape
        people = np.broadcast_to(cells if self.n is None else self.n, tables)
        even = np.repeat(people[:, None] // cells, cells, axis=1)
        even[:, 0] += people % cells
        with warnings.catch_warnings(action="ignore", category=ReleaseWarning):
            return self._release(even.reshape(self.true.shape))

    def _draw(self, advance: Callable[[int], None]) -> Release:
        noise = self.noise
        if noise.keeps_total:
            noisy = add_zero_sum_noise(self._tables, noise.scale, advance)
        else:
            family = {"gaussian": noise.gaussian, "discrete": noise.discrete}
            noisy = add_noise(self.true, noise.scale, **family, advance=advance)
        return self._release(noisy.reshape(self.true.shape))


def purchase_of(groups: Sequence[Order]) -> Purchase:
    first = groups[0]
    tables, shape = len(first._tables), first.true.shape[first.batched :]
    what = f"{len(groups)} groups of " * (len(groups) > 1) + f"{tables} tables of " * first.batched
    facts = {
        "each person's group": len(groups) > 1,
        "the total of each table in a batch": first.batched,
        "the number of complete rows": any(order.complete_rows_only for order in groups),
    }
    public = [fact for fact, applies in facts.items() if applies and first.n is not None]
    public += [CAVEATS[caveat] for caveat in first.caveats]
    laws = [order.noise for order in groups]
    return Purchase(what + describe_table(shape, first.labels), laws, tables, public)


def fill(
    orders: Mapping[Any, Order],
    budget: Budget | None,
    *,
    disjoint: bool = False,
    progress: bool | None = None,
    body: Callable[[dict[Any, Release]], dict[str, Any]] = file_body,
) -> dict[Any, Release]:
    """Pays for all the orders or none, and then draws. If `disjoint`, no person is in two."""
    drawn: dict[Any, Release] = {}

    def draw() -> dict[Any, Release]:
        waiting = {name: order for name, order in orders.items() if name not in drawn}
        with Progress("Adding noise", sum(x.true.size for x in waiting.values()), progress) as bar:
            for name, order in waiting.items():
                drawn[name] = order._draw(bar.advance)
        return drawn

    purchases = [list(orders.values())] if disjoint else [[order] for order in orders.values()]
    return pay_and_draw(list(map(purchase_of, purchases)), budget, draw, body)


def pay_and_draw(
    purchases: Sequence[Purchase],
    budget: Budget | None,
    draw: Callable[[], _Drawn],
    body: Callable[[_Drawn], dict[str, Any]],
) -> _Drawn:
    """Every release is drawn here.

    If Ctrl-C stops a paid draw, it is finished and saved as `body`. Noise that was drawn for an
    unfinished order has been seen by nobody, so drawing it again costs nothing.
    """
    if budget is None:
        return draw()
    check_budget(budget)._charge(purchases)
    try:
        return draw()
    except KeyboardInterrupt:
        print("note: finishing what was paid for; Ctrl-C again abandons it", file=sys.stderr)
        drawn = draw()
        with rescuing(lambda: body(drawn), budget.path):
            raise


def fill_one(order: Order, budget: Budget | None, progress: bool | None = None) -> Release:
    return fill({0: order}, budget, progress=progress, body=lambda x: file_body(x[0]))[0]


def _labelled_by_the_data(counts: Any, true: Floats) -> bool:
    """A zero, or an order of the user's own, shows that the categories were declared."""
    if isinstance(counts, Counter):
        return bool(true.all())
    if not hasattr(counts, "index") or str(getattr(counts, "name", "")) != "count":
        return False
    index = counts.index
    in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
    if index.dtype == "category" and index.is_monotonic_increasing:
        return False
    steps = np.diff(true)
    return bool((steps <= 0).all() or (true.all() and (in_order or (steps >= 0).all())))
