import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

import dpchisq
from chance import NOISES, assert_rate, simulated
from dpchisq import Release
from studies import MEASURES

FAINT, NOISE = dpchisq.Gaussian.from_scale(1e-6), dpchisq.ZeroSumLaplace(0.5)
TABLE = np.array([[1700, 18300], [1550, 19450]])
CONTRASTS = {"risk_difference": "diff", "relative_risk": "ratio", "odds_ratio": "or"}


def forms(table):
    return {
        "whole": Release(table, n=table.sum(), noise=FAINT),
        "no total": Release(table, n=None, noise=FAINT),
        "groups": [Release(row, n=row.sum(), noise=FAINT) for row in table],
    }


def assert_near(ours, theirs):
    # The simulation moves an end by up to 1.5% of the width, in standard deviation.
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=0.05 * np.max(np.diff(theirs, axis=0)))


@pytest.mark.parametrize("form", forms(TABLE))
@pytest.mark.parametrize("level", [0.8, 0.95, 0.999])
def test_without_noise_they_are_the_score_intervals(form, level):
    data = forms(TABLE)[form]
    for name, compare in CONTRASTS.items():
        theirs = confint_proportions_2indep(1700, 20000, 1550, 21000, "score", compare, 1 - level)
        assert_near(getattr(dpchisq, name)(data, rng=0).confidence_interval(level), theirs)
    odds = stats.contingency.odds_ratio(TABLE, kind="sample").statistic
    assert dpchisq.odds_ratio(data).estimate == pytest.approx(odds)
    v = dpchisq.cramers_v(data, rng=0).estimate
    assert v == pytest.approx(stats.contingency.association(TABLE), abs=0.2 / TABLE.sum() ** 0.5)


def test_without_noise_proportions_are_clopper_and_pearsons():
    counts = np.array([0, 3, 40, 157])
    ours = dpchisq.proportions(Release(counts, n=200, noise=dpchisq.DiscreteLaplace(1e3)), rng=0)
    assert_near(ours.confidence_interval(), proportion_confint(counts, 200, method="beta"))


@pytest.mark.parametrize(
    "counts", [[[-9, 40], [-3, 35]], [[-9, -4], [-3, -5]], [[50, -2], [-3, 20]]]
)
@pytest.mark.parametrize("measure", MEASURES)
def test_negative_cells_stay_in_range(counts, measure):
    effect = getattr(dpchisq, measure)(Release(counts, n=None, noise=NOISES[0]), rng=0)
    low, high = effect.confidence_interval()
    least, most = -(measure == "risk_difference"), np.inf if measure in list(CONTRASTS)[1:] else 1
    assert np.all((least <= low) & (low <= high) & (high <= most))
    assert effect.remark or np.all((low <= effect.estimate) & (effect.estimate <= high))


def test_a_seed_gives_one_interval_whatever_the_workers():
    batch = simulated(500, [[0.1, 0.4], [0.2, 0.3]], NOISE, 9, 0)
    for measure in MEASURES:
        one, two = (getattr(dpchisq, measure)(batch, rng=1, workers=k) for k in (1, 2))
        two = pickle.loads(pickle.dumps(two))
        np.testing.assert_array_equal(one.confidence_interval(), two.confidence_interval())
        assert len(one.plot().axes[0].get_yticks()) == one.estimate.size
    plt.close("all")


@pytest.mark.parametrize("side", ["less", "greater"])
@pytest.mark.parametrize("form", forms(TABLE))
def test_one_sided_tests(side, form):
    table = np.array([[620, 1380], [640, 1560]])
    data, test = (
        forms(table)[form],
        dpchisq.homogeneity if form == "groups" else dpchisq.independence,
    )
    z = stats.chi2_contingency(table, correction=False).statistic ** 0.5
    expected = stats.norm.sf(z if side == "greater" else -z)
    assert test(data, alternative=side, method="asymptotic").pvalue == pytest.approx(expected)
    result = test(data, alternative=side, rng=0)
    assert_rate(result.null_distribution >= result.statistic, expected)
    coin = Release(
        [45, 55], n=None if form == "no total" else 100, noise=dpchisq.DiscreteLaplace(99)
    )
    result = dpchisq.goodness_of_fit(coin, [0.4, 0.6], alternative=side, rng=0)
    exact = stats.binomtest(45, 100, 0.4, alternative=side).pvalue
    assert_rate(np.arange(10_000) < result.pvalue * 10_000, exact)


