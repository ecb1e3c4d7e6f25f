"""Random forms of each awkward kind, as keyword arguments of QuadraticForm."""

import numpy as np


def _signs(rng, size):
    return rng.choice([-1.0, 1.0], size)


FAMILIES = {
    "one degree of freedom": lambda rng: {"weights": [rng.uniform(0.1, 10)]},
    "few terms": lambda rng: {"weights": rng.uniform(0.05, 1, rng.integers(2, 6))},
    "a million degrees": lambda rng: {
        "weights": rng.uniform(0.1, 1, 3) * _signs(rng, 3),
        "df": [10**6, 1, rng.integers(1, 1000)],
    },
    "fractional degrees": lambda rng: {
        "weights": rng.uniform(0.1, 1, 2) * _signs(rng, 2),
        "df": rng.uniform(0.3, 3, 2),
    },
    "twelve orders": lambda rng: {"weights": 10 ** np.r_[0, rng.uniform(-12, 0, 4), -12]},
    "twelve orders, both signs": lambda rng: {
        "weights": 10 ** np.r_[0, rng.uniform(-12, 0, 4), -12] * _signs(rng, 6)
    },
    "thousands of tiny weights": lambda rng: {
        "weights": np.r_[1, 10 ** rng.uniform(-7, -3, 3) * _signs(rng, 3)],
        "df": [1, 2000, 3000, 5000],
    },
    "nearly equal": lambda rng: {"weights": 1 + 10 ** rng.uniform(-14, -4) * np.arange(5)},
    "any scale": lambda rng: {
        "weights": rng.uniform(0.1, 1, 3) * _signs(rng, 3) * 10 ** rng.uniform(-140, 140)
    },
    "huge noncentrality": lambda rng: {
        "weights": rng.uniform(0.1, 1, 3) * _signs(rng, 3),
        "nc": [10 ** rng.uniform(3, 9), 10 ** rng.uniform(0, 4), 0],
    },
    "everything": lambda rng: {
        "weights": 10 ** rng.uniform(-3, 0, 4) * _signs(rng, 4),
        "df": rng.integers(1, 30, 4),
        "nc": rng.exponential(10, 4) * rng.integers(0, 2, 4),
        "sd": 10 ** rng.uniform(-4, 1),
    },
}
