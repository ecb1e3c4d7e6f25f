"""P-values adjusted for the number of tests."""

from __future__ import annotations

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Floats

CORRECTIONS = {"holm": "Holm", "bh": "Benjamini-Hochberg"}
_OTHER_NAMES = {"benjamini-hochberg": "bh", "fdr_bh": "bh", "fdr": "bh"}


def check_correction(name: object) -> str:
    key = name.lower() if isinstance(name, str) else name
    return checks.choice("correction", _OTHER_NAMES.get(str(key), key), tuple(CORRECTIONS))


def adjusted(pvalues: Floats, correction: str) -> Floats:
    """Holm's hold the chance of any false alarm, and Benjamini and Hochberg's their share.

    SciPy has the second, but importing scipy.stats takes longer than most tests.
    """
    order, result = np.argsort(pvalues, kind="stable"), np.empty(len(pvalues))
    ranks = np.arange(1, len(pvalues) + 1)
    if check_correction(correction) == "holm":
        result[order] = np.maximum.accumulate(pvalues[order] * ranks[::-1])
    else:
        result[order] = np.minimum.accumulate((pvalues[order] * len(ranks) / ranks)[::-1])[::-1]
    return np.minimum(result, 1)
