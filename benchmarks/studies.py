"""Tables with a known effect, for the audit of intervals. NumPy draws them and publishes them."""

from __future__ import annotations

import dataclasses
import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import expit, logit

import dpchisq
from dpchisq._base.checks import Bools, Floats
from dpchisq._estimates.association import showing
from dpchisq._estimates.fitting import effect_of
from dpchisq._hypotheses.sample import release_or_groups
from publishing import perturbed, staged
from settings import AGENCIES, NOISES, STAGES

CONTRASTS = ("risk_difference", "relative_risk", "odds_ratio")
MEASURES = ("proportions", *CONTRASTS, "cramers_v")
_LOGISTIC = "`axis 2` ~ score(`axis 0`)"
# The effects of models, each with its test.
MODELS: dict[str, tuple[Any, dict[str, Any]]] = {
    "common_odds_ratio": (dpchisq.mantel_haenszel, {"given": 0}),
    "stratum_odds_ratios": (dpchisq.equal_odds, {"given": 0}),
    "coefficients": (dpchisq.loglinear, {"model": _LOGISTIC + " + `axis 1`"}),
    "further_coefficient": (
        dpchisq.loglinear, {"model": _LOGISTIC, "against": _LOGISTIC + " + `axis 1`"},
    ),
    "trend": (dpchisq.trend, {}),
    "discordance": (dpchisq.symmetry, {}),
    "inbreeding": (dpchisq.hardy_weinberg, {}),
}  # fmt: skip
LAYERED = tuple(MODELS)[:4]


def _v(means: Floats) -> float:
    expected = np.outer(means.sum(axis=1), means.sum(axis=0)) / means.sum()
    with np.errstate(invalid="ignore"):  # A category that was kept though empty gives a miss.
        squares = ((means - expected) ** 2 / expected).sum() / means.sum()
    return math.sqrt(squares / (min(means.shape) - 1))


class Outcome(NamedTuple):
    """Of each table's 95% interval."""

    above: Bools  # It lies above the truth.
    below: Bools
    whole: Bools  # It spans the effect's whole range.
    width: Floats  # Of a ratio's logarithm.

    @property
    def covered(self) -> Bools:
        return ~(self.above | self.below)


