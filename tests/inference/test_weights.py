"""Survey weights and design effects, against R's survey package and by simulation."""

import dataclasses
import json
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dpchisq
from audit import rejections
from chance import assert_frequencies, assert_level, assert_rate
from dpchisq import Release
from dpchisq._base import weights as classing
from dpchisq._base.weights import WEIGHT_AXIS, WeightRange
from weights import HEALTH, POLL, Survey, misses

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests/data"
FROM_R = pd.read_csv(DATA / "survey-package.csv", keep_default_na=False)
SURVEYS = {
    "nhanes": (pd.read_csv(ROOT / "examples/nhanes.csv"), (4000, 160_000)),
    "apistrat": (pd.read_csv(DATA / "apistrat.csv"), (15, 45)),
}
SLIGHT = dpchisq.DiscreteLaplace(60)  # Any count is changed once in 10^13.


@pytest.fixture(autouse=True)
def _seeded_classes(monkeypatch):
    bytes_of = np.random.default_rng(0).bytes
    monkeypatch.setattr(classing, "os", types.SimpleNamespace(urandom=bytes_of))


def counted(name, *variables, **options):
    data, bounds = SURVEYS[name]
    categories = {x: sorted(data[x].dropna().unique()) for x in variables}
    options = {"weight_range": bounds, "missing": "drop"} | options
    return dpchisq.tabulate(data, categories, weights="weight", **options)


def released(name, *variables, noise=SLIGHT, **options):
    return dpchisq.privatize(counted(name, *variables), noise, **options)


@pytest.mark.parametrize("bounds", [(0.25, 4), (0.3, 7), (0, 5), (1, 10**5), (2, 2)])
@pytest.mark.parametrize("steps", [1, 2, 8])
def test_a_weight_goes_to_the_classes_around_it_without_bias(bounds, steps):
    limits, people = WeightRange(*bounds), 20_000
    classes = limits.classes(steps)
    for weight in np.linspace(*bounds, 4) * [1, 0.77, 0.9, 1]:
        weight = max(weight, bounds[0])
        places = limits.places("w", np.full(people, weight))
        counts = limits.coarsened(np.bincount(places, minlength=len(limits.classes())), steps)
        chances = np.array([np.interp(weight, classes, k) for k in np.eye(len(classes))])
        assert counts.sum() == people
        assert chances @ classes == pytest.approx(weight)
        assert_frequencies(counts, chances)


def test_the_classes_and_the_guarantee_follow_from_public_facts():
    release = released("nhanes", "sex", noise=dpchisq.ZeroSumLaplace(1))
    assert release.labels[WEIGHT_AXIS] == tuple(2500 * 2.0**k for k in range(7))
    assert release.n == release.counts.sum() == 8591
    assert release.noise == dpchisq.ZeroSumLaplace(1)
    assert "its person's own record" in dpchisq.goodness_of_fit(release).privacy


def test_shares_and_their_errors_are_those_of_svymean():
    for (name, x), rows in FROM_R[FROM_R.y == ""].groupby(["name", "x"]):
        release = released(name, x)
        shares, rows = dpchisq.proportions(release, rng=0), rows.set_index("category")
        value, se = rows.loc[list(release.labels[x]), ["value", "se"]].astype(float).T.to_numpy()
        assert (abs(shares.estimate - value) < se / 5).all()
        low, high = shares.confidence_interval()
        assert (high - low) / (2 * 1.96) == pytest.approx(se, rel=0.08)


def test_decisions_are_those_of_svychisq():
    rows = FROM_R[FROM_R.y != ""]
    ours = [dpchisq.independence(released(x.name, x.x, x.y), rng=0) for x in rows.itertuples()]
    assert [x.reject for x in ours] == (rows.value <= 0.05).tolist()
    assert {x.reject for x in ours} == {True, False}


