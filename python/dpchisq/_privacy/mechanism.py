"""Release noise. This is the only module that imports OpenDP or draws noise for real data.

Contract: `add_noise` returns each count plus an independent draw of the given law and scale, from
OpenDP's exact samplers on a cryptographically secure source. It takes no seed. Replacing one
person's record moves two cells by 1, so the sensitivity is 2 in L1 and sqrt(2) in L2.
"""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpchisq._base.checks import Floats

L1_SENSITIVITY = 2
L2_SENSITIVITY = math.sqrt(2)  # This double is above the true root.
_CELLS_PER_CALL = 2048  # A call cannot be interrupted; this many cells take well under a second.
_switch = threading.RLock()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_switch.acquire, after_in_parent=_switch.release, after_in_child=_switch.release
    )


@contextmanager
def _opendp() -> Iterator[Any]:
    """OpenDP with its process-wide `contrib` switch on, which is then left as it was found."""
    with _switch:
        import opendp.prelude as dp
        from opendp.mod import GLOBAL_FEATURES

        was_on = "contrib" in GLOBAL_FEATURES
        dp.enable_features("contrib")
        try:
            yield dp
        finally:
            if not was_on:
                dp.disable_features("contrib")


def measurement(scale: float, *, gaussian: bool, discrete: bool) -> Any:
    """The OpenDP measurement that adds the noise. On integers, OpenDP's noise is discrete."""
    with _opendp() as dp:
        cell = dp.atom_domain(T="i64") if discrete else dp.atom_domain(T="f64", nan=False)
        table = dp.vector_domain(cell)
        if gaussian:
            return dp.m.make_gaussian(table, dp.l2_distance(T="f64"), scale=scale)
        return dp.m.make_laplace(table, dp.l1_distance(T="i64" if discrete else "f64"), scale=scale)


def add_noise(counts: Floats, scale: float, *, gaussian: bool, discrete: bool) -> NDArray[Any]:
    release = measurement(scale, gaussian=gaussian, discrete=discrete)
    cells = counts.astype(np.int64 if discrete else np.float64).ravel()
    for start in range(0, cells.size, _CELLS_PER_CALL):
        part = cells[start : start + _CELLS_PER_CALL]
        part[:] = release(part.tolist())
    return cells.reshape(counts.shape)


def discrete_gaussian_epsilon(scale: float, delta: float) -> float:
    """The epsilon that OpenDP proves at `delta`, by way of zero-concentrated privacy."""
    with _opendp() as dp:
        noise = measurement(scale, gaussian=True, discrete=True)
        return float(dp.c.make_zCDP_to_approxDP(noise).map(L2_SENSITIVITY).epsilon(delta))
