"""Every awkward kind of form against 40-digit integration along another path."""

import mpmath as mp
import numpy as np
import pytest

import dpchisq
from form_families import FAMILIES
from oracle import log_tail


@pytest.mark.parametrize("make", FAMILIES.values(), ids=FAMILIES)
def test_tails_and_density(make):
    rng = np.random.default_rng(1)
    for p in 0.2, 1e-12:
        terms = make(rng)
        form = dpchisq.QuadraticForm(**terms)
        for side, q, tail in (1, form.isf(p), form.sf), (-1, form.ppf(p), form.cdf):
            exact = float(mp.exp(log_tail(q, side, **terms)))
            assert tail(q) == pytest.approx(exact, rel=1e-11, abs=0)
            if side == 1 and "sd" not in terms:
                result = dpchisq.imhof(q, terms["weights"], terms.get("df"), terms.get("nc"))
                assert abs(result.Qq - exact) <= result.abserr
        density = float(mp.exp(log_tail(q, side, **terms, density=True)))
        assert form.pdf(q) == pytest.approx(density, rel=1e-9, abs=0)


def test_thousands_of_distinct_tiny_weights():
    # Splitting each repeated weight by a part in 10^9, symmetrically, moves nothing at first order.
    weights, df = np.array([1, 1e-4, -3e-6]), np.array([1, 2000, 3000])
    split = np.repeat(weights, df) * (1 + 1e-9 * np.r_[0, np.tile([1, -1], 2500)])
    for q, side in (30, 1), (0.18, -1):
        form = dpchisq.QuadraticForm(split)
        value = form.logsf(q) if side == 1 else form.logcdf(q)
        assert value == pytest.approx(float(log_tail(q, side, weights, df)), abs=1e-11)