def test_contrasts_are_those_of_the_weighted_table():
    data = SURVEYS["nhanes"][0].dropna()
    release = released("nhanes", "race", "cholesterol")
    rates, variances = {}, {}
    for race, x in data.groupby("race"):
        high = x.cholesterol == "high"
        rates[race] = p = np.average(high, weights=x.weight)
        variances[race] = ((x.weight * (high - p)) ** 2).sum() / x.weight.sum() ** 2
    pair = release.select(race=["white", "black"])
    p, q, u, v = rates["white"], rates["black"], variances["white"], variances["black"]
    odds = np.log(p / (1 - p) * (1 - q) / q), u / (p - p * p) ** 2 + v / (q - q * q) ** 2
    for function, scale, (value, variance) in [
        (dpchisq.risk_difference, np.array, (p - q, u + v)),
        (dpchisq.relative_risk, np.log, (np.log(p / q), u / p**2 + v / q**2)),
        (dpchisq.odds_ratio, np.log, odds),
    ]:
        effect, se = function(pair, rng=0), variance**0.5
        wald = value + np.array([0, -1.96, 1.96]) * se
        assert scale([effect.estimate, *effect.confidence_interval()]) == pytest.approx(
            wald, abs=0.3 * se
        )
    each = dpchisq.risk_difference(release, control="black", rng=0).estimate
    others = [rates[x] - q for x in release.labels["race"] if x != "black"]
    assert each == pytest.approx(others, abs=0.004)


GAUSSIAN = "DiscreteGaussian"
# The last three are rejected too often without the null of a large sample.
NULLS = [
    dataclasses.replace(POLL, ratios=()),
    dataclasses.replace(POLL, ratios=(), test="trend", alternative="less", design_effect=2.5),
    dataclasses.replace(HEALTH, ratios=()),
    Survey("goodness_of_fit", 60, (1, 1, 1), (1, 1), (64,) * 6, 0, (1, 64), 0.28, GAUSSIAN),
    Survey("independence", 76, (1,) * 3, (1,) * 5, (16,) * 15, 0.5, (1, 16), 4.7, GAUSSIAN),
    Survey("trend", 12, (1, 1), (1, 1), (1.6, 3, 1.6, 3), 0.5, (1, 4), 8, design_effect=2.5),
]  # fmt: skip


@pytest.mark.parametrize("survey", NULLS, ids=str)
def test_level(survey):
    assert_level(rejections(survey, 4000, 0, [0.05])[0], 4000)


@pytest.mark.parametrize(("survey", "least"), [(POLL, 0.8), (HEALTH, 0.75)], ids=["poll", "health"])
def test_power(survey, least):
    assert rejections(survey, 2000, 0, [0.05])[0] > least * 2000


def test_coverage():
    survey = Survey(
        "relative_risk", 400, (1, 2), (1, 4), (1, 3, 8, 2), 0.5, (1, 16), 2, ratios=(2, 1, 1, 1)
    )
    assert_level(misses(survey, 4000, 0, [0.05])[0], 4000, least=0.02)


def test_a_design_effect_divides_the_statistic():
    counts = np.array([[3000, 2000, 1000], [2900, 2000, 1100]])
    plain, clustered = (
        dpchisq.independence(dpchisq.privatize(counts, SLIGHT, design_effect=x), rng=0)
        for x in (None, 2.5)
    )
    assert clustered.statistic == pytest.approx(plain.statistic / 2.5, rel=0.01)
    assert clustered.observed == pytest.approx(counts)
    assert "design effect of 2.5" in str(clustered)
    assert plain.weighting == ""


def test_the_noise_of_a_clustered_table_is_simulated_as_it_was_drawn():
    """Noise outweighs sampling here, and its tail is Laplace's."""
    noise = dpchisq.Laplace(0.01)
    counts = dpchisq.sample_counts(4000, [0.5, 0.5], noise, size=4000, rng=0)
    release = Release(counts, n=4000, noise=noise, batched=True, design_effect=3, are_counts=True)
    result = dpchisq.goodness_of_fit(release, n_resamples=199, rng=0)
    assert_rate(result.reject, 0.04, 0.05)


@pytest.mark.parametrize("noise", [dpchisq.ZeroSumLaplace(1), dpchisq.Gaussian(1, 1e-6)], ids=repr)
def test_sums_keep_the_weights(noise):
    release = released("nhanes", "race", "age", "sex", noise=noise, design_effect=1.5)
    table = release.weighted_counts
    both = dpchisq.combine(
        [release, released("nhanes", "race", "age", "sex", noise=noise)],
        people="different",
        axes=[-1],
    )
    assert both.weighted_counts == pytest.approx(2 * table.sum(axis=(0, 1)), rel=0.1)
    for derived, expected in [
        (release.marginal(-1, "race"), table.sum(axis=1).T),
        (release.select(age="60+"), table[:, 3]),
        (release.marginal(1).merge(0, {"adult": ["20-39", "40-59", "60+"]}),
         [table[:, 0].sum(), table[:, 1:].sum()]),
        (release.marginal("sex").reorder(0, ["male", "female"]), table.sum(axis=(0, 1))[::-1]),
        (both, both.counts @ np.array(both.labels[WEIGHT_AXIS])),
    ]:  # fmt: skip
        result = dpchisq.goodness_of_fit(derived, n_resamples=99, rng=0)
        assert result.observed == pytest.approx(np.array(expected))
        assert result.weighting == "weighted; assumes a design effect of 1.5 from clustering"
        assert WEIGHT_AXIS not in result.labels


