"""Several releases as one: views of the same people, and tables of different people."""

import itertools

import numpy as np
import pytest
from scipy import stats

import audit
import dpchisq
from chance import assert_level, assert_rate, assert_same_law
from dpchisq import Gaussian, Laplace, RandomRounding, Release, Total, combine
from publishing import perturbed
from settings import Margin, Setting

LABELS = {"sex": ["f", "m"], "vote": ["a", "b", "c"]}
P = np.array([[0.1, 0.15, 0.25], [0.2, 0.05, 0.25]])
SUMS = np.vstack([np.eye(6), np.eye(2).repeat(3, axis=1), np.tile(np.eye(3), 2), np.ones(6)])


def views(laws, size, rng, n=201):
    """The table, each margin and the total, with the true counts."""
    true = rng.multinomial(n, P.ravel(), size).reshape(-1, 2, 3)
    each = [(true, LABELS), (true.sum(2), {"sex": ["f", "m"]}), (true.sum(1), {"vote": [*"abc"]})]
    releases = [
        Release(
            perturbed(law, x, rng), n=None, noise=law, labels=own, batched=True, are_counts=True
        )
        for law, (x, own) in zip(laws, each, strict=False)
    ]
    total = perturbed(laws[3], np.full((size, 1), n), rng)[:, 0]
    return [*releases, Total(total, laws[3])], true


def test_views_are_pooled_by_generalised_least_squares():
    laws = [Gaussian.from_scale(x) for x in (4, 1, 2, 3)]
    parts, _ = views(laws, 3, np.random.default_rng(0))
    shown = np.hstack([*(x.counts.reshape(3, -1) for x in parts[:3]), parts[3].count[:, None]])
    sd = np.repeat([4, 1, 2, 3], [6, 2, 3, 1])[:, None]
    best = np.linalg.lstsq(SUMS / sd, shown.T / sd, rcond=None)[0].T
    shuffled = [parts[3], parts[2].reorder(0, [*"cab"]), parts[0], parts[1]]
    both = combine(shuffled)
    np.testing.assert_allclose(both.counts.reshape(3, 6), best, rtol=1e-8)
    covariance = np.linalg.inv((SUMS / sd).T @ (SUMS / sd))
    np.testing.assert_allclose(both.noise.cell_variance(6).ravel(), np.diag(covariance), rtol=1e-7)
    assert both.noise.variance == pytest.approx(16)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("law", [RandomRounding(5), dpchisq.DiscreteLaplace.from_scale(3)])
def test_the_null_replays_every_view(law):
    both = combine(views([law] * 4, 30_000, np.random.default_rng(0))[0])
    turned = both.marginal(1, 0)
    for release, p in (both, P), (turned, P.T), (both.marginal(1), P.sum(axis=0)):
        drawn = dpchisq.sample_counts(201, p, release.noise, size=30_000, rng=1)
        ours, theirs = drawn.reshape(30_000, -1), release.counts.reshape(30_000, -1)
        if release is both:
            assert_same_law(ours.sum(axis=1), theirs.sum(axis=1))
        assert ours.sum(axis=1).std() == pytest.approx(theirs.sum(axis=1).std(), rel=0.05)
        np.testing.assert_allclose(np.cov(ours.T), np.cov(theirs.T), atol=3)


def test_two_views_have_the_power_of_half_the_variance():
    rng, p, law = np.random.default_rng(0), [0.28, 0.22, 0.22, 0.28], Gaussian.from_scale(20)
    true = rng.multinomial(1000, p, 10_000).reshape(-1, 2, 2)
    both = combine(
        [Release(perturbed(law, true, rng), n=1000, noise=law, batched=True) for _ in "ab"]
    )
    # The contrast has mean 120, and variance 1,000 from the people and 4 x 200 from the noise.
    half = stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, 120**2 / 1800)
    assert_rate(
        dpchisq.independence(both, n_resamples=999, rng=0).reject, half - 0.005, half + 0.005
    )


@pytest.mark.parametrize("detail", ["margins", "twice"])
@pytest.mark.parametrize("test", ["goodness_of_fit", "independence"])
def test_the_level_holds(test, detail):
    setting = Setting(test, Margin(3), Margin(3, 1), 400, "Laplace", 6, detail=detail)
    assert_level(*audit.rejections(setting, 4000, 0, [0.05]), 4000, least=0.035)


def test_the_far_tail_agrees_with_plain_simulation():
    law = RandomRounding(5)
    table = Release([20, 45, 35, 60], n=None, noise=law)
    other = Release([22, 41, 37, 63], n=160, noise=dpchisq.DiscreteLaplace(0.5))
    both = combine([table, other, Total(160, law)])
    plain = dpchisq.goodness_of_fit(both, n_resamples=10_000_000, rng=0).pvalue
    assert plain < 1e-3
    adaptive = dpchisq.goodness_of_fit(both, method="adaptive", rng=0).pvalue
    assert adaptive == pytest.approx(plain, rel=0.55)  # Over five standard errors.


def test_totals_narrow_an_estimate():
    laws = [Laplace.from_scale(x) for x in (15, 0.5, 0.5, 0.5)]
    parts, _ = views(laws, 500, np.random.default_rng(0), 2000)
    low, high = dpchisq.proportions(combine(parts, axes=["sex"]), rng=0).confidence_interval()
    alone = dpchisq.proportions(parts[0].marginal("sex"), rng=0).confidence_interval()
    assert np.mean(high - low) < 0.8 * np.mean(alone[1] - alone[0])
    assert_rate((low[:, 0] < 0.5) & (high[:, 0] > 0.5), 0.95)


def drawn(noise, counts=(300, 700)):
    return dpchisq.privatize(list(counts), noise)


