"""The options that commands share, and how their text is read."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from operator import methodcaller
from typing import Annotated, Any

from typer import Argument, Option

from dpchisq._cli import parsing
from dpchisq._cli.parsing import items, name_and_list, numbers, numbers_or_one
from dpchisq._io.request import ReadOptions
from dpchisq._jobs.elsewhere import Publisher
from dpchisq._jobs.sources import Rows
from dpchisq._noise.keyed import CellKey, RandomRounding
from dpchisq._noise.stages import Stages
from dpchisq._release.choice import LAWS, law_of

_VARIABLE = "NAME=A,B,..."
FILE = "CSV, TSV, Excel, Parquet (also a folder), Stata, SPSS, SAS; a saved release; - for stdin."


def text(explanation: str, metavar: str | None = None) -> Any:
    return Option(help=explanation, metavar=metavar)


def option(
    explanation: str, metavar: str | None = None, default: Any = None, flags: Sequence[str] = ()
) -> Any:
    """A field of a group of options. Its flag is its name, unless it has other `flags`."""
    about = {"help": explanation, "metavar": metavar}
    return field(default=default, metadata={"flags": flags, "about": about})


def flag(explanation: str, flags: Sequence[str] = ()) -> Any:
    return option(explanation, default=False, flags=flags)


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


File = Annotated[str, Argument(help=FILE)]
Scores = Annotated[
    list[str] | None,
    text(
        "The values of a variable's categories: 1,2,4 in order, or low=1,mid=2,high=4. Repeat it.",
        "NAME=1,2,...",
    ),
]
StatisticOnly = Annotated[
    bool,
    Option("--statistic-only", help="Release the statistic alone: more power, and no table."),
]
P0 = Annotated[
    str | None,
    Option("--p0", help="The null: 1/6,1/3,0.5 in order, or A=1/3,B=2/3. Equal by default."),
]
Model = Annotated[str | None, text('A formula, such as "a*b + a*c" or "y ~ a + score(b)".')]
Fixed = Annotated[
    list[str] | None,
    text(
        "A margin that the design fixed, or none. Write A:B for a joint one. Its public totals may "
        "follow: =20 for all, =20,30 in order, or =a=20,b=30. Repeat it.",
        "NAME[=TOTALS]",
    ),
]
Against = Annotated[str | None, text("A larger model; by default the saturated.")]


@dataclass(frozen=True)
class Variables:
    groups: str | None = option("Each person's group, which is public.", _VARIABLE)
    rows: str | None = option("The row variable and its categories.", _VARIABLE)
    columns: str | None = option(
        "The column variable, or the only one.", _VARIABLE, flags=["--columns", "--column"]
    )
    variable: list[str] | None = option(
        "One of any number of variables, in order. Repeat it.", _VARIABLE
    )
    given: list[str] | None = option(
        "A variable within whose categories to test. Repeat it for several.", _VARIABLE
    )

    def listed(self, defaults: Mapping[str, str] = {}) -> list[tuple[str, str]]:
        """Each role and its text, in the order of the table's axes."""
        if self.rows and self.groups:
            raise ValueError("give --rows for one table or --groups for a release each, not both")
        found = []
        for role, own in asdict(self).items():
            default = defaults.get(role, defaults.get(role.removesuffix("s")))
            texts = own or (None if self.variable or (role == "rows" and self.groups) else default)
            found += [(role, x) for x in ([texts] if isinstance(texts, str) else texts or ())]
        return found


@dataclass(frozen=True)
class Own:
    """The options that only some tests have. The registry says which."""

    p0: P0 = None
    rescale: bool = flag("Divide --p0 by its sum.")
    statistic_only: StatisticOnly = False
    control: str | None = option("Also compare each group's first category with this one's.")
    model: Model = None
    against: Against = None
    scores: Scores = None
    summary: bool = flag("Also print each coefficient's test, and the analysis of deviance.")
    offset: str | None = option("A logarithm for each cell, in order.")
    structural_zeros: list[str] | None = option(
        "Cells that must be empty. Repeat it.", "NAME=A,...", flags=["--structural-zero"]
    )

    def keywords(self, groups: str | None) -> dict[str, Any]:
        """The axis of the `groups` is named "group", whatever its column."""
        names = {name_and_list(groups)[0]: "group"} if groups else {}
        scores, zeros = parsing.scores(self.scores), self.structural_zeros
        return given(
            p0=self.p0 and numbers("--p0", self.p0), rescale=self.rescale or None,
            model=self.model, against=self.against,
            scores=scores and {names.get(name, name): x for name, x in scores.items()},
            offset=self.offset and numbers("--offset", self.offset),
            structural_zeros=[dict(map(name_and_list, items(x))) for x in zeros] if zeros else None,
        )  # fmt: skip


