"""Labels and order; selections; and estimates that the data do not define."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable

import dpchisq
from chance import assert_level
from dpchisq import QuadraticForm, Release, hardy_weinberg, privatize, symmetry, trend
from dpchisq._cli import main

FAINT, NOISE = dpchisq.Gaussian.from_scale(1e-6), dpchisq.Laplace(1e5)
QUICK = {"n_resamples": 99, "rng": 0}
LEVELS, ILL = ["low", "mid", "high"], ["no", "yes"]
RISING = np.array([[90, 10], [78, 22], [60, 40]])
PEOPLE = pd.DataFrame(
    [(x, y) for x, row in zip(LEVELS, RISING, strict=True) for y in np.repeat(ILL, row)],
    columns=["level", "ill"],
)[::-1]
NHS = {"n": None, "noise": None, "hidden": (1, 7), "round_to": 5}


def faint(counts, labels=None):
    return Release(counts, n=np.asarray(counts).sum(), noise=FAINT, labels=labels, are_counts=True)


def near(value):
    return pytest.approx(value, rel=2e-3, abs=2e-3)


def armitage(scores):
    """It is n times the squared correlation of the people's scores."""
    x = PEOPLE.level.map(dict(zip(LEVELS, scores, strict=True)))
    return near(len(x) * np.corrcoef(x, PEOPLE.ill == "yes")[0, 1] ** 2)


