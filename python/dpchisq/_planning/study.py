"""A test and the population that it meets, and one chunk of their simulated trials."""

from __future__ import annotations

import functools
import inspect
import time
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dpchisq._base import checks
from dpchisq._base.checks import Floats, Ints
from dpchisq._base.labels import Labels, as_labels, null_probabilities, positions, split_labels
from dpchisq._base.messages import argument, shape_of
from dpchisq._hypotheses.alone import alone_design, simulated, with_noise_cell
from dpchisq._inference.procedure import Procedure
from dpchisq._inference.registry import Test, entry_of, prepare
from dpchisq._inference.resolving import separate_trials
from dpchisq._inference.statistic_only import bound_keywords, kind_of, level_and_side
from dpchisq._kernels.design import SUPPRESSED
from dpchisq._kernels.tables import Source, draw_tables, published
from dpchisq._noise.fourfold import Fourfold
from dpchisq._noise.laws import Laplace, ZeroSumLaplace
from dpchisq._noise.mixed import MixedNoise
from dpchisq._noise.noise import Noise, NoNoise
from dpchisq._noise.stages import UNTOUCHED, Stages
from dpchisq._noise.tuning import tuned
from dpchisq._planning.designs import FixedDesign
from dpchisq._planning.method import Method, as_test
from dpchisq._planning.results import PowerResult
from dpchisq._release.choice import noise_per_group
from dpchisq._release.fixed import Margins, declared
from dpchisq._release.release import Release
from dpchisq._release.statistic import StatisticRelease, check_statistic_noise

Sizes: TypeAlias = tuple[int, ...]
Seed: TypeAlias = "np.random.SeedSequence"

RELEASES = ("table", "statistic")


def keywords_of(test: Test) -> set[str]:
    """A user's test says what it takes only by its signature."""
    if isinstance(test, Method):
        return test._keywords
    if entry := entry_of(test):
        return set(entry.takes.options)
    try:
        return set(inspect.signature(test).parameters)
    except (TypeError, ValueError):
        return set()


def _takes_anything(test: Test) -> bool:
    """Whether a user's function of a release has ``**keywords``."""
    while isinstance(test, functools.partial):
        test = test.func
    test = inspect.unwrap(test, stop=lambda inner: entry_of(inner) is not None)
    code = None if entry_of(test) else getattr(test, "__code__", None)
    return bool(code and code.co_flags & inspect.CO_VARKEYWORDS)


def beside_a_table(noise: Any) -> Any:
    """For a statistic alone, the noise with the guarantee of that table's."""
    return Laplace(noise.epsilon) if isinstance(noise, ZeroSumLaplace) else noise


def group_population(n: object, p: object) -> tuple[Floats, Floats]:
    """The size of each group, and a row of probabilities for each."""
    if checks.floats("p", p).ndim == 1:
        raise ValueError(
            f"{argument('p')} needs a row for each group, with a probability for each category: "
            "rates of 0.2 and 0.1 are the rows 0.2, 0.8 and 0.1, 0.9"
        )
    p = checks.probabilities("p", p, by_row=True)
    checks.two_way("p", p.shape)
    sizes = checks.totals("n", n)
    if sizes.shape not in ((), p.shape[:1]):
        raise ValueError(
            f"n has {shape_of(sizes.shape)}; give a size for each of p's {len(p)} rows"
        )
    return np.broadcast_to(sizes, len(p)), p


def _planned_margins(
    fixed: Any, p: list[Floats], labels: Labels | None, *, grouped: bool
) -> Margins | None:
    """`labels` are those of `p` as it was given, with any groups along its first axis."""
    shape = np.shape(p) if grouped else p[0].shape
    if grouped and not labels:
        labels = Labels(zip(["group", "column"], positions(shape).values(), strict=True))
    margins = declared(fixed, shape, labels)
    if margins and margins.given:
        raise ValueError(
            f"in planning, the totals follow from the size and {argument('p')}; name the "
            f"margins in {argument('fixed')} without them"
        )
    return margins.of_group(0) if margins and grouped else margins