def test_a_saved_release_keeps_its_design(tmp_path):
    table = counted("nhanes", "sex", "age", weight_range=(5000, 80_000), trim_weights=True)
    release = dpchisq.privatize(table, dpchisq.Laplace(1), design_effect=2)
    release.save(tmp_path / "saved.json")
    assert json.loads((tmp_path / "saved.json").read_text())["version"] == 4
    again = Release.load(tmp_path / "saved.json")
    assert str(dpchisq.trend(again, rng=0)) == str(dpchisq.trend(release, rng=0))
    assert "trimmed to the range 5000 to 80000" in str(dpchisq.proportions(again))
    assert Release.load(DATA / "weighted-v4.json").design_effect == 1.5


def test_a_batch_gives_each_table_its_own_result():
    batch = POLL.draw(3, np.random.default_rng(0))
    p0 = np.random.default_rng(1).dirichlet(np.full(6, 50), 3).reshape(3, 2, 3)
    alone = [batch.select(trial=k) for k in (1, 2, 3)]
    assert dpchisq.independence(batch).statistic == pytest.approx(
        [dpchisq.independence(x).statistic for x in alone]
    )
    assert dpchisq.goodness_of_fit(batch, p0).statistic == pytest.approx(
        [dpchisq.goodness_of_fit(x, p).statistic for x, p in zip(alone, p0, strict=True)]
    )


def test_the_unit_of_the_weights_does_not_matter(each_instruction_set):
    release = HEALTH.draw(1, np.random.default_rng(0)).select(trial=1)
    labels = dict(release.labels) | {WEIGHT_AXIS: [x * 1e-6 for x in release.labels[WEIGHT_AXIS]]}
    scaled = Release(release.counts, n=release.n, noise=release.noise, labels=labels)
    first, second = (dpchisq.independence(x, rng=0) for x in (release, scaled))
    assert second.statistic == pytest.approx(first.statistic)
    assert second.expected == pytest.approx(first.expected * 1e-6)
    assert dpchisq.independence(release.marginal(1, 0)).statistic == pytest.approx(first.statistic)


@pytest.mark.parametrize("weighted", [True, False])
def test_the_rest_is_refused_by_name(weighted):
    def release(*variables):
        if weighted:
            return released("apistrat", *variables)
        shape = counted("apistrat", *variables).counts.shape[:-1]
        return dpchisq.privatize(np.full(shape, 50), SLIGHT, design_effect=2, are_counts=True)

    one, two, three = (
        release("stype"),
        release("both", "awards"),
        release("stype", "both", "awards"),
    )
    for name, call in {
        "Cramér's V": lambda: dpchisq.cramers_v(two),
        "a log-linear model": lambda: dpchisq.loglinear(two, "."),
        "symmetry": lambda: dpchisq.symmetry(two),
        "Hardy-Weinberg": lambda: dpchisq.hardy_weinberg(one),
        "Mantel-Haenszel": lambda: dpchisq.mantel_haenszel(three, given=0),
        "equal odds": lambda: dpchisq.equal_odds(three, given=0),
        "a test within strata": lambda: dpchisq.independence(three, given=0),
        "within strata": lambda: dpchisq.trend(three, given=0),
        "a common odds ratio": lambda: dpchisq.odds_ratio(three, given=0),
        "separate releases": lambda: dpchisq.homogeneity([one, release("stype")]),
        "asymptotic": lambda: dpchisq.independence(two, method="asymptotic"),
        "any statistic but": lambda: dpchisq.independence(two, statistic="pearson"),
        "the paper": lambda: dpchisq.paper.indep(two),
    }.items():
        with pytest.raises(ValueError, match=f"{name}.* cannot allow for"):
            call()