def command(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main([*map(str, words), "--json"])
    printed = capsys.readouterr()
    return printed.err if stop.value.code else json.loads(printed.out)


SORTED = {
    "read": lambda: dpchisq.tabulate(PEOPLE, ["level", "ill"], categories_are_public=True),
    "categorical": lambda: dpchisq.tabulate(PEOPLE.astype("category"), ["level", "ill"]),
    "crosstab": lambda: pd.crosstab(PEOPLE.level, PEOPLE.ill),
    "value_counts": lambda: PEOPLE.value_counts().unstack(),
}


@pytest.mark.parametrize("counts", SORTED.values(), ids=SORTED)
def test_an_order_that_nobody_gave_is_refused_until_one_is(counts, tmp_path):
    release = privatize(counts(), NOISE)
    release.save(tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text())["version"] == 1
    groups = dpchisq.privatize_groups(counts(), NOISE)
    dpchisq.save_groups(groups, tmp_path / "b.json")
    for data in (
        Release.load(tmp_path / "a.json"),
        release.marginal("ill", "level"),
        release.merge("level", {"middle": ["mid"]}),
        dpchisq.combine([release, privatize(counts(), NOISE)]),
        dpchisq.load_groups(tmp_path / "b.json"),
    ):
        with pytest.raises(ValueError, match="none was given"):
            trend(data)
    with pytest.raises(ValueError, match="none was given"):
        trend(release, scores={"level": [1, 2, 3]})
    with pytest.raises(ValueError, match="none was given"):
        dpchisq.loglinear(release, "ill ~ score(level)")
    for result in (
        trend(release.reorder("level", LEVELS), **QUICK),
        trend(release.select(level=LEVELS), **QUICK),
        trend(release, scores={"level": {"low": 0, "high": 2, "mid": 1}}, **QUICK),
        trend({x: groups[x] for x in LEVELS}, **QUICK),
        trend(privatize(counts(), NOISE, labels={"level": LEVELS, "ill": ILL}), **QUICK),
    ):
        assert result.statistic == armitage([0, 1, 2])
        assert "low = 0, mid = 1, high = 2" in str(result)


def test_orders_that_are_given():
    ranked = PEOPLE.astype({"level": pd.CategoricalDtype(LEVELS, ordered=True), "ill": "category"})
    for counts in (
        dpchisq.tabulate(ranked, ["level", "ill"]),
        pd.crosstab(ranked.level, ranked.ill),
        pd.DataFrame(RISING, LEVELS, ILL),
    ):
        assert trend(privatize(counts, NOISE), **QUICK).statistic == armitage([0, 1, 2])
    for counts in PEOPLE.level.value_counts(), Counter(PEOPLE.level):
        assert privatize(counts, NOISE).to_dict()["labels"][0]["ordered"] is False


@pytest.mark.usefixtures("no_noise_drawn")
@pytest.mark.parametrize("role", ["--rows", "--groups"])
def test_the_command_refuses_before_it_spends(role, tmp_path, capsys):
    PEOPLE.to_csv(tmp_path / "a.csv", index=False)
    words = role, "level", "--columns", "ill", "--categories-are-public", "--epsilon", 1
    assert "--order" in command(capsys, "trend", tmp_path / "a.csv", *words)


def test_scores_go_by_label_and_numbers_are_their_own():
    for doses in [5, 50, 10], ["5", "50", "10.0"]:
        result = trend(faint(RISING, {"dose": doses, "ill": ILL}), **QUICK)
        assert result.statistic == armitage([5, 50, 10])
        assert "for each unit of dose" in str(result)
    release = faint(RISING, {"level": LEVELS, "ill": ILL})
    assert "for each step of level" in str(trend(release, **QUICK))
    scores = pd.Series({"high": 9, "Low": 0, "mid": 1})
    assert trend(release, scores={"level": scores}, **QUICK).statistic == armitage([0, 1, 9])
    with pytest.raises(ValueError, match="matched by label"):
        trend(release, scores={"level": {"low": 0, "medium": 1, "high": 2}})
    with pytest.raises(ValueError, match="no slope"):
        dpchisq.loglinear(release, "ill + level", scores={"level": [0, 1, 9]})
    with pytest.raises(ValueError, match="no place"):
        trend(faint(RISING, {"dose": [1, 2, "(missing)"], "ill": ILL}))


@pytest.mark.parametrize(
    "names",
    ["het hom_alt hom_ref", "1 2 0", "A/G G/G A/A", "Aa aa AA", "0|1 1|1 0|0", "A1A2 A2A2 A1A1"],
)
def test_genotypes_go_by_label(names):
    result = hardy_weinberg(faint([400, 100, 500], names.split()), **QUICK)
    assert result.statistic == near(1000 / 21**2)


@pytest.mark.parametrize("names", ["a b c", "1 2 3", "AA AG CC", "AG GA AA", "het het2 hom"])
def test_genotypes_that_cannot_be_told_are_refused(names):
    with pytest.raises(ValueError, match="heterozygous"):
        hardy_weinberg(faint([400, 100, 500], names.split()))


def test_pairs_views_and_given_labels_go_by_label():
    pairs = [[10, 60], [70, 30]]
    result = symmetry(faint(pairs, {"was": ["Pass", "Fail"], "is": ["fail", "pass"]}), **QUICK)
    assert result.statistic == near((30 - 10) ** 2 / 40)
    with pytest.raises(ValueError, match="matched by label"):
        symmetry(faint(pairs, {"was": ["pass", "fail"], "is": ["bad", "good"]}))
    about = {"n": None, "noise": dpchisq.Laplace(1)}
    table = Release(pairs, labels={"sex": ["f", "m"], "ill": ILL}, **about)
    same, spelled, other = (
        Release([103.0, 68], labels={x: ["m", "f"]}, **about) for x in ("sex", "Sex", "gender")
    )
    assert dpchisq.combine([table, spelled]) == dpchisq.combine([table, same])
    with pytest.raises(ValueError, match="none is among"):
        dpchisq.combine([table, other])
    frame = pd.DataFrame({"yes": [20, None], "no": [35, 90]}, ["m", "f"], dtype="Int64")
    release = Release(frame, labels={"sex": ["f", "m"], "ill": ILL}, **NHS)
    np.testing.assert_array_equal(release.counts, [[90, np.nan], [35, 20]])
    with pytest.raises(ValueError, match="matched by label"):
        Release(frame, labels={"sex": ["w", "m"], "ill": ILL}, **NHS)


def test_strata_along_several_axes(tmp_path, capsys):
    counts = np.random.default_rng(0).integers(20, 60, (2, 2, 3, 2))
    labels = {"site": ["p", "q"], "arm": ["a", "b"], "age": LEVELS, "ill": ILL}
    release, strata = faint(counts, labels), counts.transpose(0, 2, 1, 3).reshape(6, 2, 2)
    theirs, given = StratifiedTable(list(strata * 1.0)), ["site", "age"]
    assert dpchisq.odds_ratio(release, given=given).estimate == near(theirs.oddsratio_pooled)
    each = sum(stats.chi2_contingency(x, correction=False).statistic for x in strata)
    assert dpchisq.independence(release, given=given, **QUICK).statistic == near(each)
    for test in dpchisq.equal_odds, trend:
        flat = test(faint(strata), given=0, **QUICK).statistic
        assert test(release, given=given, **QUICK).statistic == near(flat)
    release.save(file := tmp_path / "a.json")
    found = command(capsys, "mantel-haenszel", file, "--given", "site", "--given", "age")
    assert found["statistic"] == near(theirs.test_null_odds().statistic)
    found = command(capsys, "independence", file, "--select", "site=q", "--select", "age=mid")
    assert found["statistic"] == near(stats.chi2_contingency(strata[4], correction=False).statistic)


@pytest.mark.parametrize("law", [dpchisq.Laplace(0.3), dpchisq.ZeroSumLaplace(0.3)], ids=repr)
@pytest.mark.parametrize("merged", [False, True])
def test_a_selection_keeps_its_noise_and_its_level(law, merged, tmp_path):
    labels = {"year": [2016, 2021], "age": [*LEVELS, "top"], "ill": ILL}
    rng, p = np.random.default_rng(0), np.full((2, 4, 2), 1 / 16)
    counts = dpchisq.sample_counts(1600, p, law, size=4000, rng=rng)
    whole = Release(counts, n=1600, noise=law, labels=labels, batched=True)
    whole = whole.merge("age", {"high": ["high", "top"]}) if merged else whole
    part = whole.select(age=["high", "low"], year="2021")
    np.testing.assert_array_equal(part.counts, whole.counts[:, 1, [2, 0]])
    assert part.n is None
    part.save(tmp_path / "a.json")
    assert Release.load(tmp_path / "a.json") == part
    result = dpchisq.independence(part, **QUICK)
    assert_level(result.reject.sum(), 4000, least=0.035)
    assert "epsilon = 0.3" in result.privacy


def test_a_selection_keeps_what_each_cell_has_of_its_own():
    law, labels = dpchisq.Laplace.from_scale([[1], [2], [3]]), {"level": LEVELS, "ill": ILL}
    release = Release(RISING, n=None, noise=law, labels=labels, threshold=[[4], [5], [6]])
    part = release.select(level="high")
    assert (part.noise.scale.tolist(), part.threshold.tolist()) == ([3, 3], [6, 6])
    with pytest.raises(ValueError, match="no category of 'level'"):
        release.select(level=["low", "top"])
    batch = Release(RISING, n=100, noise=FAINT, labels=labels, batched=True)
    assert (batch.select(level="mid").counts.tolist(), batch.select(level="mid").n) == (
        [78, 22],
        100,
    )


PUBLISHED = {
    "rounded": (
        {"noise": None, "round_to": 20, "halves": "even", "fixed": ()},
        lambda x, rng: np.rint(x / 20) * 20,
    ),
    "random": (
        {"noise": dpchisq.RandomRounding(20)},
        lambda x, rng: (x + rng.integers(20, size=x.shape)) // 20 * 20,
    ),
    "noised": (
        {"noise": dpchisq.Laplace(0.3)},
        lambda x, rng: x + rng.laplace(0, 2 / 0.3, x.shape),
    ),
}


@pytest.mark.parametrize(("about", "publish"), PUBLISHED.values(), ids=PUBLISHED)
def test_large_rows_merge_beside_hidden_cells(about, publish, tmp_path):
    rng = np.random.default_rng(0)
    true = rng.poisson(np.outer([120, 120, 120, 120, 300, 9], [1, 1]), (4000, 6, 2))
    counts = np.where((true >= 1) & (true <= 7), np.nan, publish(true, rng))
    release = Release(counts, n=None, hidden=(1, 7), batched=True, are_counts=True, **about)
    merged = release.merge(0, {"most": [0, 1, 2, 3]})
    expected = np.hstack([counts[:, :4].sum(axis=1, keepdims=True), counts[:, 4:]])
    np.testing.assert_allclose(merged.counts, expected)
    merged.save(tmp_path / "a.json")
    assert Release.load(tmp_path / "a.json").to_dict() == merged.to_dict()
    for data in merged, merged.reorder(0, [5, 4, "most"]).select(row=["most", 4]):
        rejected = dpchisq.independence(data, **QUICK).reject.sum()
        assert_level(rejected, 4000, least=0.02)
    with pytest.raises(ValueError, match="hid some"):
        release.merge(0, {"rest": [4, 5]})


def test_a_file_of_version_4_opens():
    release = Release.load("tests/data/pooled-v4.json")
    np.testing.assert_array_equal(release.counts, [[105, 210], [np.nan, 30]])
    assert release.noise.variance.tolist() == [[2, 2], [0, 0]]  # Of one more rounding to 5.


def test_an_estimate_needs_only_that_its_cells_are_shown():
    release = Release([[40, 5000], [60, 5000]], n=None, noise=None, hidden=(1, 9))
    assert dpchisq.risk_difference(release).estimate == pytest.approx(40 / 5040 - 60 / 5060)


def test_what_the_data_do_not_define_is_nan_with_the_reason():
    about = {"n": None, "noise": None, "hidden": (1, 4)}
    for test, counts, said in (
        (symmetry, [[40, 0], [0, 30]], "pairs are too few"),
        (hardy_weinberg, [500, 0, 0], "one allele"),
        (trend, [[50, 0], [70, 0], [60, 0]], "one row or column"),
    ):
        (effect,) = test(Release(counts, **about), **QUICK).estimates.values()
        assert np.isnan(effect.estimate)
        assert said in effect.remark
    cells = [[[0, 0], [0, 0]], [[60, 40], [50, 50]], [[60, 40], [50, 50]]]
    release = Release(cells, labels={"a": LEVELS, "b": [0, 1], "y": ILL}, are_counts=True, **about)
    found = dpchisq.loglinear(release, "y ~ a + b", **QUICK).coefficients
    np.testing.assert_allclose(found.estimate, [np.nan] * 3 + [np.log(1.5)], atol=0.01)
    assert "an empty category" in found.remark


@pytest.mark.filterwarnings("ignore::dpchisq.ApproximationWarning")
def test_idle_strata_and_pairs_take_no_degree_of_freedom():
    live, idle = (
        [[[30, 10], [12, 28]], [[22, 20], [19, 25]]],
        [[[40, 0], [35, 0]], [[0, 0], [9, 25]]],
    )
    for test in dpchisq.equal_odds, dpchisq.independence:
        ours, right = (test(faint(x), given=0, method="asymptotic") for x in (live + idle, live))
        assert (ours.df, ours.pvalue) == (right.df, pytest.approx(right.pvalue, rel=0.02))
    assert symmetry(faint([[50, 9, 0], [21, 40, 7], [0, 2, 30]]), method="asymptotic").df == 2


def test_awkward_quadratic_forms():
    with pytest.warns(dpchisq.AccuracyWarning, match=r"at \[1\] gives NaN.* a constant"):
        tails = QuadraticForm([[2, 2], [0, 0]]).sf([12, 0])
    np.testing.assert_allclose(tails, [np.exp(-3), np.nan])
    with pytest.warns(dpchisq.AccuracyWarning, match="column"):
        QuadraticForm(np.ones((4, 1)))
    assert QuadraticForm([2 + 1e-17j, 2 - 1e-17j]).sf(12) == pytest.approx(np.exp(-3))
    with pytest.raises(ValueError, match="complex"):
        QuadraticForm([2 + 1j, 2 - 1j])
    ld = np.corrcoef(np.random.default_rng(1).binomial(2, 0.3, (60, 30)))
    ours = QuadraticForm.from_matrix(np.eye(60), cov=ld.round(4)).sf(100)
    assert ours == pytest.approx(QuadraticForm(np.linalg.eigvalsh(ld)).sf(100), rel=1e-3)


def test_discordant_pairs_need_an_order():
    counts = np.array([[50, 30, 20], [10, 60, 25], [5, 15, 40]])
    labels = {"before": LEVELS, "after": LEVELS}
    assert symmetry(faint(counts, labels), **QUICK).estimates["discordance"].estimate == near(2.5)
    crossed = pd.DataFrame(counts, pd.Index(LEVELS, name="before"), pd.Index(LEVELS, name="after"))
    for release in faint(crossed), faint(counts, dict.fromkeys(labels, (*ILL, "(missing)"))):
        assert not symmetry(release, **QUICK).estimates


@pytest.mark.parametrize("scale", [1e-5, 2])
def test_an_estimate_whose_interval_is_everything_is_undefined(scale):
    errors = np.array([[[1, -1], [0.4, 0.3]], [[0.2, 0.5], [-1, 0.6]]])
    counts = np.array([[[30, 70], [0, 0]], [[0, 0], [20, 50]]]) + scale * errors
    release = Release(counts, n=170, noise=dpchisq.Gaussian.from_scale(scale), are_counts=True)
    sloped = trend(release, given=0, **QUICK).estimates["trend"]
    for found in dpchisq.odds_ratio(release, given=0), sloped:
        assert np.isnan(found.estimate)
        assert found.confidence_interval() == (0, np.inf)
        assert "is consistent with the counts" in found.remark


@pytest.mark.parametrize("people", [1, 1000, 10**7])
def test_a_separated_interval_holds_finite_values(people):
    release = faint(people * np.array([[30, 0], [20, 0], [0, 40]]), {"x": [1, 2, 3], "y": ILL})
    low, high = dpchisq.loglinear(
        release, "y ~ score(x)", **QUICK
    ).coefficients.confidence_interval()
    assert low[0] == -np.inf < high[0] < 0 < low[1] < high[1] == np.inf


@pytest.mark.parametrize("slope", [1, -3])
def test_a_steep_slope_along_many_categories_is_finite(slope):
    ill = 10**6 / (1 + np.exp(-slope * np.arange(-10, 11)))
    release = faint(np.c_[10**6 - ill, ill].round(), {"x": range(21), "y": ILL})
    found = trend(release, **QUICK).estimates["trend"]
    assert np.log([found.estimate, *found.confidence_interval()]) == pytest.approx(slope, rel=0.01)


def test_the_levels_of_a_series_are_axes():
    sizes = PEOPLE.groupby(["level", "ill"]).size()
    release = privatize(sizes, NOISE).reorder("level", LEVELS)
    assert release.counts == near(RISING)
    assert privatize(sizes[1:], NOISE).counts[0, 0] == near(0)
    assert dpchisq.goodness_of_fit(release, sizes[::-1] / 300, **QUICK).statistic == near(0)
    with pytest.raises(ValueError, match="none was given"):
        trend(faint(sizes))
    with pytest.raises(ValueError, match="lacks some"):
        faint(sizes[1:])
    with pytest.raises(TypeError, match="categories of 'ends'"):
        release.merge("level", {"ends": "low"})


def test_series_are_not_paired_against_their_indexes():
    rows = pd.DataFrame({"level": LEVELS, "yes": RISING[:, 1], "n": [100, 150, 120]}, LEVELS)
    with pytest.raises(ValueError, match="different indexes"):
        dpchisq.tabulate(
            {**rows, "n": rows.n[::-1]}, {"level": LEVELS}, successes="yes", trials="n"
        )


def test_groups_are_put_in_order_on_the_command_line(tmp_path, capsys):
    PEOPLE.to_csv(path := tmp_path / "people.csv", index=False)
    options = "--groups level --columns ill --categories-are-public --order level=low,mid,high"
    with pytest.raises(SystemExit):
        main(["trend", str(path), *options.split(), "--epsilon", "1e6", "--json"])
    assert json.loads(capsys.readouterr().out)["statistic"] == armitage([0, 1, 2])


def test_what_is_given_for_each_cell_is_matched_by_label():
    counts = pd.DataFrame([[40, np.nan], [25, 61]], index=["a", "b"], columns=["y", "n"])
    each = pd.DataFrame([[1, 2], [3, 4]], index=counts.index, columns=counts.columns)

    def release(order):
        noise, given = dpchisq.Laplace.from_scale(order(each)), order(counts.isna())
        return dpchisq.Release(counts, n=None, noise=noise, threshold=order(each), unknown=given)

    assert release(lambda x: x.iloc[::-1, ::-1]) == release(np.asarray)
    with pytest.raises(ValueError, match="matched by label"):
        release(lambda x: x.rename(index={"a": "c"}))
