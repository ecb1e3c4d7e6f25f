"""Projection onto the scaled simplex."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dpchisq import _core
from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._kernels.runtime import thread_count


def project(
    w: ArrayLike, n: ArrayLike, *, gamma: float = 1.0, workers: int | None = None
) -> Floats:
    """The non-negative counts with total `n` that are nearest to `w`, along its last axis.

    Minimises ``(1 - gamma) |w - x|_1 + gamma |w - x|_2^2``, in expected linear time.

    Parameters
    ----------
    w : array_like
    n : float or array_like
        The total; an array gives one for each row.
    gamma : float
        In (0, 1]. The minimiser is the same for all such values.
    workers : int, optional

    Examples
    --------
    >>> dpchisq.project([7.0, 5.0, -3.0], 10)
    array([6., 4., 0.])
    """
    checks.gamma(gamma)
    w = checks.floats("w", w)
    if w.ndim == 0 or not 1 <= w.shape[-1] <= checks.MAX_CELLS:
        raise ValueError(
            f"w has shape {w.shape}; its last axis must have from 1 to {checks.MAX_CELLS:,} cells"
        )
    checks.fits_in_memory("the size of w", w.size, w.size)
    n = checks.finite("n", n)
    checks.refuse(
        "n", n, (n < 0) | (n > checks.MAX_N), "a total must be from 0 to the limit, 10^12"
    )
    if n.ndim:
        try:
            n = np.broadcast_to(n, w.shape[:-1])
        except ValueError:
            raise ValueError(
                f"n has shape {n.shape}; give one total, or one for each row: {w.shape[:-1]}"
            ) from None
    projected = _core.project(w, w.shape[-1], n, thread_count(workers, w.size // 2))
    if projected is None:
        checks.finite("w", w)
        raise ValueError(f"w reaches {abs(w).max():g}, and its sum overflows; scale it down")
    return projected.reshape(w.shape)
