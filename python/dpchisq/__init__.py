"""Differentially private chi-squared tests.

`privatize` adds noise to true counts and returns a `Release`. Every test reads a release, allows
for its noise, and costs no more privacy.

Examples
--------
>>> release = dpchisq.privatize([[1198, 1493], [557, 1278]], dpchisq.Laplace(epsilon=1))
>>> dpchisq.independence(release).reject
True
"""

from dpchisq import _core, paper, rivals
from dpchisq._base.counts import LabelledCounts
from dpchisq._base.warnings import (
    AccuracyWarning,
    ApproximationWarning,
    PrivacyWarning,
    ReleaseWarning,
)
from dpchisq._estimates.association import cramers_v
from dpchisq._estimates.contrasts import odds_ratio, relative_risk, risk_difference
from dpchisq._estimates.estimate import Estimate
from dpchisq._estimates.rates import proportions
from dpchisq._inference.default import goodness_of_fit, homogeneity, independence
from dpchisq._inference.fitted import FittedModel
from dpchisq._inference.named import (
    equal_odds,
    hardy_weinberg,
    loglinear,
    mantel_haenszel,
    symmetry,
    trend,
)
from dpchisq._inference.result import ChiSquaredResult
from dpchisq._io.codebook import read_codebook
from dpchisq._io.question import Question
from dpchisq._io.tabulate import tabulate
from dpchisq._jobs.bench import bench
from dpchisq._jobs.privatize import privatize, privatize_groups, privatize_statistic
from dpchisq._jobs.published import read_published
from dpchisq._jobs.survey import load_survey, survey
from dpchisq._kernels.projection import project
from dpchisq._kernels.quadform import ImhofResult, QuadraticForm, imhof
from dpchisq._kernels.runtime import instruction_set
from dpchisq._noise.keyed import CellKey, RandomRounding
from dpchisq._noise.laws import (
    DiscreteGaussian,
    DiscreteLaplace,
    Gaussian,
    Laplace,
    ZeroSumLaplace,
)
from dpchisq._noise.noise import Noise
from dpchisq._planning.asymptotic import asymptotic_power
from dpchisq._planning.grid import power_grid
from dpchisq._planning.grid_result import PowerGrid
from dpchisq._planning.method import Method
from dpchisq._planning.power import power, power_curve
from dpchisq._planning.results import PowerCurve, PowerResult, SampleSizeResult
from dpchisq._planning.sample_size import sample_size
from dpchisq._planning.sampling import sample_blocks, sample_counts, sample_statistic, sample_tables
from dpchisq._privacy.accounting import BudgetError
from dpchisq._privacy.budget import Budget
from dpchisq._release.combining import combine
from dpchisq._release.files import load_groups, save_groups
from dpchisq._release.release import Release
from dpchisq._release.statistic import StatisticRelease
from dpchisq._release.views import Total
from dpchisq._surveys.result import SurveyResult

__version__: str = _core.version

__all__ = [
    "AccuracyWarning",
    "ApproximationWarning",
    "Budget",
    "BudgetError",
    "CellKey",
    "ChiSquaredResult",
    "DiscreteGaussian",
    "DiscreteLaplace",
    "Estimate",
    "FittedModel",
    "Gaussian",
    "ImhofResult",
    "LabelledCounts",
    "Laplace",
    "Method",
    "Noise",
    "PowerCurve",
    "PowerGrid",
    "PowerResult",
    "PrivacyWarning",
    "QuadraticForm",
    "Question",
    "RandomRounding",
    "Release",
    "ReleaseWarning",
    "SampleSizeResult",
    "StatisticRelease",
    "SurveyResult",
    "Total",
    "ZeroSumLaplace",
    "asymptotic_power",
    "bench",
    "combine",
    "cramers_v",
    "equal_odds",
    "goodness_of_fit",
    "hardy_weinberg",
    "homogeneity",
    "imhof",
    "independence",
    "instruction_set",
    "load_groups",
    "load_survey",
    "loglinear",
    "mantel_haenszel",
    "odds_ratio",
    "paper",
    "power",
    "power_curve",
    "power_grid",
    "privatize",
    "privatize_groups",
    "privatize_statistic",
    "project",
    "proportions",
    "read_codebook",
    "read_published",
    "relative_risk",
    "risk_difference",
    "rivals",
    "sample_blocks",
    "sample_counts",
    "sample_size",
    "sample_statistic",
    "sample_tables",
    "save_groups",
    "survey",
    "symmetry",
    "tabulate",
    "trend",
]