def _offered(
    method: Method, options: dict[str, Any], p: Floats, labels: Labels | None
) -> dict[str, Any]:
    """What a method may ask for. One axis, or a `p0`, makes the problem one of fit."""
    for name in options.keys() - method._keywords - {"alpha", "p0", "rescale"}:
        if (name, options[name]) != ("alternative", "two-sided"):
            raise ValueError(f"{method.name} takes no {argument(name)}")
    p0 = options.get("p0")
    if p0 is not None or p.ndim == 1:
        p0 = null_probabilities(p0, p.shape, labels, rescale=options.get("rescale", False))
    return {"p": p, "alpha": 0.05} | options | {"p0": p0}


def has_groups(p: Any) -> bool:
    shares = checks.floats("p", p)
    return shares.ndim == 2 and len(shares) > 1 and np.allclose(shares.sum(axis=1), 1)


class Truth(NamedTuple):
    tables: Ints  # By trial and group.
    fixed: Margins | None  # The margins that they all share, with their totals.


class Outcomes(NamedTuple):
    """Of some trials."""

    values: NDArray[Any]  # P-values, or else decisions.
    shared_variance: float = 0
    seconds: float = 0

    def rejected(self, alpha: float) -> NDArray[np.bool_]:
        return self.values if self.values.dtype == bool else self.values <= alpha


