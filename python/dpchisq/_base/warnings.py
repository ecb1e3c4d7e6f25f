"""The package's named warnings."""

import sys
import warnings


class AccuracyWarning(RuntimeWarning):
    """A probability, density or quantile missed the promised accuracy, or is degenerate."""


class ApproximationWarning(UserWarning):
    """An asymptotic p-value is not to be trusted for this table and this noise."""


class PrivacyWarning(UserWarning):
    """The input suggests that something besides the noisy counts would reveal the data."""


class ReleaseWarning(UserWarning):
    """A release's counts do not fit its own total and noise."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the line that called into the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("dpchisq."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
