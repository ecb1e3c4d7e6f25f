import cvxpy as cp
import numpy as np
import pytest

import dpchisq


@pytest.mark.parametrize("gamma", [0.01, 0.3, 0.8, 1.0])
def test_project_solves_the_elastic_net(gamma):
    rng = np.random.default_rng(0)
    for cells in 2, 4, 12, 100:
        w, n, x = rng.laplace(10, 20, cells), 8 * cells, cp.Variable(cells, nonneg=True)
        objective = (1 - gamma) * cp.norm1(w - x) + gamma * cp.sum_squares(w - x)
        cp.Problem(cp.Minimize(objective), [cp.sum(x) == n]).solve(
            cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11
        )
        np.testing.assert_allclose(dpchisq.project(w, n, gamma=gamma), x.value, atol=1e-4)