@dataclass(frozen=True, eq=False)
class Study:
    """A test and the population that it meets. Unless `grouped`, there is one group."""

    test: Test
    options: dict[str, Any]
    p: list[Floats]
    noise: list[Noise]
    labels: Labels | None
    grouped: bool
    stages: Stages
    hide_total: bool
    alone: str | None  # The kind of statistic, if that is released in place of the table.
    fixed: Margins | None  # In the table of each group, and without totals.
    design: FixedDesign | None  # Unless each table is one multinomial.

    @classmethod
    def of(
        cls,
        test: Test,
        p: object,
        noise: object,
        options: dict[str, Any],
        *,
        grouped: bool,
        release: str = "table",
    ) -> Study:
        if not callable(test := as_test(test)):
            raise TypeError(f"test must be a function such as dpchisq.independence, not {test!r}")
        values, labels = split_labels(p)
        if (entry := entry_of(test)) and "labels" in options:
            options = dict(options)
            labels = as_labels(options.pop("labels"), np.shape(values))
        grouped = grouped or bool(entry and entry.takes.groups)
        if isinstance(test, Method) or (entry and entry.takes.either):
            grouped = grouped or has_groups(values)
        whole = labels
        if grouped:
            rows = list(group_population(1, values)[1])
            labels = labels and Labels(list(labels.items())[1:])
        else:
            rows = [checks.probabilities("p", values)]
            checks.table_shape("p", rows[0].shape)
        # A user's test may have options of these names, and then they are its own.
        ours = (
            set()
            if _takes_anything(test)
            else {*(x.name for x in fields(Stages)), "hide_total", "fixed"} - keywords_of(test)
        )
        publishing = {name: options[name] for name in ours & options.keys()}
        hide_total = checks.flag("hide_total", publishing.pop("hide_total", False))
        fixed = _planned_margins(publishing.pop("fixed", None), rows, whole, grouped=grouped)
        options = {name: value for name, value in options.items() if name not in ours}
        laws = noise_per_group(noise, len(rows))
        if grouped and isinstance(noise, Noise) and np.ndim(noise.scale):
            noise.check_shape((len(rows), *rows[0].shape))
            laws = list(map(noise.with_scale, np.broadcast_to(noise.scale, np.shape(rows))))
        stages, alone = Stages.of(**publishing), None
        if isinstance(test, Method):
            if stages or hide_total or release != "table" or len(set(laws)) > 1:
                raise ValueError(
                    f"{test.name} has its own mechanism, so it takes no choice of release, "
                    "rounding, clamping or threshold"
                )
            if laws[0].epsilon is None or laws[0].neighbors != "replace":
                raise ValueError(f"{test.name} needs an epsilon, for replacing one person's record")
            options = _offered(test, options, np.array(rows) if grouped else rows[0], labels)
            options |= {"groups": grouped, "delta": laws[0].delta or None}
        elif checks.choice("release", release, RELEASES) == "statistic":
            alone = kind_of(test)
            if fixed:
                raise ValueError(
                    f"a statistic released alone takes no {argument('fixed')}; plan a table"
                )
            if noise is None or stages or hide_total or len(set(laws)) > 1:
                raise ValueError(
                    "a statistic released alone has one noise, a public total, and no rounding, "
                    "clamping or threshold; plan those for a table"
                )
            check_statistic_noise(laws[0])
        design = FixedDesign(rows[0], fixed) if fixed and any(fixed.axes) else None
        if design and isinstance(laws[0], MixedNoise):
            raise ValueError(
                f"planning cannot draw the margins in {argument('fixed')} under the noise of a "
                "combined table; plan the table that was published"
            )
        return cls(
            test, options, rows, laws, labels, grouped, stages, hide_total, alone, fixed, design
        )

    def sizes(self, n: object) -> Sizes:
        if not self.grouped:
            return (checks.total("n", n),)
        return tuple(map(int, group_population(n, self.p)[0]))

    def true_tables(self, sizes: Sizes, trials: int, rng: np.random.Generator) -> Truth:
        """They follow from the population, the sizes and `rng`, and not from the test."""
        parts, fixed = [], None
        for n, p in zip(sizes, self.p, strict=True):
            if self.design:
                tables, fixed = self.design.draw(n, trials, rng)
            else:
                plain = UNTOUCHED.publication(NoNoise(), p.shape)
                tables = draw_tables(Source.multinomial(n, p), plain, trials, rng, 1, whole=True)
            parts.append(tables)
        return Truth(np.stack(parts, axis=1), fixed)

    def _statistics(
        self, kind: str, sizes: Sizes, trials: int, true: Truth | None, rng: np.random.Generator,
        workers: int | None,
    ) -> StatisticRelease:  # fmt: skip
        given, p = bound_keywords(self.test) | self.options, np.array(self.p)
        shape, noise, null = p.shape[not self.grouped :], self.noise[0], None
        if kind == "fit" and not self.grouped:
            rescale = given.get("rescale", False)
            null = null_probabilities(given.get("p0"), shape, self.labels, rescale=rescale)
        elif self.grouped != (kind == "homogeneity"):
            raise ValueError("n gives the sizes of groups, which are for homogeneity")
        else:
            checks.two_way("p", shape)
        n = np.tile(sizes, (trials, 1))
        robust = tuned(kind, shape, n[:1], 2 / noise.scale, null, **level_and_side(given))
        labels = None if self.grouped else self.labels
        release = StatisticRelease(n[:1, 0], n[:1], robust, noise, labels, True)
        if true is None and not isinstance(robust, Fourfold):
            drawn = alone_design(release, as_released=True).sample(
                n[0].astype(float), with_noise_cell(p, len(sizes)), trials, rng, workers
            )
            return replace(release, _steps=np.rint(drawn / robust.unit).astype(np.int64), _sizes=n)
        return simulated(release, (true or self.true_tables(sizes, trials, rng)).tables, rng)

    def _data(
        self, sizes: Sizes, trials: int, true: Truth | None, rng: np.random.Generator,
        workers: int | None,
    ) -> Any:  # fmt: skip
        """Unless they are given, the true tables are drawn with their noise, which is quicker."""
        if self.alone:
            return self._statistics(self.alone, sizes, trials, true, rng, workers)
        if true is None and self.design:
            true = self.true_tables(sizes, trials, rng)
        releases, shape = [], np.shape(self.p)
        for g, (n, p, law) in enumerate(zip(sizes, self.p, self.noise, strict=True)):
            stages = self.stages.of_group(g, shape) if self.grouped else self.stages
            publication = stages.publication(law, p.shape)
            public = not self.hide_total and law.neighbors == "replace"
            fixed = true.fixed if true and true.fixed and public else self.fixed
            if true:
                drawn = published(true.tables[:, g], publication, rng, workers)
            else:
                drawn = draw_tables(
                    Source.multinomial(n, p), publication, trials, rng, workers, whole=False
                )
            releases.append(
                Release(
                    np.where(drawn == SUPPRESSED, np.nan, drawn) if stages.suppresses else drawn,
                    n=n if public else None,
                    noise=law,
                    labels=self.labels,
                    batched=True,
                    are_counts=True,
                    fixed=fixed,
                    **stages.keywords(),
                )
            )
        return releases if self.grouped else releases[0]

    def check(self, sizes: Sizes) -> Procedure | None:
        """Prepares one of this package's tests for a trial, which raises if it refuses that."""
        if isinstance(self.test, Method):
            return None
        data = self._data(sizes, 1, None, np.random.default_rng(0), 1)
        return prepare(self.test, data, **self.options)

    @property
    def alpha(self) -> float:
        return float((bound_keywords(self.test) | self.options).get("alpha", 0.05))

    def _outcomes(
        self, sizes: Sizes, trials: int, true: Truth | None, rng: np.random.Generator,
        workers: int | None, wanted: str,
    ) -> Outcomes:  # fmt: skip
        """`wanted` is "pvalues", "decisions" or "rough"."""
        if isinstance(self.test, Method):
            tables = (true or self.true_tables(sizes, trials, rng)).tables
            tables, epsilon = tables if self.grouped else tables[:, 0], self.noise[0].epsilon or 0
            return Outcomes(self.test._outcomes(tables, epsilon, rng, self.options))
        data, takes = self._data(sizes, trials, true, rng, workers), keywords_of(self.test)
        given = {k: v for k, v in {"rng": rng, "workers": workers}.items() if k in takes}
        with separate_trials():
            if (procedure := prepare(self.test, data, **given, **self.options)) is None:
                outcome = self.test(data, **given, **self.options)
            elif wanted == "pvalues":
                return Outcomes(procedure.pvalues())
            else:
                return Outcomes(*procedure.decisions(rough=wanted == "rough"))
        reject = np.asarray(getattr(outcome, "reject", outcome))
        if reject.dtype != bool or reject.shape != (trials,):
            raise TypeError(
                f"test must return a result with `reject`, or a boolean for each of the {trials} "
                f"tables in its batch; it returned {reject.dtype} values of shape {reject.shape}"
            )
        judged = wanted == "pvalues" and getattr(outcome, "alpha", None) == self.alpha
        return Outcomes(np.asarray(outcome.pvalue) if judged else reject)

    def rejections(
        self, sizes: Sizes, trials: int, seed: Seed, workers: int | None, *, rough: bool
    ) -> PowerResult:
        """Run one chunk."""
        rng, n = np.random.default_rng(seed), sizes if self.grouped else sizes[0]
        found = self._outcomes(sizes, trials, None, rng, workers, "rough" if rough else "decisions")
        rejected = int(found.rejected(self.alpha).sum())
        return PowerResult(n, rejected, trials, _shared_variance=found.shared_variance)

    def paired(
        self, sizes: Sizes, trials: int, seed: Seed, workers: int | None, *, pvalues: bool
    ) -> Outcomes:
        """Run one chunk, on the true tables that any test of this population gets from `seed`."""
        rng = np.random.default_rng(seed)
        true, start = self.true_tables(sizes, trials, rng), time.perf_counter()
        wanted = "pvalues" if pvalues else "decisions"
        found = self._outcomes(sizes, trials, true, rng, workers, wanted)
        return found._replace(seconds=time.perf_counter() - start)