def test_the_guarantee_adds_for_the_same_people_and_not_for_others(tmp_path):
    first = combine([drawn(Laplace(1)), drawn(Laplace(0.5))])
    weeks = combine([first, drawn(Laplace(1), (30, 20))], people="different")
    assert (first.noise.epsilon, weeks.noise.epsilon, weeks.n) == (1.5, 1.5, 1050)
    assert "each person is in one of them" in dpchisq.goodness_of_fit(weeks).privacy
    # Noise for adding a person hides a replacement at twice the epsilon.
    assert (
        combine([drawn(Laplace(1)), drawn(Laplace(1, neighbors="add-remove"))]).noise.epsilon == 3
    )
    assert combine([drawn(Laplace(1)), drawn(Gaussian.from_rho(0.25))]).noise.rho == pytest.approx(
        0.75
    )
    rounded = Release([300, 700], n=None, noise=RandomRounding(5))
    assert "epsilon" not in dpchisq.goodness_of_fit(combine([first, rounded])).privacy
    weeks.save(tmp_path / "weeks.json")
    again = Release.load(tmp_path / "weeks.json")
    assert again == weeks
    assert len({dpchisq.goodness_of_fit(x, [0.3, 0.7], rng=0).pvalue for x in (weeks, again)}) == 1


def test_weeks_of_groups_add_up():
    weeks = [{arm: drawn(Laplace(1), (k, 500 - k)) for arm in "AB"} for k in (100, 120, 90)]
    summed = combine(weeks, people="different")
    assert summed["B"].counts == pytest.approx(sum(x["B"].counts for x in weeks))
    assert (summed["B"].n, summed["B"].noise.variance) == (1500, pytest.approx(24))
    assert dpchisq.homogeneity(summed).pvalue > 0.01


ONE = Release(
    [[301.5, 99.2], [402.1, 198.7]], n=None, noise=Laplace(1), labels={"a": [*"xy"], "b": [*"uv"]}
)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (ONE, "a copy or a sum"),
        (ONE.marginal("b"), "a copy or a sum"),
        (Total(1500, Laplace(1)), "differ by 498.5 people"),
        (Release({"u": 600.0, "v": 400.0}, n=None, noise=Laplace(1)), "different people"),
        (Release([700.0, 300], n=None, noise=Laplace(1), labels={"b": [*"uw"]}), "same labels"),
        (Release([700.0, 300], n=None, noise=Laplace(1)), "labels"),
        (
            Release({"u": 1000, "v": 0}, n=None, noise=Laplace(1), clamped=True),
            "close to that limit",
        ),
    ],
)
def test_views_that_cannot_stand_together(other, message):
    with pytest.raises(ValueError, match=message):
        combine([ONE, other])


def test_different_sizes_are_not_the_same_people():
    with pytest.raises(ValueError, match="different n"):
        combine([drawn(Laplace(1)), drawn(Laplace(1), (300, 701))])


def test_cells_that_are_shown_can_be_summed():
    law, counts = dpchisq.DiscreteLaplace(1), [[40, 55], [31, 80]]
    plain = Release(counts, n=None, noise=law).marginal(0)
    assert Release(counts, n=None, noise=law, clamped=True).marginal(0) == plain
    assert Release(counts, n=None, noise=law, threshold=10).marginal(0) == plain
    with pytest.raises(ValueError, match="hid some"):
        Release([[40, 55], [np.nan, 80]], n=None, noise=law, threshold=30).marginal(0)
    assert Release(counts, n=None, noise=law, threshold=30).marginal(0) == plain
    hidden = Release(counts, n=206, noise=law, hidden=(1, 7)).marginal(0)
    assert "epsilon" not in dpchisq.goodness_of_fit(hidden).privacy


def test_no_person_loses_more_than_the_total_of_a_budget_with_parts(tmp_path):
    rng, paths = np.random.default_rng(0), [(), ("a",), ("b",), ("a", "x"), ("a", "y")]
    for trial in range(10):
        whole = dpchisq.Budget(1, path=tmp_path / f"ledger{trial}.json")
        lost = dict.fromkeys(itertools.product("abc", "xyz"), 0.0)
        for k, epsilon in zip(rng.integers(5, size=12), rng.choice([0.125, 0.5], 12), strict=True):
            budget, path = dpchisq.Budget.load(whole.path), paths[k]
            for name in path:
                budget = budget.part(f" {name.upper()}" if rng.random() < 0.5 else name)
            counted = [person for person in lost if person[: len(path)] == path]
            if max(lost[person] for person in counted) + epsilon > 1:
                with pytest.raises(dpchisq.BudgetError):
                    dpchisq.privatize([3, 7], Laplace(epsilon), budget=budget)
                continue
            dpchisq.privatize([3, 7], Laplace(epsilon), budget=budget)
            lost |= {person: lost[person] + epsilon for person in counted}
            assert whole.spent == max(lost.values())


@pytest.mark.parametrize("people", ["same", "different"])
def test_a_table_that_is_in_a_combination_already_is_noticed(people):
    first, second = drawn(Laplace(1)), drawn(Laplace(1))
    with pytest.warns(dpchisq.ReleaseWarning, match="count twice"):
        combine([combine([first, second], people=people), first], people=people)


def test_a_copy_is_found_among_many_tables():
    noise = dpchisq.Laplace(1)
    tables = dpchisq.sample_counts(1200, np.full((3, 4), 1 / 12), noise, size=200, rng=0)
    releases = [dpchisq.Release(x, n=1200, noise=noise) for x in (*tables, tables[76])]
    assert dpchisq.combine(releases[:-1], people="different").n == 200 * 1200
    with pytest.raises(ValueError, match="release 77 and release 201 agree exactly"):
        dpchisq.combine(releases, people="different")
