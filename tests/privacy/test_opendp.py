"""Release.from_opendp against the real library."""

import inspect

import numpy as np
import opendp.prelude as dp
import polars as pl
import pytest

import dpchisq

pytestmark = pytest.mark.filterwarnings("ignore")
CATEGORIES = {"g": ["m", "f"], "a": ["yes", "no", "maybe"]}
TRUE = np.array([[400, 250, 1], [300, 520, 350]])
KEYS = [(g, a) for g in CATEGORIES["g"] for a in CATEGORIES["a"]]
SIGNED = "signed" in inspect.signature(dp.len).parameters


@pytest.fixture(autouse=True)
def _contrib(monkeypatch):
    monkeypatch.setattr("opendp.mod.GLOBAL_FEATURES", {"contrib"})


def released(loss, signed, public=True, counts=TRUE, categories=CATEGORIES):
    rows = [key for key, k in zip(KEYS, counts.flat, strict=True) for _ in range(k)]
    context = dp.Context.compositor(
        data=pl.LazyFrame(rows, schema=["g", "a"], orient="row"),
        privacy_unit=dp.unit_of(contributions=1),
        privacy_loss=dp.loss_of(**loss),
        split_evenly_over=1,
        margins=[dp.polars.Margin(by=["g", "a"], invariant="keys")] * public,
    )
    query = context.query().group_by("g", "a").agg(dp.len(signed=signed) if SIGNED else dp.len())
    summary, frame = query.summarize(), query.release().collect()
    return dpchisq.Release.from_opendp(frame.sample(fraction=1, shuffle=True), summary, categories)


@pytest.mark.parametrize("signed", [False, True][: 1 + SIGNED])
@pytest.mark.parametrize(
    ("loss", "kind"),
    [({"epsilon": 0.5}, "discrete_laplace"), ({"rho": 0.125}, "discrete_gaussian")],
)
def test_noise_and_clamping(loss, kind, signed):
    release = released(loss, signed)
    assert (release.noise.kind, release.n, release.clamped) == (kind, None, not signed)
    assert release.noise.scale == pytest.approx(2)
    assert abs(release.counts - TRUE).max() < 50  # Under 1e-10 a cell.
    assert dpchisq.independence(release).reject


def test_a_group_that_a_threshold_left_out():
    release = released({"epsilon": 1.0, "delta": 1e-12}, SIGNED, public=False)
    assert np.isnan(release.counts).tolist() == (TRUE == 1).tolist()
    assert dpchisq.independence(release).reject


def test_the_threshold_is_the_least_count_that_is_kept():
    # The noise is 0 but for a chance of 6e-7, so the counts show which side is kept.
    counts = np.arange(1, 7).reshape(2, 3)
    release = released({"epsilon": 15.0, "delta": 1e-15}, SIGNED, public=False, counts=counts)
    assert np.isnan(release.counts).any()
    assert np.nanmin(release.counts) == release.threshold


@pytest.mark.skipif(not SIGNED, reason="this OpenDP always clamps")
def test_a_grouping_column_can_be_summed_over():
    release = released({"epsilon": 0.5}, True, categories={"g": CATEGORIES["g"]})
    assert release.noise.variance == pytest.approx(
        3 * dpchisq.DiscreteLaplace.from_scale(2).variance
    )