@dataclass(frozen=True)
class Study:
    """Rows of about these `sizes`. The first column has a `risk`, and in the last row another.

    For a trend the risk moves evenly between the two, on the scale of logits. For pairs and
    genotypes, the two give an odds ratio. Strata differ in their odds by up to the factor `shift`.
    """

    effect: str
    sizes: tuple[int, ...]
    risk: float
    last_risk: float
    law: str  # Of noise, or an agency's.
    scale: float = 1
    stages: str = ""
    total: bool = False
    design: str = ""  # "rows" fixes their sizes, and "groups" also releases each by itself.
    # With "margin", the table without its first axis is published too; with "twice", the table is.
    views: str = ""
    margin_scale: float = 1
    halves: str = "even"
    declared: bool = False  # Whether the release says where halves go and what was fixed.
    sized: bool = False  # Whether it also gives the totals of its fixed rows.
    strata: int = 1
    shift: float = 1
    columns: int = 2
    # For V: the share of a perfect association that is mixed in; and an empty row and column.
    perfect: float = 0
    empty: bool = False

    def __str__(self) -> str:
        sizes = ", ".join(f"{x:,}" for x in self.sizes)
        said = [
            f"{self.strata} strata of " * (self.strata > 1) + f"rows of {sizes}",
            f"{self.columns} columns" * (self.columns > 2),
            f"risks {self.risk:g} and {self.last_risk:g}",
            f"shift {self.shift:g}" * (self.shift != 1),
            f"{self.perfect:g} perfect" * bool(self.perfect), "an empty category" * self.empty,
            self.law + f" {self.scale:g}" * (self.law not in AGENCIES or "key" in self.law),
            self.stages, "halves up" * (self.halves == "up"), "no total" * (not self.total),
            {"rows": "rows fixed"}.get(self.design, self.design),
            "published twice" * (self.views == "twice"),
            f"with its margin at {self.margin_scale:g}" * (self.views == "margin"),
            "declared" * self.declared, "with the rows' totals" * self.sized,
        ]  # fmt: skip
        return "; ".join(filter(None, said))

    @property
    def _log_odds(self) -> float:
        """Of the other rows against the last."""
        return float(logit(self.risk) - logit(self.last_risk))

    @property
    def means(self) -> Floats:
        """With the strata first, if the effect has any."""
        sizes, rows = np.array(self.sizes, dtype=float), len(self.sizes)
        if self.effect == "inbreeding":
            p, q = self.risk, 1 - self.risk
            shares = np.array([p * p * math.exp(self._log_odds), 2 * p * q, q * q])
            return np.asarray(sizes.sum() * shares / shares.sum())
        if self.effect == "discordance":
            shares = np.outer(sizes, sizes) / sizes.sum() + np.diag(sizes)
            shares += math.expm1(self._log_odds) * np.triu(shares, 1)
            return np.asarray(sizes.sum() * shares / shares.sum())
        along = np.linspace(0, 1, rows) if self.effect == "trend" else np.arange(rows) == rows - 1
        shifts = math.log(self.shift) * np.linspace(-0.5, 0.5, self.strata)[:, None]
        risks = expit(logit(self.risk) - self._log_odds * along + shifts)[..., None]
        others = 1 / np.arange(1, self.columns)
        shares = np.concatenate([risks, (1 - risks) * others / others.sum()], axis=2)
        own = np.eye(self.columns)[np.arange(rows) % self.columns]
        means: Floats = sizes[:, None] * (self.perfect * own + (1 - self.perfect) * shares)
        return means if self.effect in LAYERED else np.pad(means[0], (0, int(self.empty)))

    def _truth(self, data: Any) -> Any:
        """Of the values that are checked."""
        means = self.means
        if self.effect == "proportions":
            return means[-1, 0] / (means[-1] if self.design == "groups" else means).sum()
        if self.effect == "cramers_v":  # Of the categories that each table kept.
            kept = (means[np.ix_(*x)] for x in zip(*showing(release_or_groups(data)), strict=True))
            return np.c_[[_v(x) if min(x.shape) > 1 else 0 for x in kept]]
        if self.effect == "inbreeding":
            first, middle, last = means / means.sum()
            return 1 - 2 * middle / (2 * first + middle) / (2 * last + middle)
        if self.effect in CONTRASTS[:2]:
            first, last = self.risk, self.last_risk
            return first - last if self.effect == "risk_difference" else first / last
        if "coefficient" in self.effect:
            return self._log_odds
        return math.exp(self._log_odds / (len(self.sizes) - 1 if self.effect == "trend" else 1))

    def _true(self, trials: int, rng: np.random.Generator) -> Any:
        means = self.means
        if self.design:
            sizes = np.rint(means.sum(axis=-1)).astype(int)
            return rng.multinomial(sizes, means / sizes[..., None], (trials, *sizes.shape))
        drawn = rng.multinomial(round(means.sum()), means.ravel() / means.sum(), trials)
        return drawn.reshape(trials, *means.shape)

    def _view(self, true: Any, scale: float, first_axis: int, rng: np.random.Generator) -> Any:
        if self.law in AGENCIES:
            law, stages = AGENCIES[self.law][0](scale), AGENCIES[self.law][1]
        else:
            law, stages = getattr(dpchisq, self.law).from_scale(scale), STAGES[self.stages]
        noisy = perturbed(law, true, rng)
        rounding = dataclasses.replace(stages, halves=self.halves if stages.round_to else None)
        rows: Any = [tuple(range(true.ndim - 2))] if self.design == "rows" else ()
        if rows and self.sized:
            rows = {rows[0]: true[0].sum(axis=-1)}
        return dpchisq.Release(
            staged(rounding, noisy, true), n=int(true[0].sum()) if self.total else None, noise=law,
            labels={f"axis {first_axis + k}": range(m) for k, m in enumerate(true.shape[1:])},
            fixed=rows if self.declared and not self.views else None, batched=True, are_counts=True,
            **(rounding if self.declared else stages).keywords(),
        )  # fmt: skip

    def draw(self, trials: int, rng: np.random.Generator) -> Any:
        """A batched release, or one for each group."""
        true = self._true(trials, rng)
        if self.design == "groups":
            return [self._view(x, self.scale, 1, rng) for x in true.swapaxes(0, 1)]
        whole = self._view(true, self.scale, 0, rng)
        if self.views == "margin":
            return dpchisq.combine([whole, self._view(true.sum(axis=1), self.margin_scale, 1, rng)])
        return (
            dpchisq.combine([whole, self._view(true, self.scale, 0, rng)]) if self.views else whole
        )

    def estimate(self, data: Any, rng: np.random.Generator) -> dpchisq.Estimate:
        if self.effect in MODELS:
            test, options = MODELS[self.effect]
            result = test(data, **options, n_resamples=399, rng=rng, workers=1)
            if self.effect == "coefficients":
                return cast(dpchisq.Estimate, result.coefficients)
            return effect_of(self.effect, result._fit, result._tested, rng, 1)
        against = self.effect in CONTRASTS and len(self.sizes) > 2
        options = {"control": len(self.sizes) - 1} if against else {}
        found: dpchisq.Estimate = getattr(dpchisq, self.effect)(data, **options, rng=rng, workers=1)
        return found

    def outcome(self, trials: int, seed: Any) -> Outcome:
        """Contrasts with a control must all hold. Of other values, one is checked."""
        rng = np.random.default_rng(seed)
        with warnings.catch_warnings(action="ignore"):
            data = self.draw(trials, rng)
            intervals = self.estimate(data, rng)._intervals
        if self.effect not in CONTRASTS:
            count = intervals.centres.shape[1]
            own = np.arange(count) == count - (self.columns if self.effect == "proportions" else 1)
            intervals = dataclasses.replace(intervals, undefined=intervals.undefined | ~own)
        low, high = (
            x[:, slice(None) if self.effect in CONTRASTS else own] for x in intervals.at(0.95)
        )
        truth, (least, most) = self._truth(data), intervals.whole
        above, below = ~(low <= truth + 1e-9), ~(truth - 1e-9 <= high)
        whole: Any = (low <= least) & (high >= most)
        with np.errstate(divide="ignore", invalid="ignore"):
            width = np.log(high / low) if (least, most) == (0, np.inf) else high - low
        return Outcome(
            above.any(axis=1),
            below.any(axis=1),
            whole.any(axis=1),
            np.nan_to_num(width[:, 0], nan=0, posinf=np.inf),
        )


