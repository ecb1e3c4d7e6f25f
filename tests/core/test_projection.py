import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import dpchisq
import literal

pytestmark = pytest.mark.usefixtures("each_instruction_set")


@pytest.mark.parametrize("length", [1, 2, 3, 4, 5, 8, 9, 64, 65, 1000])
@pytest.mark.parametrize("rows", [0, 1, 7, 9, 1025])
def test_matches_sorting(rows, length):
    rng = np.random.default_rng(length)
    w, n = rng.laplace(5, 20, (rows, length)), rng.uniform(0, 10 * length, rows)
    expected = np.reshape([literal.project(*row) for row in zip(w, n, strict=True)], w.shape)
    serial = dpchisq.project(w, n, workers=1)
    np.testing.assert_allclose(serial, expected, atol=1e-10)
    np.testing.assert_array_equal(dpchisq.project(w, n, workers=7), serial)


LONG_ROWS = {
    "noise": lambda rng, d: rng.laplace(0, 20, d),
    "sorted": lambda rng, d: np.sort(rng.normal(0, 20, d)),
    "ties": lambda rng, d: rng.integers(-2, 3, d).astype(float),
    "constant": lambda rng, d: np.full(d, -3.0),
    "heavy tails": lambda rng, d: rng.standard_cauchy(d),
    "periodic": lambda rng, d: 1000.0 * (np.arange(d) % 64 == 1),
    "geometric": lambda rng, d: -(1.001 ** (np.arange(d) % 20_000)),
}


@pytest.mark.parametrize("n", [0, 1, 1e5, 1e9])
@pytest.mark.parametrize("make", LONG_ROWS.values(), ids=LONG_ROWS)
def test_long_rows(make, n):
    w = make(np.random.default_rng(1), 200_003)
    np.testing.assert_allclose(dpchisq.project(w, n), literal.project(w, n), atol=1e-7)


@given(
    arrays(float, st.integers(1, 80), elements=st.floats(-1e9, 1e9)),
    st.floats(0, 1e9),
)
def test_lands_on_the_simplex_and_stays(w, n):
    x = dpchisq.project(w, n)
    rounding = 1e-13 * len(w) * (n + abs(w).max() + 1)
    assert x.min() >= 0
    assert abs(x.sum() - n) <= rounding
    np.testing.assert_allclose(dpchisq.project(x, n), x, atol=rounding)


def test_any_memory_order_and_leading_axes():
    w = np.random.default_rng(2).normal(size=(5, 3, 4)).T
    assert dpchisq.project(w, 2)[3, 1] == pytest.approx(literal.project(w[3, 1], 2))


@pytest.mark.parametrize("length", [4, 10, 100, 100_000])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite(length, bad):
    w = np.ones(length)
    w[length - 2] = bad
    with pytest.raises(ValueError, match=rf"w\[{length - 2}\]"):
        dpchisq.project(w, 3)
