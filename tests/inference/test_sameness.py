"""Two descriptions of the same release give the same answer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import stats

import dpchisq
from chance import FALSE_ALARM
from dpchisq import DiscreteLaplace, Release

RESAMPLES = 3999
pytestmark = [
    pytest.mark.filterwarnings("ignore::dpchisq.ReleaseWarning"),
    pytest.mark.filterwarnings("ignore::dpchisq.ApproximationWarning"),
]


def assert_same(first, others):
    # The self-check is simulated too, and adds less error than the replicates do.
    sd = 2 * np.sqrt(2 / RESAMPLES) / 2
    for name, other in others.items():
        assert other.statistic == pytest.approx(first.statistic, rel=1e-6, abs=1e-6), name
        gap = np.diff(np.arcsin(np.sqrt([first.pvalue, other.pvalue])))
        assert abs(gap) < stats.norm.isf(FALSE_ALARM / 1000) * sd, name


@settings(max_examples=40)
@given(
    counts=arrays(
        int,
        array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=4),
        elements=st.integers(-4, 90),
        fill=st.nothing(),
    ),
    scale=st.sampled_from([0.3, 2.0, 15.0]),
    total=st.booleans(),
    statistic=st.sampled_from(["projected", "pearson"]),
)
def test_independence(counts, scale, total, statistic):
    n, noise = max(counts.sum() + 3, 1) if total else None, DiscreteLaplace.from_scale(scale)

    def run(table, given=None, noise=noise, **stages):
        release = Release(table, n=n, noise=noise, are_counts=True, **stages)
        return dpchisq.independence(
            release, given=given, statistic=statistic, n_resamples=RESAMPLES, rng=0
        )

    others = {
        "round_to=1": run(counts, round_to=1),
        "a threshold that nothing reaches": run(counts, threshold=-1000),
        "equal scales": run(counts, noise=DiscreteLaplace.from_scale(np.full(counts.shape, scale))),
        "one stratum": run(counts[None], given=0),
        "transposed": run(counts.T),
    }
    assert_same(run(counts), others)


@pytest.mark.parametrize("total", [True, False])
@pytest.mark.parametrize("stage", [{"clamped": True}, {"threshold": 10}, {"round_to": 1}])
def test_stages_that_no_count_meets(total, stage):
    counts, noise = np.array([[310, 205, 96], [280, 231, 120]]), DiscreteLaplace(1)

    def results(**stages):
        def release(x):
            return Release(x, n=x.sum() - 2 if total else None, noise=noise, **stages)

        options = {"n_resamples": RESAMPLES, "rng": 0}
        yield dpchisq.goodness_of_fit(release(counts[0]), [0.5, 0.36, 0.14], **options)
        yield dpchisq.independence(release(counts), **options)
        yield dpchisq.homogeneity(list(map(release, counts)), **options)
        yield dpchisq.independence(release(counts[:, :2]), alternative="greater", **options)

    for plain, staged in zip(results(), results(**stage), strict=True):
        assert_same(plain, {str(stage): staged})
        np.testing.assert_allclose(staged.residuals, plain.residuals, atol=1e-9)


def test_a_censored_table_transposed():
    counts = np.array([[310, np.nan, 14], [np.nan, np.nan, 22], [120, 16, np.nan]])
    first, second = (
        dpchisq.independence(
            Release(x, n=500, noise=DiscreteLaplace(1), threshold=10), n_resamples=RESAMPLES, rng=0
        )
        for x in (counts, counts.T)
    )
    assert_same(first, {"transposed": second})
