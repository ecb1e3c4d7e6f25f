"""Our tests beside R's, and the paper's critical values beside R's from the dense matrices."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import dpchisq
from dpchisq_r import _embedded

# With this little noise the private tests are the classical ones.
_FAINT = dpchisq.Gaussian.from_scale(1e-9)
_TEST_ERROR, _CRITICAL_ERROR = 1e-6, 1e-6  # Relative. R's iterative fits stop near the first.
_TWO_WAY = np.array([[12, 35, 27], [28, 30, 19]])
_STRATA = np.array([[[30, 20], [20, 35]], [[14, 22], [12, 40]], [[41, 18], [35, 21]]])
_LOGLIN = """f <- loglin(x, list({}), eps = 1e-12, iter = 1000, print = FALSE)
list(statistic = f$pearson, p.value = pchisq(f$pearson, f$df, lower.tail = FALSE))"""
_EQUILIBRIUM = """f <- glm(c(x) ~ I(0:2), poisson, offset = log(c(1, 2, 1)), epsilon = 1e-13)
s <- sum(residuals(f, "pearson")^2)
list(statistic = s, p.value = pchisq(s, 1, lower.tail = FALSE))"""
# A name, our test and its options, the counts, and R's test of them as x.
_TESTS: list[tuple[str, Any, dict[str, Any], Any, str]] = [
    ("chisq.test, fit", dpchisq.goodness_of_fit, {"p0": [0.2, 0.3, 0.3, 0.2]}, [30, 50, 41, 19],
     "chisq.test(c(x), p = c(0.2, 0.3, 0.3, 0.2))"),
    ("chisq.test, independence", dpchisq.independence, {}, _TWO_WAY, "chisq.test(x)"),
    ("prop.test", dpchisq.homogeneity, {}, _TWO_WAY.T, "prop.test(x)"),
    ("loglin, strata", dpchisq.independence, {"given": 0}, _STRATA, _LOGLIN.format("1:2, c(1, 3)")),
    ("prop.trend.test", dpchisq.trend, {}, _TWO_WAY.T, "prop.trend.test(x[, 1], rowSums(x))"),
    ("mantelhaen.test", dpchisq.mantel_haenszel, {"given": 0}, _STRATA,
     "mantelhaen.test(aperm(x), correct = FALSE)"),
    ("loglin, equal odds", dpchisq.equal_odds, {"given": 0}, _STRATA,
     _LOGLIN.format("1:2, c(1, 3), 2:3")),
    ("mcnemar.test", dpchisq.symmetry, {}, [[30, 12, 9], [21, 40, 15], [6, 25, 33]],
    "mcnemar.test(x)"),
    ("glm, Hardy-Weinberg", dpchisq.hardy_weinberg, {}, [120, 150, 70], _EQUILIBRIUM),
    ("loglin, a model", dpchisq.loglinear, {"model": "`axis 0` + `axis 1`*`axis 2`"}, _STRATA,
     _LOGLIN.format("1, 2:3")),
]  # fmt: skip
# Gaboardi et al. (2016): the statistic is W'AW, where W stacks the scaled deviations and the noise.
_CRITICAL = """function(x, p, sigma, alpha, package) {
  n <- sum(x)
  fitted <- 0
  if (is.null(p)) {
    a <- rowSums(x) / n
    b <- colSums(x) / n
    p <- c(outer(a, b))
    free <- function(k) rbind(diag(k - 1), -1)
    slopes <- cbind(kronecker(b, free(length(a))), kronecker(free(length(b)), a)) / sqrt(p)
    fitted <- slopes %*% solve(crossprod(slopes), t(slopes))
  }
  d <- length(p)
  covariance <- diag(2 * d)
  covariance[1:d, 1:d] <- diag(d) - tcrossprod(sqrt(p)) - fitted
  A <- crossprod(cbind(diag(d), diag(sigma / sqrt(n * p))))
  w <- eigen(covariance %*% A %*% covariance, symmetric = TRUE, only.values = TRUE)$values
  w <- w[w > 1e-10 * w[1]]
  tail <- function(q) {
    if (package == "mgcv") return(mgcv::psum.chisq(q, w, tol = 1e-10, nlim = 1e6))
    suppressWarnings(CompQuadForm::davies(q, w, acc = 1e-10, lim = 1e6))$Qq
  }
  uniroot(function(q) tail(q) - alpha, sum(w) * c(1, 8), tol = 1e-10 * sum(w))$root
}"""


class Pair(NamedTuple):
    name: str
    ours: float
    theirs: float
    tolerance: float

    @property
    def error(self) -> float:
        return abs(self.ours / self.theirs - 1)

    @property
    def verdict(self) -> str:
        return "agree" if self.error <= self.tolerance else "DISAGREE"

    def __str__(self) -> str:
        return f"{self.name}: dpchisq {self.ours:.12g}, R {self.theirs:.12g} {self.verdict}"


def _array(counts: Any) -> Any:
    return _embedded.call("base", "array", counts.ravel(order="F"), np.array(counts.shape))


def _release(counts: Any, noise: dpchisq.Noise | None = None) -> dpchisq.Release:
    return dpchisq.Release(counts, n=counts.sum(), noise=noise or _FAINT, are_counts=True)


def classical_pairs() -> Iterator[Pair]:
    for name, test, options, listed, code in _TESTS:
        counts = np.array(listed)
        data = list(map(_release, counts)) if test is dpchisq.homogeneity else _release(counts)
        with warnings.catch_warnings(action="ignore", category=dpchisq.ApproximationWarning):
            ours = test(data, **options, method="asymptotic")
        with _embedded.in_r():
            theirs = _embedded.function(f"function(x) {{\n{code}\n}}")(_array(counts))
        for field, value in ("statistic", ours.statistic), ("p.value", ours.pvalue):
            yield Pair(f"{name}: {field}", value, _embedded.field(theirs, field), _TEST_ERROR)


def critical_pairs(package: str) -> Iterator[Pair]:
    """Of PrivGOF and PrivIndep, on seeded tables. `package` gives R's tail probabilities."""
    rng = np.random.default_rng(2016)
    for shape in (4,), (20,), (100,), (2, 2), (3, 4), (6, 5):
        for n, epsilon, alpha in (1500, 0.1, 0.05), (10_000, 0.1, 0.01), (10**6, 1, 0.05):
            p = rng.dirichlet(np.full(int(np.prod(shape)), 20))
            counts, fit = rng.multinomial(n, p).reshape(shape), len(shape) == 1
            noise = dpchisq.Gaussian(epsilon, 1e-6, calibration="paper")
            release = _release(counts, noise)
            ours = (
                dpchisq.paper.priv_gof(release, p, alpha=alpha)
                if fit
                else dpchisq.paper.priv_indep(release, alpha=alpha)
            )
            with _embedded.in_r():
                given = map(_embedded.to_r, (p if fit else None, noise.scale, alpha, package))
                theirs = float(_embedded.function(_CRITICAL)(_array(counts), *given)[0])
            name = f"{'PrivGOF' if fit else 'PrivIndep'}, shape {shape}, n = {n:,}"
            yield Pair(name, ours.critical_value, theirs, _CRITICAL_ERROR)
