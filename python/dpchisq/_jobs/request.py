"""What a front end asks for, and each step of doing it. job.py takes the steps in order."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from dpchisq._base import checks
from dpchisq._base.counts import LabelledCounts
from dpchisq._base.messages import argument, named, setting
from dpchisq._base.spelling import matching
from dpchisq._estimates.contrasts import odds_ratio, relative_risk, risk_difference
from dpchisq._inference.registry import Entry
from dpchisq._inference.statistic_only import level_and_side
from dpchisq._io import request as reading
from dpchisq._io.files import Source
from dpchisq._io.tables import true_table
from dpchisq._jobs.elsewhere import Publisher
from dpchisq._jobs.sources import Rows, with_book
from dpchisq._privacy.budget import Budget
from dpchisq._privacy.orders import Order, private_law, statistic_order, table_order
from dpchisq._release.choice import law_of
from dpchisq._release.files import file_body, load_any, load_each
from dpchisq._release.fixed import Declared
from dpchisq._release.release import Release
from dpchisq._release.statistic import StatisticRelease
from dpchisq._release.weighting import Weighting
from dpchisq._screening import screen
from dpchisq._screening.categories import refuse_rare


def is_released(data: Any) -> bool:
    if isinstance(data, Mapping):
        return any(map(is_released, data.values()))
    return isinstance(data, Release | StatisticRelease)


@dataclass(frozen=True, kw_only=True)
class Request:
    # `Rows`, a table of true counts, a release, or a dict with one of the last two for each group.
    data: Any
    noise: Any = None  # A law, one for each group, or the keywords of `law_of`.
    publisher: Publisher | None = None  # If the rows carry that noise already.
    labels: Any = None
    fixed: Declared = None  # For groups, by the axes of the table that has a row for each.
    design_effect: float | None = None
    batched: bool = False  # The tables of a batch run along the first axis, and then any groups.
    grouped: bool = False
    are_counts: bool = False
    categories_are_public: bool = False
    alone: str | None = None  # The kind of statistic, if that is released in place of the table.
    budget: Budget | None = None
    progress: bool | None = None
    sums: Sequence[Callable[[Release], Release]] = ()
    save: Callable[[dict[str, Any]], None] | None = None
    test: Entry | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    control: str | None = None  # The group that the others are compared with.
    note: reading.Note = print

    def read(self) -> Any:
        """Releases, or else the `Order` that makes them."""
        for name in "batched", "are_counts", "categories_are_public":
            checks.flag(name, getattr(self, name))
        if isinstance(self.data, Rows):
            with self.data.opened() as source:
                if source is None or source.kind != "release":
                    return self._read_rows(self.data, source)
                given = self.options.get("given")  # Strata are named again, to test within them.
                strata = given if isinstance(given, list) else [given]
                others = {k: x for k, x in self.data.variables.items() if k not in strata}
                replace(self.data, variables=others).check_unread(source.name)
                paths = self.data.paths
                saved = (
                    load_each(paths) if len(paths) > 1 else load_any(source.name, source.content())
                )
                return self._as_released(saved, source.name)
        if is_released(self.data):
            return self._as_released(self.data, argument("counts"))
        return self._order(
            true_table(
                self.data, labels=self.labels, batched=self.batched, grouped=self.grouped,
                are_counts=self.are_counts,
            )
        )  # fmt: skip

    @property
    def _law(self) -> Any:
        law = law_of(**self.noise) if isinstance(self.noise, Mapping) else self.noise
        if isinstance(self.noise, Mapping) and "scale" in self.noise:
            raise ValueError(
                f"{argument('scale')} describes a table that carries noise already; if this one "
                f"does, use {named('Release')}"
            )
        return law

    @property
    def _public(self) -> bool:
        """Whether the sizes of the tables and the groups are."""
        law = self._law
        laws = law if self.grouped and isinstance(law, list | tuple) else [law]
        return all([private_law(x).neighbors == "replace" for x in laws])  # noqa: C419

    def _read_rows(self, rows: Rows, source: Source | None) -> Any:
        declared = with_book(rows.variables, rows.book(source, self.note))
        vouching = {x: getattr(self, x) for x in ("are_counts", "categories_are_public")}
        request = reading.Request(declared, replace(rows.options, **vouching), self.note)
        if self.publisher and source:
            if self.alone:
                raise ValueError(
                    f"{argument('statistic_only')} needs true counts, and these are noisy"
                )
            if self.budget:
                self.note("the counts carry their noise already, so the budget is not charged")
            if self.design_effect is not None:
                raise ValueError(f"{argument('design_effect')} goes with true counts or records")
            publisher = replace(self.publisher, fixed=self.fixed)
            return publisher.read(source, request, grouped=self.grouped)
        public, roles = self._public, self.test.takes.variables if self.test else ["variable"]
        if source and len(declared) - self.batched + (rows.options.trials is not None) < len(roles):
            wanted = " and ".join(map(argument, roles))
            raise ValueError(f"give {wanted}: each names a column and its categories, NAME=A,B")
        (table,) = rows.count(source, request, [range(len(declared))])
        if public and not table.counts.any():
            raise ValueError(f"{source.name if source else 'the data'} holds no records to count")
        return self._order(table)

    def _as_released(self, released: Any, name: str) -> Any:
        if self.test is None and not self.sums:
            raise TypeError(f"{name} is a release and carries noise already; pass it to a test")
        if self.noise or self.publisher:
            first = argument(next(iter(self.noise or ["noisy"])))
            raise ValueError(f"{name} carries its noise already; leave out {first}")
        for declared in (x for x in ("fixed", "design_effect") if getattr(self, x) is not None):
            raise ValueError(
                f"{name} is a release, and its design was declared when it was made; leave out "
                f"{argument(declared)}"
            )
        if self.alone and not isinstance(released, StatisticRelease):
            raise ValueError(
                f"{name} is a table with its noise; leave out {argument('statistic_only')}"
            )
        if self.test and isinstance(released, Mapping) and not self.test.takes.any_groups:
            raise ValueError(f"{name} holds a release for each group; use {named('homogeneity')}")
        if self.budget:
            self.note("the counts carry their noise already, so the budget is not charged")
        return released

    def _screened(self, table: LabelledCounts) -> LabelledCounts:
        """Every table of true counts comes through here."""
        if not (self.are_counts or table.are_counts):
            screen(table, batched=self.batched)
        if not self.categories_are_public:
            refuse_rare(table)
        return table

    def _order(self, table: LabelledCounts) -> Order:
        first, public = self.batched + self.grouped, self._public
        if table.counts.ndim <= first:
            raise ValueError(f"{argument('counts')} needs a row of counts for each group or table")
        table = self._screened(table).vouched(unnamed=first * public)
        for axis in range(first * public):
            table = table.without_empty(axis)
        p0, rescale = self.options.get("p0"), self.options.get("rescale", False)
        if self.alone and self.fixed is not None:
            raise ValueError(
                f"a statistic released alone takes no {argument('fixed')}; leave that out"
            )
        if self.alone and (weighting := Weighting.of(table.labels, self.design_effect)):
            raise weighting.refusal("a statistic that is released alone")
        if self.alone:
            return statistic_order(
                self.alone,
                table,
                self._law,
                batched=self.batched,
                p0=p0,
                rescale=rescale,
                **level_and_side(self.options),
            )
        if p0 is not None and self.test is None:
            raise ValueError(
                f"{argument('p0')} goes with {setting('statistic_only')}; a table can be tested "
                "against any null"
            )
        return table_order(
            table, self._law, batched=self.batched, grouped=self.grouped, fixed=self.fixed,
            design_effect=self.design_effect,
        )  # fmt: skip

    def payer(self) -> Budget | None:
        return self.budget

    def check(self, order: Order) -> None:
        """Raise now, for free, if the later steps would refuse the options."""
        if self.test or self.sums:
            stand_in = self.summed(order.stand_in())
            if self.test:
                self.test.prepare(stand_in, **self._keywords)
                self._effects(stand_in)

    def summed(self, released: Any) -> Any:
        if isinstance(released, dict):
            return {name: self.summed(x) for name, x in released.items()}
        for step in self.sums:
            if isinstance(released, StatisticRelease):
                raise released.refusal("a table to sum or reorder")
            released = step(released)
        return released

    def body(self, released: Any) -> dict[str, Any]:
        return file_body(released)

    @property
    def _keywords(self) -> dict[str, Any]:
        groups = self.test is not None and self.test.takes.any_groups
        return {**self.options, **({"are_counts": self.are_counts} if groups else {})}

    def _effects(self, released: Any) -> dict[str, Any]:
        if self.control is None:
            return {}
        (control,) = matching([self.control], released if isinstance(released, dict) else ())
        each = risk_difference, relative_risk, odds_ratio
        return {x.__name__: x(released, control=control, rng=self.options.get("rng")) for x in each}

    def tested(self, released: Any) -> Any:
        if self.test is None:
            return None
        result = self.test.function(released, **self._keywords)
        if self.control is not None:
            effects = self._effects(released).items()
            result.estimates.update({name: result._beside(x) for name, x in effects})
        return result
