"""Intervals cover, and agree with their tests."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import dpchisq
from chance import assert_rate
from dpchisq import Release
from dpchisq._estimates.crossing import crossing
from dpchisq._estimates.estimate import UNBOUNDED
from dpchisq._estimates.fitting import effect_of
from studies import CONTRASTS, HARD, MEASURES, MODELS, Study

NOISE = dpchisq.DiscreteLaplace.from_scale(2)
NHS = {"n": None, "noise": None, "round_to": 5, "hidden": (1, 7)}
LAYERED = {"strata": 3, "shift": 2}
THICK = {"sizes": (1000, 1000), "risk": 0.3, "last_risk": 0.1, "law": "Laplace", "scale": 10}


def covers(study, trials, most=1.0):
    """Intervals that miss at a rate of 0.075 fail this at least nine times in ten.

    A setting whose coverage is near 0.95 needs 2,000 trials to pass, and a cautious one fewer.
    """
    outcome = study.outcome(trials, 0)
    assert stats.binom.cdf(np.sum(~outcome.covered), trials, 0.075) < 0.1
    assert_rate(outcome.covered, 0.945, high=most)
    return outcome


@pytest.mark.parametrize(
    ("study", "trials", "widest"),
    [
        (HARD[0], 100, 0.25),
        (HARD[1], 250, 0.25),
        (HARD[2], 4000, 0.14),
        (HARD[3], 200, 0.26),
        (HARD[4], 400, 0.016),
        (HARD[5], 200, 0.7),
        (HARD[7], 100, 0.5),
        (HARD[8], 300, 0.4),
        (HARD[9], 100, 1.1),
    ],
    ids=str,
)
def test_hard_settings_are_covered_by_intervals_of_some_use(study, trials, widest):
    assert np.median(covers(study, trials).width) < widest


@pytest.mark.parametrize("total", [60, 62, 64])
def test_a_hidden_count_is_someone_whatever_the_total(total):
    # With risks of 0.03 and 0.015, only the second row has events in 8% of tables.
    release = Release([[0, 40], [np.nan, 20]], **NHS | {"n": total})
    assert dpchisq.risk_difference(release, rng=0).confidence_interval().high > 0.015
    assert dpchisq.relative_risk(release, rng=0).confidence_interval().high > 2


def rounded(counts, unit, n=None, **more):
    return Release(counts, n=n, noise=None, round_to=unit, halves="up", **more)


@pytest.mark.parametrize("control", [None, 0])
def test_the_totals_of_fixed_rows_correct_their_rounded_counts(control):
    # The true table may be [[5, 10], [14, 1]].
    table = rounded([[10, 10], [10, 0]], 10, fixed={0: 15})
    groups = [rounded(x, 10, n=15) for x in table.counts]
    sign = 1 if control is None else -1
    found, alike = (dpchisq.risk_difference(x, control=control, rng=0) for x in (table, groups))
    assert found.estimate == pytest.approx(sign * (7.5 - 12.5) / 15)
    ends = sign * np.ravel(found.confidence_interval())
    assert -0.9 < ends.min() < -0.6
    np.testing.assert_allclose(found.confidence_interval(), alike.confidence_interval(), atol=0.05)


def test_a_ratio_allows_for_rates_anywhere_in_their_rounded_ranges():
    # Rates of 0.39 and 0.79 are published so in one table of ten.
    groups = [rounded(x, 1000, n=2500) for x in ([1000, 2000], [2000, 0])]
    low, high = dpchisq.relative_risk(groups, rng=0).confidence_interval()
    assert 0.15 < low < 0.2
    assert 0.5 < high < 0.6
    low, high = dpchisq.relative_risk(groups, control=0, rng=0).confidence_interval()
    assert 1 / 0.6 < low < 2
    assert 5 < high < 1 / 0.15


def test_a_share_allows_for_other_cells_that_were_all_rounded_down():
    # The true counts may be [150, 140, 140, 140, 440].
    low = dpchisq.proportions(rounded([200, 100, 100, 100, 400], 100), rng=0).confidence_interval()
    assert 0.11 < low[0][0] < 0.14


def test_an_effect_at_the_end_of_its_range_has_an_estimate_and_a_bound():
    fives = {"n": None, "noise": None, "round_to": 5}
    doses = [[10, np.nan], [35, np.nan], [345, np.nan], [np.nan, 25]]
    for result, value, least, most in (
        (dpchisq.hardy_weinberg(Release([15, 0, 10], **fives), rng=0), 1, 0.35, 0.65),
        (dpchisq.symmetry(Release([[5, 0], [20, 0]], **fives), rng=0), 0, 0.3, 0.6),
        (dpchisq.trend(Release(doses, **fives, hidden=(0, 7)), rng=0), np.inf, 10, 100),
    ):
        (found,) = result.estimates.values()
        assert found.estimate == pytest.approx(value, abs=1e-5 * (value == 1))
        assert least < found.confidence_interval()[value == 0] < most
        assert not found.remark


def test_an_undefined_effect_says_when_its_test_alone_bounds_it():
    found = dpchisq.symmetry(rounded([[5, 0], [20, 0]], 5), rng=0).estimates["discordance"]
    intervals = dataclasses.replace(found._intervals, undefined=np.ones((1, 1), dtype=bool))
    found = dataclasses.replace(
        found, estimate=np.nan, _intervals=intervals, _said=UNBOUNDED, _found={}
    )
    assert found.confidence_interval().high < 1
    assert UNBOUNDED not in found.remark
    assert "only because the test" in found.remark


@pytest.mark.parametrize("effect", CONTRASTS)
def test_a_cell_that_noise_takes_under_zero_now_and_then(effect):
    outcome = dataclasses.replace(HARD[-1], effect=effect).outcome(1500, 0)
    assert outcome.covered.mean() > 0.95


@pytest.mark.parametrize("effect", ["cramers_v", "trend"])
def test_tables_clamped_by_chance_do_not_all_miss(effect):
    study, rng = dataclasses.replace(HARD[-1], effect=effect), np.random.default_rng(0)
    counts = study.draw(8000, rng).counts
    noise = dpchisq.DiscreteLaplace.from_scale(study.scale)
    clamped = Release(counts[counts[:, 1, 0] == 0], n=None, noise=noise, clamped=True, batched=True)
    low = np.ravel(study.estimate(clamped, rng).confidence_interval()[0])
    # Such tables are 3.5% of all, and a lower bound may miss in 2.5%.
    assert np.sum(low > np.ravel(study._truth(clamped))) < 0.025 * len(counts)


def test_a_coefficient_of_a_row_that_is_lost_in_noise_has_no_bound():
    assert_rate(HARD[6].outcome(40, 0).whole, 0.8, high=1)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    "design", [{"design": "groups", "total": True}, {"total": True}, {}], ids=str
)
def test_coverage_where_noise_matters(measure, design):
    covers(Study(measure, **THICK, **design), 2000, most=0.955)


@pytest.mark.parametrize("effect", MODELS)
def test_coverage_of_the_effects_of_models(effect):
    strata = LAYERED if effect in list(MODELS)[:4] else {}
    covers(Study(effect, **THICK, total=True, **strata), 2000, most=0.955)


@pytest.mark.parametrize(
    ("study", "trials"),
    [
        (Study("cramers_v", (50, 50), 0.5, 0.5, "Laplace", 0.2, total=True, perfect=0.98), 600),
        (
            Study(
                "cramers_v", (500, 500), 0.3, 0.3, "Laplace", 2, columns=3, perfect=0.3, empty=True
            ),
            1500,
        ),
        # Meeting the total would put the error of rounding in the empty category.
        (Study("cramers_v", (250, 150), 0.15, 0.5, "nearest 10", total=True, empty=True), 300),
        (Study("risk_difference", (60, 40), 0.2, 0.05, "1 to 9 hidden"), 200),
        (Study("relative_risk", (200, 100), 0.1, 0.03, "DiscreteLaplace", 3, "clamped"), 300),
        (Study("inbreeding", (60,), 0.05, 0.9, "Laplace", 0.3), 200),
        # Past 32 cells, each effect is simulated without the others' cells.
        (Study("proportions", (300,) * 20, 0.3, 0.05, "ZeroSumLaplace", 6, total=True), 2000),
        (Study("proportions", (60,) * 20, 0.02, 0.4, "1 to 7 hidden, nearest 5"), 300),
        (Study("proportions", (*(1,) * 19, 400), 0.5, 0.9, "Gaussian", 4), 2000),
        (Study("proportions", (*(3,) * 7, 400), 0.5, 0.9, "random rounding to 5"), 400),
        (Study("odds_ratio", (400,) * 17, 0.3, 0.4, "Gaussian", 5, total=True), 800),
    ],
    ids=str,
)
def test_coverage(study, trials):
    covers(study, trials)


def beside_its_test(effect, alternative, alpha):
    """Tables of which about half are rejected, their result, and the effect beside it."""
    strata = LAYERED if effect in list(MODELS)[:4] else {}
    sizes = (60, 60) if strata else (150, 150)
    study = Study(effect, sizes, 0.25, 0.17, "DiscreteLaplace", 1, total=True, **strata)
    test, options = MODELS.get(effect, (dpchisq.independence, {}))
    data = study.draw(60, np.random.default_rng(0))
    # So few replicates often disagree with the search, which then has to give way.
    result = test(data, **options, alternative=alternative, alpha=alpha, n_resamples=39, rng=0)
    return result, effect_of(effect, result._fit, result._tested, 0)


@pytest.mark.parametrize(
    "effect",
    [*MEASURES[1:], *(x for x in MODELS if x not in ("coefficients", "stratum_odds_ratios"))],
)
@pytest.mark.parametrize(("alternative", "alpha"), [("two-sided", 0.1), ("greater", 0.05)])
def test_an_interval_excludes_no_effect_just_when_its_test_rejects(effect, alternative, alpha):
    result, found = beside_its_test(effect, alternative, alpha)
    assert 0 < result.reject.sum() < len(result.reject)
    for level, rejected in (1 - alpha, result.reject), (0.8, result.pvalue <= 0.2):
        low, high = found.confidence_interval(level)
        np.testing.assert_array_equal(
            (low > found._no_effect) | (high < found._no_effect), rejected
        )
        assert np.all((low <= found.estimate) & (found.estimate <= high))


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_two_shares_agree_with_the_test_of_their_null(alternative):
    for count in range(20, 42, 2):
        release = Release([count, 100 - count], n=100, noise=NOISE)
        result = dpchisq.goodness_of_fit(
            release, [0.3, 0.7], alternative=alternative, alpha=0.2, n_resamples=19, rng=count
        )
        low, high = result.estimates["proportions"].confidence_interval(0.8)
        assert ((low > [0.3, 0.7]) | (high < [0.3, 0.7])).tolist() == [result.reject] * 2


def test_a_one_sided_test_has_one_bound():
    release = Release([[60, 40], [35, 65]], n=200, noise=NOISE)
    for alternative, side, end in ("greater", 0, 1), ("less", 1, -1):
        result = dpchisq.independence(release, alternative=alternative, rng=0)
        found = result.estimates["risk_difference"]
        both = dpchisq.risk_difference(release, rng=0).confidence_interval(0.9)
        assert found.confidence_interval()[side] == pytest.approx(both[side], abs=0.02)
        assert found.confidence_interval()[1 - side] == end
        assert "one-sided" in found.remark


def test_a_pvalue_that_is_a_bound_leaves_finer_levels_to_the_search():
    release = Release([[600, 400], [350, 650]], n=2000, noise=NOISE)
    result = dpchisq.independence(release, n_resamples=19, rng=0)
    assert result.estimates["odds_ratio"].confidence_interval(0.99).low > 2


@pytest.mark.parametrize("measure", [*CONTRASTS, "cramers_v"])
def test_an_estimate_alone_agrees_with_the_default_test(measure):
    study = Study(measure, (2000, 40), 0.03, 0.08, "Laplace", 1, total=True)
    data = study.draw(200, np.random.default_rng(0))
    pvalue, found = dpchisq.independence(data, rng=1).pvalue, getattr(dpchisq, measure)(data, rng=2)
    low, high = found.confidence_interval()
    clear = abs(pvalue - 0.05) > 0.025  # A decision may stop early, at a few hundred replicates.
    excluded = (low > found._no_effect) | (high < found._no_effect)
    assert excluded[clear].any()
    np.testing.assert_array_equal(excluded[clear], pvalue[clear] <= 0.05)


def test_the_further_coefficient_is_that_of_the_larger_model():
    counts = [[[300, 100], [200, 200]], [[100, 150], [50, 250]]]
    labels = {"site": ["p", "q"], "arm": ["a", "b"], "y": ["no", "yes"]}
    release = Release(counts, n=1350, noise=NOISE, labels=labels)
    found = dpchisq.loglinear(release, "y ~ site", against="y ~ site + arm", rng=0).estimates
    larger = dpchisq.loglinear(release, "y ~ site + arm", rng=0).coefficients
    assert found["further_coefficient"].estimate == pytest.approx(larger.estimate[-1], rel=1e-5)


def test_an_interval_that_is_everything_says_why():
    found = dpchisq.risk_difference(
        Release([[3, 4], [4, 3]], n=14, noise=dpchisq.Laplace(1.5)), rng=0
    )
    assert found.confidence_interval(0.9999) == (-1, 1)
    assert "is consistent with the counts" in found.to_dict(0.9999)["remark"]
    assert "is consistent with the counts" in found._lines(0.9999)[0]
    assert not found.remark


def test_hidden_counts_have_estimates_and_say_so():
    release = Release([[np.nan, 200], [40, 160]], **NHS)
    assert list(dpchisq.independence(release, rng=0).estimates) == [*CONTRASTS, "cramers_v"]
    found = dpchisq.relative_risk(release, rng=0)
    low, high = found.confidence_interval()
    assert low < 1 / 201 / 0.2 < found.estimate < 7 / 207 / 0.2 < high < 1
    assert "middle of its range" in found.remark


def test_a_total_gives_away_one_unknown_count_and_no_more():
    one = Release([np.nan, 30, 50], n=100, noise=NOISE, unknown=[True, False, False])
    assert dpchisq.proportions(one, rng=0).estimate == pytest.approx([0.2, 0.3, 0.5], abs=1e-4)
    two = Release([np.nan, np.nan, 50], n=100, noise=NOISE, unknown=[True, True, False])
    found = dpchisq.proportions(two, rng=0)
    np.testing.assert_allclose(found.estimate, [np.nan, np.nan, 0.5], atol=1e-4)
    np.testing.assert_allclose(found.confidence_interval(), [[0, 0, 0.39], [1, 1, 0.61]], atol=0.02)
    assert "unknown" in found.remark


def test_a_large_table_gives_the_intervals_of_its_parts():
    study = Study("relative_risk", (3000,) * 17, 0.2, 0.1, "Gaussian", 20)
    (counts,) = study.draw(1, np.random.default_rng(0)).counts
    noise = dpchisq.Gaussian.from_scale(np.linspace(5, 40, 17)[:, None])
    whole = Release(counts, n=None, noise=noise, are_counts=True)
    low, high = dpchisq.relative_risk(whole, control=16, rng=0).confidence_interval(0.5)
    pair = Release(counts[[3, 16]], n=None, noise=noise.with_scale(noise.scale[[3, 16]]))
    alone = dpchisq.relative_risk(pair, rng=0).confidence_interval(0.5 ** (1 / 16))
    assert (low[3], high[3]) == pytest.approx(alone, abs=0.07 * np.ptp(alone))


def test_declaring_the_design_narrows_an_interval():
    study = Study("risk_difference", (40, 40), 0.5, 0.3, "nearest 10")
    unsaid, declared = (
        dataclasses.replace(study, declared=x).outcome(20, 0).width.mean() for x in (False, True)
    )
    assert declared < unsaid


def test_a_crossing_is_found_whether_smooth_sudden_or_absent():
    shapes = [lambda x: np.expm1(x - 3), lambda x: np.sign(x + 0.7), lambda x: -1.0, lambda x: 1.0]
    found, _ = crossing(
        lambda x, which: np.array([shapes[k](at) for at, k in zip(x, which, strict=True)]),
        np.zeros(4), np.ones(4), np.outer([-30, 30], np.ones(4)), 1e-9, lambda x, which: 1e-6,
    )  # fmt: skip
    assert found == pytest.approx([3, -0.7, 30, -30], abs=1e-6)
    assert found[1] >= -0.7