_NHS = "1 to 7 hidden, nearest 5"
# Where an interval that is not simulated as its table was published fails.
HARD = (
    Study("cramers_v", (5000, 50), 0.01, 0.1, "nearest 10"),
    Study("cramers_v", (2000, 1000, 500, 40), 0.02, 0.25, _NHS),
    Study("cramers_v", (10_000, 100), 0.01, 0.06, "Laplace", 2, total=True),
    Study("proportions", (40,), 0.1, 0.1, "random rounding to 3"),
    Study("proportions", (1000,), 0.006, 0.006, "random rounding to 5"),
    Study(
        "common_odds_ratio", (60, 60), 0.4215, 0.3, "Gaussian", 10, total=True, design="rows",
        views="margin", strata=10,
    ),
    Study(
        "coefficients", (88, 1), 0.73, 0.5, "Laplace", 13, "rounded to 5", total=True,
        design="rows", strata=3,
    ),
    Study("risk_difference", (40, 20), 0.022, 0.0088, _NHS, total=True),
    Study("inbreeding", (150,), 0.045, 0.22, "ZeroSumLaplace", 0.19, total=True),
    Study(
        "risk_difference", (15, 15), 0.35, 0.95, "nearest 10", design="rows", halves="up",
        declared=True, sized=True,
    ),
    Study(
        "risk_difference", (40, 160), 0.95, 0.1, "DiscreteLaplace", 0.01, design="rows",
        declared=True, sized=True,
    ),
    Study("odds_ratio", (7600, 5374), 0.26, 0.085, "DiscreteLaplace", 180, "clamped"),
)  # fmt: skip