@dataclass(frozen=True)
class Privacy:
    epsilon: float | None = option("The privacy to spend. Smaller is more private; 1 is common.")
    delta: float | None = option("With --epsilon, selects Gaussian noise; try 1e-6.")
    rho: float | None = option("Zero-concentrated privacy, in place of --epsilon.")
    discrete: bool = flag("Add whole-number noise.")
    noise: str | None = option(f"One of {', '.join(LAWS)}. zero-sum is the best for small tables.")

    neighbors: str = option(
        "replace, or add-remove, which hides who took part and publishes no total.",
        default="replace",
    )
    scale: str | None = option(
        "With --noise, in place of --epsilon. For each row: 2;4. Or each cell."
    )
    random_rounding: int | None = option(
        "A published table was rounded at random to multiples of this.", "BASE"
    )
    cell_key: str | None = option(
        "Or it has cell keys: their table's file, or VARIANCE,BOUND[,SMALLEST]."
    )

    def words(self) -> dict[str, Any]:
        """The keywords of `law_of` that were given."""
        words = {x.name: own for x in fields(self) if (own := getattr(self, x.name)) != x.default}
        laws: list[Any] = (
            [RandomRounding(words.pop("random_rounding"))] if "random_rounding" in words else []
        )
        laws += [_cell_key(words.pop("cell_key"))] if "cell_key" in words else []
        if len(laws) + ("noise" in words) > 1:
            raise ValueError("--random-rounding or --cell-key is the whole noise; give no other")
        return words | given(
            scale=numbers_or_one("--scale", self.scale), noise=next(iter(laws), None)
        )


def _cell_key(text: str) -> CellKey:
    if not re.fullmatch(r"[\d.,/ ]+", text):
        return CellKey.read(text)
    if not (parts := re.fullmatch(r"([^,]+), *(\d+)(?:, *(\d+))?", text)):
        raise ValueError(
            f"--cell-key is {text}; give a file, or a variance and a bound such as 2,5"
        )
    variance, bound = parsing.number("--cell-key", parts[1]), int(parts[2])
    return CellKey.from_variance(variance, bound, smallest=int(parts[3] or 1))


@dataclass(frozen=True)
class Publishing:
    round_to: int | None = option("Counts were rounded to the nearest multiple of this.")
    halves: str | None = option("Where that sent a half: up or even. By default it is not known.")
    clamped: bool = flag("Then they were raised to 0.")
    threshold: str | None = option(
        "Then those under this were suppressed. For each row: 90;450.", "NUMBER"
    )
    hidden: str | None = option("True counts in this range were hidden first.", "1-7")
    exact_zeros: bool = flag("A true 0 was shown as 0.")

    def stages(self) -> Stages:
        threshold = numbers_or_one("--threshold", self.threshold)
        hidden = self.hidden and numbers("--hidden", self.hidden.replace("-", ","))
        return Stages.of(
            self.clamped, self.round_to, threshold, hidden, self.exact_zeros, halves=self.halves
        )


@dataclass(frozen=True)
class Elsewhere(Publishing):
    noisy: bool = flag("The counts carry the stated noise already; none is added.")
    n: str | None = option("With --noisy: the exact total, or each group's, if known.")
    unknown: bool = flag("A mark without a size stands for a cell of any size.")
    use_totals: bool = flag("The file's totals have noise of their own; use them.")
    layout: str | None = option("With --noisy: cells or cross, where the file could be either.")

    def publisher(self, noise: dict[str, Any], reading: Reading, note: Any) -> Publisher:
        law, n = law_of(**noise) if noise else None, numbers_or_one("--n", self.n)
        return Publisher(
            law,
            self.stages(),
            n,
            reading.are_counts,
            note,
            self.use_totals,
            self.unknown,
            self.layout,
        )


@dataclass(frozen=True)
class Summing:
    select: list[str] | None = option(
        "Keep these categories of a release; one alone drops the variable. Repeat it.", _VARIABLE
    )
    merge: list[str] | None = option(
        "Pool categories of a release. It may be repeated.", "NAME:NEW=A,B"
    )
    marginal: str | None = option("Sum a release over all but these variables.", "NAME,...")

    order: list[str] | None = option(
        "Reorder a release's categories. It may be repeated.", _VARIABLE
    )

    def with_groups(self, named: list[tuple[str, str]]) -> tuple[list[tuple[str, str]], Summing]:
        """The groups are no axis of a release, so their order is declared with their variable."""
        groups = [name_and_list(x)[0] for role, x in named if role == "groups"]
        own = [x for x in self.order or [] if name_and_list(x)[0] in groups]
        rest = [x for x in self.order or [] if x not in own]
        declared = [(role, own[-1] if own and role == "groups" else x) for role, x in named]
        return declared, replace(self, order=rest)

    def steps(self) -> list[Callable[[Any], Any]]:
        steps: list[Callable[[Any], Any]] = []
        for name, listed in map(name_and_list, self.select or []):
            if not (kept := items(listed)):
                raise ValueError("write --select as NAME=A,B for a variable of the release")
            steps.append(methodcaller("select", {name: kept if len(kept) > 1 else kept[0]}))
        for head, listed in map(name_and_list, self.merge or []):
            name, _, pool = head.rpartition(":")
            if not (name and listed):
                raise ValueError("write --merge as NAME:NEW=A,B for a variable of the release")
            steps.append(methodcaller("merge", name, {pool: items(listed)}))
        for name, listed in map(name_and_list, self.order or []):
            steps.append(methodcaller("reorder", name, items(listed)))
        return steps + ([methodcaller("marginal", *items(self.marginal))] if self.marginal else [])


