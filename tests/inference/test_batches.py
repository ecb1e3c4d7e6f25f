"""Many tables in one release."""

import json
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import dpchisq
from chance import simulated
from dpchisq import Laplace, Release

STACK = np.array([[[30, 70], [75, 45]], [[52, 48], [31, 29]], [[9, 41], [14, 36]]])
LABELS = {"gene": ["x", "y", "=z"], "case": ["yes", "no"], "allele": ["A", "a"]}


@pytest.mark.parametrize("law", [Laplace, dpchisq.ZeroSumLaplace])
def test_each_table_has_its_name_and_total(law, tmp_path):
    made = dpchisq.privatize(STACK, law(1e6), labels=LABELS, batched=True)
    made.save(tmp_path / "batch.json")
    release = Release.load(tmp_path / "batch.json")
    assert list(release.n) == [220, 160, 100]
    frame = dpchisq.independence(release, rng=0).to_frame()
    assert (frame.index.name, list(frame.index)) == ("gene", LABELS["gene"])
    peers = [stats.chi2_contingency(table, correction=False).statistic for table in STACK]
    assert list(frame["statistic"]) == pytest.approx(peers, abs=1e-3)


def test_the_guarantee_is_of_one_table_and_of_all():
    privacy = dpchisq.independence(dpchisq.privatize(STACK, Laplace(0.5), batched=True)).privacy
    assert "epsilon = 0.5" in privacy
    assert "epsilon = 1.5" in privacy
    assert "same people" in privacy


@pytest.mark.parametrize(
    "stack",
    [
        [[[30, 70, 100], [75, 45, 120], [105, 115, 220]], [[5, 8, 13], [7, 9, 16], [12, 17, 29]]],
        np.random.default_rng(0).integers(2, size=(3, 400)),
        np.zeros((0, 2, 2), int),
        [30, 70],
    ],
    ids=["totals", "records", "empty", "one table"],
)
@pytest.mark.filterwarnings("error")
def test_a_batch_is_screened(stack, no_noise_drawn):
    with pytest.raises((ValueError, dpchisq.PrivacyWarning)):
        dpchisq.privatize(stack, Laplace(1), batched=True)


def test_adjustments_are_those_of_statsmodels():
    batch = simulated(600, [[0.29, 0.21], [0.21, 0.29]], Laplace(1), 300, seed=0)
    result = dpchisq.independence(batch, n_resamples=4999, rng=0)
    frame = result.to_frame()
    for column, method in ("pvalue_holm", "holm"), ("pvalue_bh", "fdr_bh"):
        assert list(frame[column]) == pytest.approx(multipletests(result.pvalue, method=method)[1])
    assert json.loads(json.dumps(result.to_dict()))["pvalue_bh"] == list(frame["pvalue_bh"])


def test_the_qq_plot_shows_every_p_value_of_a_small_batch():
    result = dpchisq.independence(simulated(600, np.full((2, 2), 0.25), Laplace(1), 50, 0), rng=0)
    (axes,) = result.plot(pytest.importorskip("matplotlib.figure").Figure()).axes
    heights = np.concatenate([line.get_ydata() for line in axes.lines])
    assert set(np.round(-np.log10(result.pvalue), 9)) <= set(np.round(heights, 9))


@pytest.mark.parametrize("options", [{"method": "adaptive", "precision": 0.3}, {"n_resamples": 99}])
def test_an_executor_does_not_change_the_result(options):
    batch = simulated(40, [[0.1, 0.2], [0.3, 0.4]], Laplace(3), 5000, seed=0)
    with ThreadPoolExecutor(3) as pool:
        there = dpchisq.independence(batch, rng=0, executor=pool, **options)
    assert there.to_frame().equals(dpchisq.independence(batch, rng=0, **options).to_frame())


def test_memory_is_a_small_multiple_of_the_output():
    batch = simulated(900, np.full((2, 3), 1 / 6), Laplace(1), 200_000, seed=0)
    tracemalloc.start()
    dpchisq.independence(batch, method="adaptive", precision=0.5, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * batch.counts.nbytes
