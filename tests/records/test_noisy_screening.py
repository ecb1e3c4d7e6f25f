"""Noisy tables with totals, codes, or hidden cells that are not small, on each route."""

import json

import numpy as np
import pandas as pd
import pytest

import dpchisq
import screening
from chance import assert_rate
from dpchisq import DiscreteLaplace, Release, ReleaseWarning

NOISY = "--noisy --noise discrete-laplace --scale 2"
NOISE = DiscreteLaplace.from_scale(2)
HIDDEN = "--cross-table --threshold 10"


@pytest.mark.parametrize(
    ("arguments", "pvalue"),
    [
        ("total_rows.csv --count-column OBS_VALUE --rows geo --columns tenure", 0.116),
        ("total_column.csv --cross-table", 0.021),
    ],
)
def test_totals_under_any_name_are_dropped(cli, inputs, arguments, pvalue):
    run = cli(f"independence {inputs}/{arguments} {NOISY} --n-resamples 99999 --seed 0 --json")
    assert json.loads(run.out)["pvalue"] == pytest.approx(pvalue, rel=0.15)
    assert "total" in run.err


@pytest.mark.filterwarnings("default::dpchisq.ReleaseWarning")
@pytest.mark.parametrize(
    ("arguments", "status", "said"),
    [
        ("sentinel.csv --cross-table", 1, "marks a hidden cell"),
        (f"secondary.csv {HIDDEN}", 1, "leaves too much for the hidden counts"),
        (f"not_available.csv {HIDDEN}", 0, "its row and column suggest"),
        (
            "misspelt_label.csv --count-column count --rows region --columns health --threshold 10",
            1,
            "one spelling",
        ),
    ],
)
def test_hidden_cells_that_cannot_be_small(cli, inputs, arguments, status, said):
    run = cli(f"independence {inputs}/{arguments} {NOISY}")
    assert run.status == status
    assert said in run.err


def test_python_judges_as_the_command_does(inputs):
    frame = pd.DataFrame(
        [[412, 396, 809], [338, 411, 747], [752, 805, 1558]],
        index=["North", "South", "Total"],
        columns=["Males", "Females", "Total"],
    )
    with pytest.warns(ReleaseWarning, match="like a total"):
        release = Release(frame, n=None, noise=NOISE)
    assert "like a total" in repr(dpchisq.independence(release, n_resamples=99))
    assert not Release(frame, n=None, noise=NOISE, are_counts=True).doubts
    with pytest.raises(ValueError, match="marks a hidden cell"):
        Release(pd.read_csv(inputs / "sentinel.csv", index_col=0), n=None, noise=NOISE)
    with pytest.warns(ReleaseWarning, match="row and column suggest"):
        Release([[412, 196, 54], [388, np.nan, 51]], n=None, noise=NOISE, threshold=10)


def test_honest_releases_pass():
    verdicts = screening.noisy_verdicts(4000, np.random.default_rng(0))
    assert_rate([verdict != "passed" for _, verdict in verdicts], 0, high=0.001)


def test_a_sum_claims_no_more_than_its_parts():
    batch = Release(np.arange(24).reshape(2, 3, 4) ** 2 + 50, n=None, noise=NOISE, batched=True)
    merged = batch.merge(1, {"rest": [2, 3]})
    assert "epsilon" not in dpchisq.independence(merged, n_resamples=99).privacy


def test_a_category_that_only_happens_to_be_the_sum_of_the_others_is_not_dropped(tmp_path):
    hidden = [np.nan] * 4
    counts = [
        [[154.7, 116.0, 18.2, 20.2], [28.7, 22.4, np.nan, np.nan], [167.4, 114.5, 16.1, 39.1]],
        [[567.3, 429.0, 66.7, 81.3], [99.1, 69.9, 12.5, 25.6], [705.2, 531.0, 64.1, 116.7]],
        [hidden, hidden, [11.3, *hidden[1:]]],
    ]
    lines = [f"a{i},b{j},c{k},{x}" for (i, j, k), x in np.ndenumerate(counts)]
    (tmp_path / "cells.csv").write_text("\n".join(["a,b,c,count", *lines]).replace("nan", "*"))
    with pytest.raises(ValueError, match="'c0' equals the sum of the others"):
        dpchisq.read_published(tmp_path / "cells.csv", dpchisq.Laplace(0.86), threshold=10)


def test_clamping_does_not_make_sparse_rows_pass_for_totals(tmp_path):
    rows = (
        "0131112001 1001122110 0001120111 1111110002 0020221011 "
        "2121011100 1000011122 2001011201 1000021221 0010022010"
    )
    counts = np.array([list(map(int, row)) for row in rows.split()])
    noise, path = dpchisq.DiscreteGaussian.from_scale(0.66), tmp_path / "cells.csv"

    def read(table):
        lines = [f"a{i},b{j},{x}" for (i, j), x in np.ndenumerate(table)]
        path.write_text("\n".join(["a,b,count", *lines]))
        return dpchisq.read_published(path, noise, clamped=True).counts

    np.testing.assert_array_equal(read(counts), counts)
    with pytest.warns(UserWarning, match="dropped: 'a10'"):
        found = read(np.vstack([30 * counts, 30 * counts.sum(axis=0)]))
    np.testing.assert_array_equal(found, 30 * counts)