@dataclass(frozen=True)
class Records:
    missing: str = option(
        "error, category, or drop, which makes the number of complete rows public.", default="error"
    )
    are_counts: bool = flag("Vouch that each person is counted once, where that is in doubt.")
    categories_are_public: bool = flag(
        "Read undeclared categories from the file. This reveals which ones occur."
    )
    skip_blank_rows: bool = flag("A row with nothing in it is not a person.")
    header_rows: int | None = option(
        "The rows of headings above the first record. Detected by default."
    )
    values: str | None = option("labels or codes: what the categories of a Stata or SPSS file are.")
    sheet: str | None = option("The sheet of a workbook.")
    encoding: str | None = option("Such as cp1251. By default it is detected.")
    thousands: str | None = option("The mark that separates thousands in counts or weights.")
    person: str | None = option("The column that says whose each row is. Each person counts once.")
    keep: str = option(
        "With --person: one (an arbitrary row), first, last, or highest, which takes the last "
        "declared category that any of their rows has.",
        default="one",
    )
    complete: list[str] | None = option(
        "Variables with no missing value, which get no (missing) category.", "NAME,..."
    )
    weights: str | None = option("The column of survey weights.", "COLUMN")
    weight_range: str | None = option(
        "The least and the largest weight that the design allows. It is public.", "LOW,HIGH"
    )
    trim_weights: bool = flag("Move a weight outside that range to its nearer end.")
    design_effect: float | None = option("What clustering adds to variances, as published.")
    codebook: str | None = option(
        "The columns' categories: CSV, TOML, REDCap's dictionary or an XLSForm.", "FILE"
    )
    value_labels: bool = flag("Take the categories from an SPSS or Stata file's labels.")

    def rows(self, files: Sequence[str], variables: Sequence[tuple[str, str]]) -> Rows:
        own = {x.name: getattr(self, x.name) for x in fields(ReadOptions) if hasattr(self, x.name)}
        if own.get("by"):
            own["by"] = name_and_list(own["by"])[0]
        if own.get("trials") and "columns" in dict(variables):
            raise ValueError("--successes gives the outcome; leave out --column")
        own["complete"] = tuple(parsing.names(self.complete))
        if self.weight_range is not None:
            own["weight_range"] = numbers("--weight-range", self.weight_range)
        declared = parsing.variables(variables)
        return Rows(None, files, declared, ReadOptions(**own), self.codebook, self.value_labels)


@dataclass(frozen=True)
class Reading(Records):
    count_column: str | None = option("The column of counts, if a row stands for several people.")
    successes: str | None = option("With --trials: the column of how many had the event.")
    trials: str | None = option("The column of how many people each row is of.")
    cross_table: bool = flag("The file has categories along its top and its side.")
    by: str | None = option("A table for each value of this column, which is public.", "NAME[=A,B]")


@dataclass(frozen=True)
class Testing:
    alternative: str | None = option(
        "less or greater: the first category against --p0, or in the first row."
    )
    statistic: str | None = option("projected (the default) or pearson.")
    method: str | None = option("monte-carlo (the default), adaptive or asymptotic.")
    alpha: float | None = option("The level of the test; 0.05 by default.")
    n_resamples: int | None = option("Monte Carlo replicates; 9999 by default.")
    precision: float | None = option(
        "The relative standard error of an adaptive p-value; 0.1 by default."
    )
    seed: int | None = option("Fixes the simulation. It never fixes the privacy noise.")
    workers: int | None = option("Threads; by default all, if the job is worth it.")

    def keywords(self) -> dict[str, Any]:
        values = asdict(self)
        return given(rng=values.pop("seed"), **values)


@dataclass(frozen=True)
class Printing:
    as_json: bool = flag("Print JSON.", flags=["--json"])
    overwrite: bool = flag("Let output replace existing files.")


Part = Annotated[
    str | None, text("A part of the ledger's people, who are in no other part.", "NAME")
]


@dataclass(frozen=True)
class Keeping(Printing):
    save: str | None = option("Save the noisy counts, to share or retest.", "FILE")
    budget: str | None = option("A ledger to charge; see dpchisq budget.", "FILE")
    part: Part = None


Plot = Annotated[str | None, text("Save a picture: .png, .pdf or .svg.", "FILE")]


@dataclass(frozen=True)
class Reporting(Keeping):
    plot: Plot = None
    csv: str | None = option("Save a row for each table, with adjusted p-values.", "FILE")
