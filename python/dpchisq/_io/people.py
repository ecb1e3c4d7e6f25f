"""Rows that are people: counts them into several tables in one pass, each person once."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from dpchisq._base.counts import KEPT, LabelledCounts
from dpchisq._base.messages import argument
from dpchisq._base.spelling import loose
from dpchisq._io.identities import NOBODY, Keys, Repeats, keys_of, mixed
from dpchisq._io.keeping import Persons, Values
from dpchisq._io.question import Selections
from dpchisq._io.request import Records, Request
from dpchisq._io.tally import Axis, Tally
from dpchisq._io.weights import Weights
from dpchisq._screening.names import names_weights, visits_column


def _is_spread(header: Sequence[Any], request: Request) -> bool:
    """Whether it is a REDCap export, which spreads a person's answers over several rows."""
    options, visits = request.options, visits_column(header)
    if visits and options.person is None:
        raise ValueError(
            f"column {visits!r} marks a REDCap export, which can have several rows for one person; "
            f"name the column of record identifiers with {argument('person')}"
        )
    if visits and any(visits_column([x, "id"]) for x in request.declared if x != options.by):
        raise ValueError(
            f"each person counts once, so {visits!r} cannot be a variable; keep the rows of the "
            "event that you study, and those with the other variables"
        )
    return visits is not None


def _table_keys(places: Sequence[Values], request: Request) -> Keys | np.uint64:
    """What sets a row's table apart in a batch, where a person may be in each table."""
    if request.options.by is None:
        return np.uint64(0)
    return mixed(places[list(request.declared).index(request.options.by)].astype(np.uint64))


def _one_each(
    people: Keys, columns: Sequence[Values], axes: Sequence[Axis], request: Request, spread: bool
) -> list[Values]:
    """`columns` has the places on each axis, and then any weights."""
    persons, rule = Persons(people, _table_keys(columns, request)), request.options.keep
    if rule != "highest":
        return persons.row(rule, columns, spread=spread)
    places = [persons.highest(*x, request.note) for x in zip(axes, columns, strict=False)]
    return [*places, *map(persons.largest, columns[len(axes) :])]


def _note_weights(header: Sequence[Any], request: Request) -> None:
    used = set(map(loose, request.names))
    likely = [name for name in header if names_weights(name) and loose(name) not in used]
    if likely and request.options.weights is None:
        request.note(
            f"the rows are not weighted; if a column such as {likely[0]!r} holds survey weights, "
            f"pass it as {argument('weights')}, with a {argument('weight_range')}"
        )


def count_people(
    records: Records, axes: Sequence[Axis], request: Request, tables: Sequence[Sequence[int]]
) -> list[LabelledCounts]:
    """A table lists its axes. There, each option of a multi-select column counts as an axis."""
    options, selections = request.options, Selections(axes, request)
    spread, bounds = _is_spread(records.header, request), options.bounds
    _note_weights(records.header, request)
    weighing = (
        [Weights(options.weights, bounds, options.thousands, records.delimiter)] if bounds else []
    )
    tallies = [
        Tally([*(selections.axes[i] for i in table), *(x.axis for x in weighing)], options.missing)
        for table in tables
    ]
    held: list[list[Values]] = []

    def classes(values: Sequence[Values]) -> list[Values]:
        return [x.bounds.places(x.name, values[-1]) for x in weighing]

    def add(values: Sequence[Values]) -> None:
        # A person has the same class of weight in every table.
        places, last = selections.settled(values[: len(selections.axes)]), classes(values)
        for tally, table in zip(tallies, tables, strict=True):
            tally.add_places([*(places[i] for i in table), *last])

    with ExitStack() as stack:
        names = [records.header[k] for k in records.positions[len(request.names) :]]
        watched = [stack.enter_context(Repeats(name)) for name in names]
        for columns in records.chunks:
            values = selections.places(columns) + [x.read(columns[len(axes)]) for x in weighing]
            keys = [keys_of(x, any_type=not watched) for x in columns[len(axes) + len(weighing) :]]
            for repeats, own in zip(watched, keys, strict=False):
                if options.by is not None:
                    own = (own + _table_keys(values, request))[~np.isin(own, NOBODY)]
                repeats.add(own)
            if options.person is None:
                add(values)
            elif np.isin(keys[0], NOBODY).any():
                raise ValueError(
                    f"column {options.person!r} has a row without a person, who could then be "
                    "counted twice; fill it in or remove the row"
                )
            elif len(keys[0]):
                held.append([keys[0], *values])
                if not spread:  # A bad row is refused whether or not it is kept.
                    classes(values)
                    for axis, places in zip(selections.axes, values, strict=False):
                        axis.check_complete(places, options.missing)
        for repeats in watched:
            repeats.check()
    if held:
        people, *values = map(np.concatenate, zip(*held, strict=True))
        held.clear()
        add(_one_each(people, values, selections.axes, request, spread))
    caveats = (*records.caveats, *[KEPT[options.keep]] * (options.person is not None))
    return [replace(tally.result(), caveats=caveats, weights=bounds) for tally in tallies]