def test_one_side_needs_one_degree_of_freedom_and_gains_power():
    with pytest.raises(ValueError, match="one degree of freedom"):
        dpchisq.goodness_of_fit(Release([5, 6, 9], n=20, noise=NOISE), alternative="less")
    found = dpchisq.power(
        dpchisq.goodness_of_fit, 10**4, [0.51, 0.49], None, alternative="greater", rng=0
    )
    assert_rate(np.arange(10_000) < found.rejections, 0.63, high=0.64)


def test_cells_are_adjusted_for_looking_at_all():
    release = simulated(3000, np.full((4, 5), 0.05), NOISES[0], 1500, 0)
    result = dpchisq.independence(release, n_resamples=99, rng=0)
    assert_rate((result.cell_pvalues <= 0.05).any(axis=(1, 2)), 0.05)
    counts = np.full((4, 5), 150) + 75 * np.eye(1, 20).reshape(4, 5)
    result = dpchisq.independence(Release(counts, n=3075, noise=NOISE), rng=0)
    assert np.argwhere(result.cell_pvalues <= 0.05).tolist() == [[0, 0]]
    assert [line.endswith(" *") for line in str(result).splitlines()].count(True) == 1


def test_berkeley_within_departments():
    applicants = pd.read_csv(Path(__file__).parents[2] / "examples" / "berkeley.csv")
    declared = {
        "gender": ["Male", "Female"],
        "department": list("ABCDEF"),
        "decision": ["Admitted", "Rejected"],
    }
    table = dpchisq.tabulate(applicants, declared)
    result = dpchisq.independence(Release(table, n=4526, noise=FAINT), given="department", rng=0)
    peers = [stats.chi2_contingency(table.counts[:, k], correction=False) for k in range(6)]
    assert list(result.strata.values()) == pytest.approx([peer.statistic for peer in peers])
    assert result.statistic == pytest.approx(sum(result.strata.values()))
    np.testing.assert_allclose(result.expected[:, 2], peers[2].expected_freq)
    assert (result.cell_pvalues <= 0.05).any(axis=(0, 2)).tolist() == [True] + [False] * 5
    assert "strata:   A: 17.25" in str(result)


def test_an_effect_names_its_event_and_rows():
    labels = {"dose": ["low", "mid", "high"], "ill": ["yes", "no"]}
    release = Release([[20, 380], [50, 150], [60, 140]], n=800, noise=FAINT, labels=labels)
    merged = release.merge("dose", {"more": ["mid", "high"]})
    assert "of ill = yes, in dose = low against more" in repr(
        dpchisq.independence(merged, n_resamples=99)
    )
    effect = dpchisq.odds_ratio(merged.reorder("dose", ["more", "low"]))
    assert effect.comparison == "of ill = yes, in dose = more against low"
    assert effect.estimate == pytest.approx(110 / 290 / (20 / 380))


@pytest.mark.parametrize(
    ("counts", "reason"),
    [([[0, 120], [0, 90]], "in both rows"), ([[0, 0], [30, 70]], "a row is too small")],
)
def test_a_ratio_of_nothing_is_undefined(counts, reason):
    release = Release(counts, n=np.sum(counts), noise=dpchisq.DiscreteLaplace(10))
    effect = dpchisq.relative_risk(release, rng=0)
    assert np.isnan(effect.estimate)
    assert effect.confidence_interval() == (0, np.inf)
    assert reason in repr(effect)
    assert effect.to_dict()["estimate"] is None
    plt.close(effect.plot())


def test_v_of_a_strong_association_without_a_total():
    release = Release(
        [[9500, 100], [100, 300]], n=None, noise=dpchisq.DiscreteLaplace.from_scale(2)
    )
    v = dpchisq.cramers_v(release, rng=0)
    assert (v.estimate, *v.confidence_interval()) == pytest.approx((0.74, 0.70, 0.775), abs=0.01)


def test_v_leaves_out_the_categories_that_noise_hides():
    counts = [[231, 66, 3], [52, 253, -2], [4, -1, 0]]
    labels = {"sex": ["F", "M", "(missing)"], "cycles": ["yes", "no", "(missing)"]}
    v = dpchisq.cramers_v(Release(counts, n=600, noise=dpchisq.Laplace(1), labels=labels), rng=0)
    assert v.estimate == pytest.approx(0.604, abs=0.02)
    assert np.diff(v.confidence_interval()) < 0.16
    assert "sex (missing) and cycles (missing)" in v.remark
