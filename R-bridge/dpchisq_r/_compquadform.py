"""R's CompQuadForm (Duchesne and Lafaye de Micheaux), with its own arguments and defaults.

Each function gives ``P(Q > q)`` at one point, for weights `lambda_`, multiplicities `h` and
noncentralities `delta`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpchisq import ImhofResult, QuadraticForm
from dpchisq._base import checks
from dpchisq_r._embedded import call, field, values


@dataclass(frozen=True)
class DaviesResult:
    """``Qq`` is within ``acc`` of the probability only if ``ifault`` is 0.

    Examples
    --------
    >>> dpchisq_r.davies(2, [0.6, 0.3, 0.1]).ifault
    0
    """

    Qq: float
    ifault: int
    trace: tuple[float, ...]


@dataclass(frozen=True)
class FarebrotherResult:
    """CompQuadForm 1.4.3 sets ``ifault`` to 4, "not converged", even when the series converged.

    It did converge if a larger ``maxit`` gives the same result.

    Examples
    --------
    >>> round(dpchisq_r.farebrother(2, [1], [2]).dnsty, 3)
    0.184
    """

    Qq: float
    ifault: int
    dnsty: float


def _call(
    name: str,
    q: float,
    terms: tuple[ArrayLike, ArrayLike | None, ArrayLike | None],
    **options: float,
) -> Any:
    weights, h, delta = terms
    form = QuadraticForm(weights, 1 if h is None else h, 0 if delta is None else delta)
    if form.weights.ndim != 1 or not form.weights.any():
        raise ValueError("lambda_ must be one list of weights, not all of them 0")
    if name in ("davies", "farebrother"):
        bad = (form.df != np.floor(form.df)) | (form.df >= 2**31)
        checks.refuse("h", form.df, bad, f"R's {name} would cut it to a 32-bit whole number")
    settings = {key: checks.real(key, value) for key, value in options.items()}
    return call(
        "CompQuadForm", name, checks.real("q", q), form.weights, form.df, form.nc, **settings
    )


def imhof(
    q: float,
    lambda_: ArrayLike,
    h: ArrayLike | None = None,
    delta: ArrayLike | None = None,
    epsabs: float = 1e-6,
    epsrel: float = 1e-6,
    limit: int = 10000,
) -> ImhofResult:
    """Imhof's integral along the imaginary axis.

    Examples
    --------
    >>> round(dpchisq_r.imhof(2, [0.6, 0.3, 0.1]).Qq, 3)
    0.124
    """
    limit = checks.whole("limit", limit, 1)
    result = _call("imhof", q, (lambda_, h, delta), epsabs=epsabs, epsrel=epsrel, limit=limit)
    return ImhofResult(field(result, "Qq"), field(result, "abserr"))


def davies(
    q: float,
    lambda_: ArrayLike,
    h: ArrayLike | None = None,
    delta: ArrayLike | None = None,
    sigma: float = 0.0,
    lim: int = 10000,
    acc: float = 1e-4,
) -> DaviesResult:
    """Davies's method; `sigma` is the standard deviation of a normal term.

    Examples
    --------
    >>> round(dpchisq_r.davies(2, [0.6, 0.3, 0.1]).Qq, 3)
    0.124
    """
    lim, acc = checks.whole("lim", lim, 1), checks.positive("acc", acc)
    result = _call("davies", q, (lambda_, h, delta), sigma=sigma, lim=lim, acc=acc)
    return DaviesResult(field(result, "Qq"), int(field(result, "ifault")), values(result, "trace"))


def farebrother(
    q: float,
    lambda_: ArrayLike,
    h: ArrayLike | None = None,
    delta: ArrayLike | None = None,
    maxit: int = 100000,
    eps: float = 1e-10,
    mode: float = 1.0,
) -> FarebrotherResult:
    """Ruben's series, for positive weights.

    Examples
    --------
    >>> round(dpchisq_r.farebrother(2, [0.6, 0.3, 0.1]).Qq, 3)
    0.124
    """
    maxit = checks.whole("maxit", maxit, 1)
    result = _call("farebrother", q, (lambda_, h, delta), maxit=maxit, eps=eps, mode=mode)
    return FarebrotherResult(
        field(result, "Qq"), int(field(result, "ifault")), field(result, "dnsty")
    )


def liu(
    q: float, lambda_: ArrayLike, h: ArrayLike | None = None, delta: ArrayLike | None = None
) -> float:
    """The approximation of Liu, Tang and Zhang, which matches moments and has no error bound.

    Examples
    --------
    >>> round(dpchisq_r.liu(2, [0.6, 0.3, 0.1]), 1)
    0.1
    """
    return float(_call("liu", q, (lambda_, h, delta))[0])
