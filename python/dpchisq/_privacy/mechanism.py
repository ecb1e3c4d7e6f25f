"""Release noise. This is the only module that imports OpenDP or draws noise for real data.

Contract: `add_noise` returns each count plus an independent draw of the given law and scale, from
OpenDP's exact samplers on a cryptographically secure source. It takes no seed. Replacing one
person's record moves two cells by 1, so the sensitivity is 2 in L1 and sqrt(2) in L2.
"""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterator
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
        # Not opendp.prelude, which also imports Polars and scikit-learn where they are installed.
        import opendp.combinators
        import opendp.domains
        import opendp.measurements
        import opendp.metrics

        was_on = "contrib" in opendp.mod.GLOBAL_FEATURES
        opendp.mod.enable_features("contrib")
        try:
            yield opendp
        except opendp.mod.OpenDPException as error:
            cause = str(error.message).strip().splitlines()[0]
            raise ValueError(
                f"OpenDP cannot account for noise this extreme ({cause}); use a moderate epsilon "
                "and delta"
            ) from None
        finally:
            if not was_on:
                opendp.mod.disable_features("contrib")


def measurement(scale: float, *, gaussian: bool, discrete: bool) -> Any:
    """The OpenDP measurement that adds the noise. On integers, OpenDP's noise is discrete."""
    with _opendp() as dp:
        kind = "i64" if discrete else "f64"
        table = dp.domains.vector_domain(dp.domains.atom_domain(T=kind, nan=False))
        if gaussian:
            distance = dp.metrics.l2_distance(T="f64")
            return dp.measurements.make_gaussian(table, distance, scale=scale)
        return dp.measurements.make_laplace(table, dp.metrics.l1_distance(T=kind), scale=scale)


def add_noise(
    counts: Floats, scale: float, *, gaussian: bool, discrete: bool, advance: Callable[[int], None]
) -> NDArray[Any]:
    release = measurement(scale, gaussian=gaussian, discrete=discrete)
    cells = counts.astype(np.int64 if discrete else np.float64).ravel()
    for start in range(0, cells.size, _CELLS_PER_CALL):
        part = cells[start : start + _CELLS_PER_CALL]
        part[:] = release(part.tolist())
        advance(part.size)
    return cells.reshape(counts.shape)


def discrete_gaussian_epsilon(scale: float, delta: float) -> float:
    """The epsilon that OpenDP proves at `delta`, by way of zero-concentrated privacy."""
    with _opendp() as dp:
        noise = measurement(scale, gaussian=True, discrete=True)
        profile = dp.combinators.make_zCDP_to_approxDP(noise).map(L2_SENSITIVITY)
        return float(profile.epsilon(delta))
