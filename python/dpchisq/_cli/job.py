"""From files to a release, and from a release to a result."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from dpchisq._base.labels import LabelledCounts, Labels
from dpchisq._cli.options import variables
from dpchisq._cli.output import Output, note
from dpchisq._inference.result import ChiSquaredResult
from dpchisq._io.files import ReadOptions, Source, open_source
from dpchisq._io.tally import MISSING_LABEL
from dpchisq._privacy.noise import Noise, make_noise
from dpchisq._privacy.privatize import privatize, stand_in
from dpchisq._privacy.release import Release, load_any

Released: TypeAlias = Release | dict[Any, Release]


@dataclass(frozen=True)
class Job:
    files: Sequence[str]
    variables: Sequence[tuple[str, str | None]]  # Each flag and its text; the groups' comes first.
    grouped: bool
    public: bool
    reading: ReadOptions
    guarantee: tuple[float | None, float | None, float | None]
    discrete: bool
    output: Output

    def run(self, test: Callable[[Any], ChiSquaredResult]) -> None:
        result = test(self.release(test))
        self.output.show(result, result.plot)

    def release(self, test: Callable[[Any], object] | None = None) -> Released:
        self.output.check(self.files)
        with open_source(self.files[0]) as source:
            if source.kind == "release" and test is None:
                raise ValueError(f"{source.name} is a release already; pass it to a test")
            released = self._load(source) if source.kind == "release" else self._draw(source, test)
        self.output.keep(released)
        return released

    def _load(self, source: Source) -> Released:
        first = load_any(source.name, source.content())
        if self.guarantee != (None, None, None) or self.discrete:
            raise ValueError(
                f"{source.name} carries its noise already; leave out the noise options"
            )
        if any(text for _, text in self.variables) or self.reading != ReadOptions():
            raise ValueError(f"{source.name} is counted already; leave out the options for columns")
        if len(self.files) > 1:
            others = [Release.load(path) for path in self.files[1:]]
            if not isinstance(first, Release) or len(set(self.files)) < len(self.files):
                raise ValueError("give one release file for each group, or one file of all groups")
            return dict(zip(self.files, [first, *others], strict=True))
        if self.grouped and isinstance(first, Release):
            raise ValueError(f"{source.name} holds one table; give a release for each group")
        if not self.grouped and not isinstance(first, Release):
            raise ValueError(f"{source.name} holds a release for each group; use homogeneity")
        return first

    def _draw(self, source: Source, test: Callable[[Any], object] | None) -> Released:
        if len(self.files) > 1:
            raise ValueError(f"{source.name} holds records; give one such file, with --groups")
        declared = variables(self.variables, self.public)
        if self.guarantee == (None, None, None):
            raise ValueError("--epsilon is needed: it sets the privacy to spend, as in --epsilon 1")
        noise = make_noise(*self.guarantee, discrete=self.discrete)
        table = source.count(declared, self.reading, note)
        tables = _split(table) if self.grouped else {None: table}
        if test is not None:
            with warnings.catch_warnings(action="ignore"):
                test(self._each(tables, stand_in, noise))
        return self._each(tables, privatize, noise)

    def _each(
        self,
        tables: dict[Any, LabelledCounts],
        make: Callable[[LabelledCounts, Noise], Release],
        noise: Noise,
    ) -> Released:
        releases = {name: make(table, noise) for name, table in tables.items()}
        return releases if self.grouped else releases[None]


def _split(table: LabelledCounts) -> dict[Any, LabelledCounts]:
    (variable, groups), *rest = table.labels.items()
    tables = {}
    for group, counts in zip(groups, table.counts, strict=True):
        if counts.any():
            tables[group] = LabelledCounts(counts, Labels(rest), table.complete_rows_only)
        elif group != MISSING_LABEL:
            raise ValueError(f"nobody has {variable} = {group!r}; leave that group out")
    return tables