def _between(least: float, most: float, rng: np.random.Generator) -> float:
    return float(f"{math.exp(rng.uniform(math.log(least), math.log(most))):.2g}")


def random_study(effect: str, rng: np.random.Generator) -> Study:
    """Half have an agency's law, and in half the last row, which holds the effect, is small."""

    def one_of(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    many = {"proportions": (1, 1, 2, 8, 20), "cramers_v": (2, 2, 3, 4, 6), "trend": (2, 3, 6)}
    many |= dict.fromkeys(CONTRASTS, (2, 2, 2, 2, 4)) | {
        "discordance": (2, 2, 3),
        "inbreeding": (1,),
    }
    rows = one_of(*many.get(effect, (2,)))
    size = one_of(_between(15, 300, rng), _between(15, 300, rng), _between(300, 10**6, rng))
    sizes = [round(size / (k + 1) ** 0.5) for k in range(rows)]
    sizes[-1] = one_of(sizes[-1], round(_between(8, min(size, 100), rng)))
    if (
        effect == "proportions" and rng.random() < 0.25
    ):  # Many small cells add to the total's error.
        sizes = [*[one_of(1, 3, 10)] * (rows - 1), sizes[0]]
    risk = _between(0.01, 0.6, rng)
    last = float(f"{expit(logit(risk) + one_of(0, 1, 1, 1) * rng.uniform(-2, 3)):.2g}")
    law = one_of(one_of(*AGENCIES), one_of(*NOISES))
    strata = {"common_odds_ratio": one_of(2, 4, 12)}.get(effect, 3 if effect in LAYERED else 1)
    columns = one_of(2, 2, 3, 6) if effect in ("proportions", "cramers_v") else 2
    rowed = effect not in ("discordance", "inbreeding") and rows > 1
    design = one_of("", "", "rows", "rows" if effect in LAYERED else "groups") * rowed
    zero_sum = law == "ZeroSumLaplace"
    stages = one_of("", "", one_of(*STAGES)) * (law in NOISES and not zero_sum)
    # Views that hide counts, or that follow from them by a rule, do not combine.
    apart = (
        zero_sum
        or stages
        or design == "groups"
        or (law in AGENCIES and "key" not in law and "random" not in law)
    )
    scale = _between(0.3, 8, rng) if law in AGENCIES else _between(0.1, 3 * size**0.5, rng)
    strong = effect == "cramers_v" and rng.random() < 0.4
    summed = "margin" * (effect != "inbreeding" and rows > 1)
    rounded = "nearest" in law or "to 5" in stages
    return Study(
        effect, tuple(sizes), risk, last, law, scale, stages, zero_sum or one_of(False, True),
        design, views=one_of("", "", "", "twice", summed) * (not apart),
        margin_scale=one_of(scale, max(scale / 10, 1)),
        halves=one_of("even", "up") if rounded else "even",
        declared=rng.random() < 0.3, strata=strata, shift=one_of(1, 5) if strata > 1 else 1,
        columns=columns, perfect=one_of(0.05, 0.3, 0.7, 0.98) * strong,
        empty=effect == "cramers_v" and not design and rng.random() < 0.2,
    )  # fmt: skip
