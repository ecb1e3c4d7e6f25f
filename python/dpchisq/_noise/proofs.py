"""OpenDP's measurements, and what it proves of them. No other module imports OpenDP."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# How many cells differ by 1 between neighbouring data sets.
CELLS_MOVED = {"replace": 2, "add-remove": 1}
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


def discrete_gaussian_epsilon(scale: float, delta: float, sensitivity: float) -> float:
    """The epsilon that OpenDP proves at `delta`, by way of zero-concentrated privacy."""
    with _opendp() as dp:
        noise = measurement(scale, gaussian=True, discrete=True)
        profile = dp.combinators.make_zCDP_to_approxDP(noise).map(sensitivity)
        return float(profile.epsilon(delta))


def pure_as_rho(scale: float, sensitivity: int) -> float:
    """The rho that OpenDP proves for Laplace noise."""
    with _opendp() as dp:
        noise = measurement(scale, gaussian=False, discrete=True)
        return float(dp.combinators.make_pureDP_to_zCDP(noise).map(sensitivity))
