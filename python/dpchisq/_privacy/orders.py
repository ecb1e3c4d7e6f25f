"""From screened true counts to releases. True counts go no further than this module.

_noise/robust.py and fourfold.py prove the sensitivity of a statistic that is released alone.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Ints
from dpchisq._base.counts import ABOUT_N, CAVEATS, FIXED_TOTALS, KEPT, LabelledCounts
from dpchisq._base.labels import Labels, Unordered, describe_table, null_probabilities, positions
from dpchisq._base.messages import argument, named
from dpchisq._base.warnings import ReleaseWarning
from dpchisq._base.weights import WEIGHT_AXIS, WeightRange
from dpchisq._noise.noise import Noise
from dpchisq._noise.tuning import tuned
from dpchisq._privacy.accounting import Purchase
from dpchisq._privacy.mechanism import add_noise, add_zero_sum_noise
from dpchisq._release.choice import LAWS, check_noise, noise_per_group
from dpchisq._release.fixed import Declared, Margins, declared
from dpchisq._release.release import Release
from dpchisq._release.statistic import (
    TITLES,
    StatisticRelease,
    check_statistic_noise,
    scale_in_steps,
)
from dpchisq._release.weighting import Weighting

Advance: TypeAlias = Callable[[int], None]


@dataclass(frozen=True, eq=False, repr=False)
class Order:
    """Releases that have passed every check, and are yet to be paid for and drawn."""

    purchases: Sequence[Purchase]
    variates: int  # What `draw` reports its progress toward.
    draw: Callable[[Advance], Any]
    # The same releases from public facts alone, against which options can be checked for free.
    stand_in: Callable[[], Any]


def private_law(noise: object) -> Noise:
    """Only these laws, and no subclass of them, are proved to give their guarantee."""
    law, remedy = check_noise(noise), f"use {named('Laplace', 'a law such as Laplace(epsilon=1)')}"
    if np.ndim(law.scale) or (law.is_summed and law.private):
        raise ValueError(
            "noise must have one scale here; several only describe a table noised elsewhere"
        )
    if type(law) not in LAWS.values() or not law.private:
        raise ValueError(
            f"{law!r} describes a table that was published, and is not differentially private; "
            + remedy
        )
    return law.as_stated()


def _facts(table: LabelledCounts, *, public: bool) -> dict[str, Any]:
    """What a release says of its counts. If the total is not public, nor is what it counts."""
    caveats = tuple(x for x in table.caveats if public or x not in ABOUT_N)
    return {"complete_rows_only": table.complete_rows_only, "caveats": caveats}


def _purchase(
    table: LabelledCounts, laws: Sequence[Noise], *, batched: bool, grouped: bool
) -> Purchase:
    shape, public = table.counts.shape, any(law.neighbors == "replace" for law in laws)
    what = f"{shape[batched]} groups of " * grouped + f"{shape[0]} tables of " * batched
    what += describe_table(
        shape[batched + grouped :], table.own_labels(slice(batched + grouped, None))
    )
    facts = {
        "each person's group": grouped,
        "the total of each table in a batch": batched,
        "the number of complete rows": table.complete_rows_only,
    }
    known = [fact for fact, applies in facts.items() if applies and public]
    caveats = (x for x in _facts(table, public=public)["caveats"] if x not in KEPT.values())
    known += [CAVEATS[x].partition(", and")[0] for x in caveats]
    return Purchase(what, laws, shape[0] if batched else 1, known)


def _fixed_in(table: LabelledCounts, fixed: Declared, *, batched: bool) -> Margins | None:
    """Any totals are the user's own, and public by their word. None is taken from the counts."""
    shape, batch = table.counts.shape, None
    if batched:
        batch = table.own_labels(slice(1)) or positions(shape[:1])
    margins = declared(fixed, shape[batched:], table.own_labels(slice(batched, None)), batch)
    if margins:
        margins.check_true(table.counts.reshape(-1, *margins.shape))
    return margins


def _in_classes(table: LabelledCounts, bounds: WeightRange, law: Noise) -> LabelledCounts:
    """With as many classes of weight as the noise can afford, which no record affects."""
    steps = bounds.steps_under(float(np.max(law.variance)))
    labels = Labels((dict(table.labels) | {WEIGHT_AXIS: bounds.classes(steps).tolist()}).items())
    return replace(table, counts=bounds.coarsened(table.counts, steps), labels=labels)


