import html
import io
import sys
import tracemalloc

import numpy as np
import pytest
from matplotlib.figure import Figure

import dpchisq

HOSTILE = ["<b>&", r"$\frac{$", "[red]x[/blue]", "\x1b[2J"]
NOISE = dpchisq.Gaussian(1, 1e-6)
RELEASE = dpchisq.Release([260.5, 240, 251, 249.5], n=1000, noise=NOISE, labels={"<i>$": HOSTILE})


def drawn(result):
    figure = result.plot(Figure())
    figure.savefig(io.BytesIO(), format="png")
    return figure.axes


def test_labels_stay_plain_text():
    result = dpchisq.goodness_of_fit(RELEASE, rng=0)
    shown = [*HOSTILE[:3], r"\x1b[2J"]
    assert all(label in str(result) for label in shown)
    assert all(html.escape(label) in result._repr_html_() for label in shown)
    assert "<i>" not in result._repr_html_()
    assert [label.get_text() for label in drawn(result)[1].get_yticklabels()] == shown


@pytest.mark.parametrize("method", ["monte-carlo", "asymptotic"])
def test_the_plot_shows_the_result(method):
    result = dpchisq.goodness_of_fit(RELEASE, method=method, rng=0)
    null, cells = drawn(result)
    assert [line.get_xdata()[0] for line in null.lines] == [result.critical_value, result.statistic]
    density, edges, _ = null.patches[0].get_data()
    assert 0.99 < density @ np.diff(edges) <= 1
    assert [bar.get_width() for bar in cells.patches] == [250] * 4
    np.testing.assert_array_equal(cells.lines[0].get_xdata(), RELEASE.counts)


def test_inconclusive_and_large_tables_are_drawn():
    release = dpchisq.Release(np.arange(64.0).reshape(8, 8), n=2016, noise=NOISE)
    null, grid, _ = drawn(dpchisq.paper.mc_indep(release, rng=0))
    assert "inconclusive" in null.get_title()
    assert grid.collections[0].get_array().shape == (8, 8)
    large = dpchisq.Release(np.arange(4000.0).reshape(100, 40) % 97 + 50, n=None, noise=NOISE)
    grid = drawn(dpchisq.independence(large, n_resamples=19))[1]
    assert grid.collections[0].get_array().shape == (60, 30)
    assert "largest" in grid.get_title()


def test_a_missing_extra_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        dpchisq.goodness_of_fit(RELEASE).plot()


def test_printing_many_groups_takes_little_memory():
    counts = dpchisq.sample_counts(80, [0.4, 0.6], dpchisq.Laplace(1), size=1250, rng=0)
    groups = [dpchisq.Release(row, n=80, noise=dpchisq.Laplace(1)) for row in counts]
    result = dpchisq.homogeneity(groups, n_resamples=99)
    tracemalloc.start()
    printed, peak = repr(result), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert len(printed) < 2000
