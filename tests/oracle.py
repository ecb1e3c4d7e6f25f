"""Weighted sums of chi-squares in mpmath, sharing neither path nor rule with the C++ code.

The inversion integral runs along a straight ray, in panels of doubling length, at 40 digits.
"""

import mpmath as mp
import numpy as np


def _terms(weights, df, nc):
    arrays = np.broadcast_arrays(np.atleast_1d(weights), df, nc)
    return [tuple(mp.mpf(float(x)) for x in term) for term in zip(*arrays, strict=True)]


def _saddle(terms, sd, q):
    def slope(c):
        parts = (w * (h + d / (1 - 2 * w * c)) / (1 - 2 * w * c) for w, h, d in terms)
        return mp.fsum(parts) + sd**2 * c - q - 1 / c

    top = max(0, *(w for w, _, _ in terms))
    low, high = mp.mpf(-800), mp.mpf(60 - mp.log(top) if top else 800)
    for _ in range(60):
        middle = (low + high) / 2
        c = 1 / (mp.exp(-middle) + 2 * top)
        low, high = (middle, high) if slope(c) < 0 else (low, middle)
    return c, 1 / mp.sqrt(mp.diff(slope, c, h=c * mp.mpf(10) ** -30))


def _along_ray(exponent, c, width, tilt, density):
    direction = mp.mpc(tilt, 1)
    level = exponent(c)

    def integrand(t):
        s = c + width * t * direction
        return mp.exp(exponent(s) - level) * direction * (1 if density else c / s)

    total, start, end = 0, 0, mp.mpf(0.25)
    while abs(integrand(start)) * end > 1e-20:
        part, error = mp.quad(
            lambda t: integrand(t).imag, [start, end], method="gauss-legendre", error=True,
            maxdegree=6,
        )  # fmt: skip
        if error > 1e-17 or abs(part) > 1e10:
            return None
        total += part
        start, end = end, 2 * end
    return level + mp.log(total * width / (1 if density else c) / mp.pi)


def log_tail(q, side, weights, df=1, nc=0, sd=0, *, density=False):
    """log P(side * Q > side * q), or the log density. Use it on the side of the smaller tail."""
    with mp.workdps(40):
        terms = [(side * w, h, d) for w, h, d in _terms(weights, df, nc)]
        q, sd = side * mp.mpf(float(q)), mp.mpf(float(sd))

        def exponent(s):
            parts = (
                d * w * s / (1 - 2 * w * s) - h / 2 * mp.log(1 - 2 * w * s) for w, h, d in terms
            )
            return mp.fsum(parts) + (sd * s) ** 2 / 2 - s * q

        c, width = _saddle(terms, sd, q)
        for tilt in 0.7, -0.7, 0.2, -0.2, 0.03, -0.03, 0:
            value = _along_ray(exponent, c, width, tilt if q >= 0 else -tilt, density)
            if value is not None:
                return value
    raise ArithmeticError("the oracle did not converge")
