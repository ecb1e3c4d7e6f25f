"""The hypothesis that fits the way in which a sample was published."""

from __future__ import annotations

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._hypotheses.base import Hypothesis
from dpchisq._hypotheses.goodness_of_fit import GoodnessOfFit
from dpchisq._hypotheses.homogeneity import Homogeneity
from dpchisq._hypotheses.independence import Independence
from dpchisq._hypotheses.multiplicative import Multiplicative, ScaledFit
from dpchisq._hypotheses.sample import Sample


def fit_hypothesis(sample: Sample, p0: Floats) -> Hypothesis:
    return GoodnessOfFit(p0) if sample.plain else ScaledFit(sample, p0)


def two_way_hypothesis(sample: Sample) -> Hypothesis:
    """Homogeneity for several releases, and independence for one."""
    model = Homogeneity if len(sample.releases) > 1 else Independence
    checks.two_way("the release", sample.shape)
    if sample.plain:
        return model(sample.shape)
    return Multiplicative(sample, model.title, (1, sample.shape[0], sample.shape[1]))