def table_order(
    table: LabelledCounts, noise: Any, *, batched: bool, grouped: bool, fixed: Declared = None,
    design_effect: float | None = None,
) -> Order:  # fmt: skip
    """The axis of any batch comes first, and then that of any groups, which get a release each."""
    weighting = Weighting.of(table.labels, design_effect)
    if weighting and grouped:
        raise weighting.refusal("a release for each group")
    if bounds := table.weights:
        table = _in_classes(table, bounds, private_law(noise))
    parts = list(np.moveaxis(table.counts, int(batched), 0)) if grouped else [table.counts]
    laws = list(map(private_law, noise_per_group(noise, len(parts)) if grouped else [noise]))
    labels, mark = table.own_labels(slice(batched + grouped, None)), os.urandom(8) * grouped
    tables = [x.reshape(len(x) if batched else 1, -1) for x in parts]
    for law, part, rows in zip(laws, parts, tables, strict=True):
        checks.table_shape("counts", part.shape[batched:])
        law.check_shape(part.shape[batched:])
        if law.neighbors == "replace":  # If the total is not public, nor is its being 0.
            checks.totals(f"the total of {argument('counts')}", rows.sum(axis=1).squeeze())

    margins = _fixed_in(table, fixed, batched=batched)
    if weighting and margins and margins.each:
        raise weighting.refusal("a table with fixed margins")
    designs = [margins.of_group(k) if margins and grouped else margins for k in range(len(parts))]
    for design in filter(None, designs):
        design.settled(None)  # It refuses a table of nobody, which must happen before paying.
    if margins and margins.given:
        table = replace(table, caveats=(*table.caveats, FIXED_TOTALS))

    def release(law: Noise, rows: Ints, design: Margins | None, counts: Any) -> Release:
        public, n = law.neighbors == "replace", rows.sum(axis=1)
        made = Release(
            counts.reshape(parts[0].shape), n=(n if batched else n[0]) if public else None,
            noise=law, labels=labels, batched=batched, are_counts=True, fixed=design,
            design_effect=design_effect,
        )  # fmt: skip
        names = table.own_labels(slice(batched))
        vars(made).update(_facts(table, public=public), batch_labels=names, _drawn_with=mark)
        if made._weighting and bounds and bounds.trim:
            vars(made)["_weighting"] = replace(
                made._weighting, trimmed_to=(bounds.low, bounds.high)
            )
        return made

    def whole(counts_of: Callable[[Noise, Ints], Any]) -> Any:
        each = zip(laws, tables, designs, strict=True)
        made = [release(law, x, design, counts_of(law, x)) for law, x, design in each]
        if not grouped:
            return made[0]
        groups = [*table.labels.values()][batched]
        for k, own in enumerate(made if isinstance(groups, Unordered) else ()):
            vars(own)["_found_at"] = k
        return dict(zip(groups, made, strict=True))

    def noisy(law: Noise, rows: Ints, advance: Advance) -> Any:
        if law.keeps_total:
            return add_zero_sum_noise(rows, law.scale, advance)
        return add_noise(
            rows, law.scale, gaussian=law.gaussian, discrete=law.discrete, advance=advance
        )

    def even(law: Noise, rows: Ints) -> Ints:
        cells = rows.shape[1]
        people = rows.sum(axis=1) if law.neighbors == "replace" else np.full(len(rows), cells)
        return np.asarray((people[:, None] + np.arange(cells)) // cells)

    def stand_in() -> Any:
        with warnings.catch_warnings(action="ignore", category=ReleaseWarning):
            return whole(even)

    purchase = _purchase(table, laws, batched=batched, grouped=grouped)
    return Order(
        [purchase],
        table.counts.size,
        lambda on: whole(lambda law, rows: noisy(law, rows, on)),
        stand_in,
    )


def statistic_order(
    kind: str,
    table: LabelledCounts,
    noise: Any,
    *,
    batched: bool,
    p0: Any,
    rescale: bool,
    **test: Any,
) -> Order:
    """For homogeneity, each table has a row for each group. `test` has its level and side."""
    law, shape = private_law(check_statistic_noise(noise)), table.counts.shape[batched:]
    labels, grouped = table.own_labels(slice(batched, None)), kind == "homogeneity"
    true, null = table.counts.reshape(-1, *shape).astype(float), None
    if kind == "fit":
        null = null_probabilities(p0, shape, labels, rescale=rescale)
    elif p0 is not None:
        raise ValueError(f"{argument('p0')} is for goodness of fit; leave it out")
    else:
        checks.two_way("counts", shape)
    if grouped and labels:
        labels = Labels(zip(["group", [*labels][1]], labels.values(), strict=True))
    sizes = true.reshape(len(true), shape[0] if grouped else 1, -1).sum(axis=2)
    checks.totals("the groups' sizes" if grouped else "the total of the counts", sizes.squeeze())
    public = sizes.astype(np.int64)
    robust = tuned(kind, shape, public, 2 / law.scale, null, **test)
    scale = scale_in_steps(robust, public, law)
    stand_in = StatisticRelease(
        np.zeros(len(true), np.int64), public, robust, law, labels, batched,
        table.own_labels(slice(batched)), **_facts(table, public=True),
        _alpha=checks.fraction("alpha", test.get("alpha", 0.05)),
    )  # fmt: skip

    def draw(advance: Advance) -> StatisticRelease:
        steps = add_noise(
            stand_in._without_noise(true), scale, gaussian=False, discrete=True, advance=advance
        )
        return replace(stand_in, _steps=checks.read_only(steps))

    paid = _purchase(table, [law], batched=batched, grouped=grouped)
    paid = replace(paid, what=f"the statistic of {TITLES[kind]} of {paid.what}")
    return Order([paid], len(true), draw, lambda: stand_in)


def together(orders: dict[Any, Order]) -> Order:
    """Releases of the same people, which are paid for all at once or not at all."""
    return Order(
        [purchase for order in orders.values() for purchase in order.purchases],
        sum(order.variates for order in orders.values()),
        lambda advance: {name: order.draw(advance) for name, order in orders.items()},
        lambda: {name: order.stand_in() for name, order in orders.items()},
    )
