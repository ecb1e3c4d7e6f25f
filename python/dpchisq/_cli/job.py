"""From files to a release, and from a release to a result."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from dpchisq._base.labels import LabelledCounts
from dpchisq._cli import options as o
from dpchisq._cli.output import Output, note
from dpchisq._inference.procedure import Test, prepare
from dpchisq._privacy.noise import Noise
from dpchisq._privacy.privatize import privatize, stand_in
from dpchisq._privacy.release import Release, load_any
from dpchisq._records.files import Source, open_source
from dpchisq._records.tally import split_groups
from dpchisq._screening import screened
from dpchisq._screening.finding import Origin

Released: TypeAlias = Release | dict[Any, Release]
_SMALL_TABLE = 16  # Up to here, zero-sum noise has a tenth less variance or better.


@dataclass(frozen=True)
class Job:
    files: Sequence[str]
    variables: Sequence[tuple[str, str | None]]  # Each flag and its text; the groups' comes first.
    reading: o.Reading
    privacy: o.Privacy
    output: Output
    grouped: bool = False

    def run(self, test: Test, keywords: Callable[[Any], dict[str, Any]]) -> None:
        """`keywords` gives the test's options for a release."""
        released = self.release(lambda dummy: prepare(test, dummy, **keywords(dummy)))
        result = test(released, **keywords(released))
        self.output.show(result, result.plot)

    def release(self, check: Callable[[Any], object] | None = None) -> Released:
        """`check` is given a stand-in before any noise is drawn, and raises for bad options."""
        self.output.check(self.files)
        with open_source(self.files[0]) as source:
            if source.kind == "release" and check is None:
                raise ValueError(f"{source.name} is a release already; pass it to a test")
            released = self._load(source) if source.kind == "release" else self._draw(source, check)
        self.output.keep(released)
        return released

    def _load(self, source: Source) -> Released:
        first = load_any(source.name, source.content())
        if self.privacy != o.Privacy():
            raise ValueError(
                f"{source.name} carries its noise already; leave out the noise options"
            )
        reading = replace(self.reading, public=False, are_counts=False)
        if any(text for _, text in self.variables) or reading != o.Reading():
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

    def _draw(self, source: Source, check: Callable[[Any], object] | None) -> Released:
        if len(self.files) > 1:
            raise ValueError(f"{source.name} holds records; give one such file, with --groups")
        options, asked = self.reading.options(), list(self.variables)
        if options.trials is not None and (flag_and_text := asked.pop())[1] is not None:
            raise ValueError(f"--successes gives the outcome; leave out {flag_and_text[0]}")
        if options.cross_table and self.reading.public:
            asked = [(flag, text or flag.strip("-s")) for flag, text in asked]
        declared = o.variables(asked, self.reading.public)
        noise = self.privacy.law()
        table = source.count(declared, options, note)
        table = screened(table, Origin())
        tables = split_groups(table) if self.grouped else {None: table}
        if check is not None:
            check(self._each(tables, stand_in, noise))
        self.output.warn_of_redrawing()
        cells = table.counts.size // len(table.counts) if self.grouped else table.counts.size
        if self.privacy.noise is None and not noise.gaussian and cells <= _SMALL_TABLE:
            note("--noise zero-sum gives the same guarantee with less noise on a table this small")
        return self._each(tables, privatize, noise)

    def _each(
        self,
        tables: dict[Any, LabelledCounts],
        make: Callable[[LabelledCounts, Noise], Release],
        noise: Noise,
    ) -> Released:
        releases = {name: make(table, noise) for name, table in tables.items()}
        return releases if self.grouped else releases[None]