def test_refusals_come_before_any_noise(no_noise_drawn):
    table, noise = counted("apistrat", "both", "awards"), dpchisq.Laplace(1)
    for call in (
        lambda: dpchisq.privatize_groups(table, noise),
        lambda: dpchisq.privatize(table, noise, fixed="both"),
        lambda: dpchisq.privatize(table, noise, fixed=0),
        lambda: dpchisq.privatize_statistic(dpchisq.goodness_of_fit, table, noise),
        lambda: dpchisq.paper.gof(table, np.full(table.counts.shape, 1 / table.counts.size)),
    ):
        with pytest.raises(ValueError, match="cannot allow for survey weights"):
            call()
    for effect in 0.5, np.nan, [2, 2], True:
        with pytest.raises((ValueError, TypeError), match="design_effect"):
            dpchisq.privatize(table, noise, design_effect=effect)


def test_weighted_releases_of_the_same_people_are_not_combined():
    with pytest.raises(ValueError, match="same people cannot be combined"):
        dpchisq.combine([released("nhanes", "sex"), released("nhanes", "sex")])
    with pytest.raises(ValueError, match="different classes"):
        dpchisq.combine([released("nhanes", "sex"), released("apistrat", "both")])


def test_a_weighted_survey_from_its_file_to_its_report(tmp_path):
    result = dpchisq.survey(
        ROOT / "examples/nhanes.csv", dpchisq.read_codebook(ROOT / "examples/nhanes.toml"),
        against=["age", "race"], budget=dpchisq.Budget(240), missing="category", weights="weight",
        weight_range=(4000, 160_000), design_effect=1.5, rng=0,
    )  # fmt: skip
    data = SURVEYS["nhanes"][0]
    table = data.pivot_table("weight", "race", "cholesterol", "sum")
    ours = result.percentages([("cholesterol", "race")]).pivot(
        index="group", columns="answer", values="percent"
    )
    assert ours.to_numpy() == pytest.approx(100 * table.div(table.sum(axis=1), axis=0), abs=0.5)
    assert "weighted; assumes a design effect of 1.5" in str(result)
    for name in "saved.json", "report.html":
        result.save(tmp_path / name)
    page = (tmp_path / "report.html").read_text()
    assert "results are weighted" in page
    assert "(missing)" not in page
    again = dpchisq.load_survey(tmp_path / "saved.json", rng=0)
    assert again.releases == result.releases
    assert again.to_frame().equals(result.to_frame())


def test_a_far_tail_is_that_of_plain_simulation():
    survey = dataclasses.replace(POLL, n=9000, epsilon=0.3, design_effect=2.5)
    release = survey.draw(1, np.random.default_rng(2)).select(trial=1)
    far = dpchisq.independence(release, method="adaptive", precision=0.05, rng=0)
    plain = dpchisq.independence(release, n_resamples=3 * 10**6, rng=0)
    assert 2e-5 < plain.pvalue < 5e-4
    assert abs(far.pvalue - plain.pvalue) < 4 * np.hypot(far.pvalue_stderr, plain.pvalue_stderr)


def test_trimming_does_not_bring_back_people_of_no_weight():
    data = {"y": ["a"] * 500 + ["b"] * 2500, "w": [1.0] * 1000 + [0.0] * 2000}
    options = {"weights": "w", "trim_weights": True}
    with pytest.raises(ValueError, match="start the weight_range at 0"):
        dpchisq.tabulate(data, {"y": ["a", "b"]}, weight_range=(0.5, 2), **options)
    table = dpchisq.tabulate(data, {"y": ["a", "b"]}, weight_range=(0, 2), **options)
    assert dpchisq.privatize(table, SLIGHT).weighted_counts.tolist() == [500, 500]


def test_a_range_that_is_far_too_wide_or_a_weight_that_is_unused_is_pointed_out():
    with pytest.warns(dpchisq.ReleaseWarning, match="narrower range"):
        dpchisq.privatize(counted("nhanes", "sex", weight_range=(0, 1e7)), dpchisq.Laplace(1))
    with pytest.warns(UserWarning, match="not weighted"):
        dpchisq.tabulate(SURVEYS["nhanes"][0], {"sex": ["female", "male"]})


def test_small_weights_print_with_their_digits():
    data = SURVEYS["nhanes"][0].assign(weight=lambda x: x.weight / x.weight.sum())
    table = dpchisq.tabulate(
        data, {"sex": ["female", "male"]}, weights="weight", weight_range=(1e-5, 6e-4)
    )
    result = dpchisq.goodness_of_fit(dpchisq.privatize(table, SLIGHT), rng=0)
    assert " 0.51" in str(result).partition("weighted total")[2]
    assert result.to_frame()["design"].tolist() == [result.weighting]
