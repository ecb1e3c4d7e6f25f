"""The sensitivities that _noise/robust.py proves, on every neighbour and by search."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from dpchisq._noise import robust
from dpchisq._noise.robust import STEPS, CappedFit, GroupDeviation, TableDeviation


def neighbours(table, statistic):
    """All tables that differ in one person's record."""
    cells, width = table.size, table.shape[-1]
    moves = [
        (i, j)
        for i, j in itertools.permutations(range(cells), 2)
        if table.flat[i] and (statistic.kind != "homogeneity" or i // width == j // width)
    ]
    old, new = np.transpose(moves)
    return (table.ravel() + np.eye(cells, dtype=int)[new] - np.eye(cells, dtype=int)[old]).reshape(
        -1, *table.shape
    )


def bound(table, statistic):
    groups = len(table) if statistic.kind == "homogeneity" else 1
    return statistic.steps(table.reshape(1, groups, -1).sum(axis=2))


def share_used(table, statistic):
    values = statistic.on_grid(np.concatenate([table[None], neighbours(table, statistic)]))
    return abs(values - values[0]).max() / bound(table, statistic)


def every_table(shape, n):
    for people in itertools.combinations_with_replacement(range(np.prod(shape)), n):
        yield np.bincount(people, minlength=np.prod(shape)).reshape(shape)


SMALL = [(CappedFit((3,), cap, np.array([0.7, 0.25, 0.05])), 12) for cap in (0.01, 1.0, 30.0)] + [
    (kind(shape, root), most)
    for kind in (TableDeviation, GroupDeviation)
    for root in (0.38, 2.0)
    for shape, most in [((2, 2), 12), ((2, 3), 7), ((3, 2), 7), ((3, 3), 5)]
]


@pytest.mark.parametrize(("statistic", "most"), SMALL)
def test_every_pair_of_small_neighbours(statistic, most):
    largest, grouped = 0, statistic.kind == "homogeneity"
    for n in range(1, most + 1):
        tables = [x for x in every_table(statistic.shape, n) if not grouped or x.sum(axis=1).all()]
        values = (
            dict(zip(map(bytes, tables), statistic.on_grid(np.array(tables)), strict=True))
            if tables
            else {}
        )
        for table in tables:
            steps = [
                abs(values[bytes(x)] - values[bytes(table)]) for x in neighbours(table, statistic)
            ]
            largest = max(largest, max(steps) / bound(table, statistic))
    assert 0.3 < largest <= 1


@pytest.mark.parametrize("n", [300, 10**6, 10**12])
@pytest.mark.parametrize(
    "statistic",
    [
        CappedFit((5,), 0.3, np.array([0.5, 0.3, 0.1, 0.1 - 1e-9, 1e-9])),
        TableDeviation((2, 4), 5.0),
        TableDeviation((4, 4), 5.0),
        GroupDeviation((2, 5), 5.0),
        GroupDeviation((4, 3), 5.0),
    ],
    ids=lambda x: f"{x.kind}{x.shape}",
)
def test_a_search_of_large_tables_nears_the_bound_and_breaks_a_smaller_one(statistic, n):
    rng, shape = np.random.default_rng(0), statistic.shape

    def drawn():
        margins = [rng.dirichlet([0.4] * length) + 0.02 for length in shape]
        p = (np.outer(*margins) if len(shape) > 1 else margins[0]) * rng.uniform(0.3, 3, shape)
        return rng.multinomial(n - p.size, (p / p.sum()).ravel()).reshape(shape) + 1

    used, table = max(
        ((share_used(x, statistic), x) for x in (drawn() for _ in range(60))), key=lambda x: x[0]
    )
    for _ in range(40):
        other = drawn() // 4 + table * 3 // 4 + 1
        used, table = max((used, table), (share_used(other, statistic), other), key=lambda x: x[0])
    # So the same check fails for a bound that is a quarter smaller.
    assert 0.75 < used <= 1


def test_the_values_are_the_formulas_in_exact_arithmetic():
    table = np.array([[10**11 + 7, 3, 5 * 10**11], [0, 2 * 10**11 + 1, 12345]])
    n, r, c = int(table.sum()), table.sum(axis=1).tolist(), table.sum(axis=0).tolist()
    total = Fraction()
    for (i, j), x in np.ndenumerate(table):
        v = r[i] * (n - r[i]) * c[j] * (n - c[j]) / (n * n * (n - 1))
        total += abs(int(x) - Fraction(r[i] * c[j], n)) - Fraction(0.798 * (v + 1 / 7) ** 0.5)
    assert abs(TableDeviation((2, 3), 1.0).on_grid(table[None])[0] - total * STEPS) < 1
    counts, p0 = np.array([30, 50, 20]), np.array([0.25, 0.5, 0.25])
    uncapped = CappedFit((3,), 10.0, p0)
    pearson = stats.chisquare(counts, 100 * p0).statistic
    assert uncapped.on_grid(counts[None])[0] * uncapped.unit == pytest.approx(
        pearson, abs=uncapped.unit
    )


def test_the_centring_is_at_least_the_mean_deviation():
    for n in *range(2, 25), 101, 400:
        r, c = (
            x.ravel() for x in np.meshgrid(*[np.unique(np.linspace(1, n - 1, 40).astype(int))] * 2)
        )
        law, x = stats.hypergeom(n, r, c), np.arange(n + 1)[:, None]
        mass = np.exp(law.logpmf(x))
        mean, variance = r * c / n, r * (n - r) * c * (n - c) / (n * n * (n - 1))
        most = np.divide(*robust.MEAN_SIZE) * np.sqrt(variance + np.divide(*robust.LATTICE))
        assert np.all((abs(x - mean) * mass).sum(axis=0) <= most)
