"""Our tail probabilities against R's, each R method being judged by the error that it reports."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dpchisq import ChiSquaredResult, QuadraticForm
from dpchisq._base import checks
from dpchisq._kernels.quadform import PROMISED_ERROR
from dpchisq_r import _compquadform as cqf
from dpchisq_r import _embedded

PACKAGES = ("CompQuadForm", "mgcv")
# Davies's method tries these in turn: with few terms it cannot reach the first in a million steps.
_ACCURACIES = (1e-9, 1e-7, 1e-5)
_DAVIES_TERMS = 10**6
_SERIES_TERMS = 3000  # Farebrother's time grows as the square of this.
_SERIES_ACCURACY = 1e-10


@dataclass(frozen=True)
class Answer:
    """One R method's ``P(Q > q)``. `error` is None if the method failed or gives no bound.

    Examples
    --------
    >>> dpchisq_r.Answer("R", 0.3, 1e-6).admits(0.31, 0)
    False
    """

    method: str
    value: float
    error: float | None

    def admits(self, value: float, error: float) -> bool:
        return self.error is not None and abs(value - self.value) <= self.error + error

    def __str__(self) -> str:
        bound = "no error bound" if self.error is None else f"+- {self.error:.1e}"
        return f"{self.method} {self.value:.12g} ({bound})"


@dataclass(frozen=True)
class Point:
    """Our ``P(Q > q)``, and R's answers.

    Examples
    --------
    >>> dpchisq_r.Point(1.0, 0.3, (dpchisq_r.Answer("R", 0.3001, 1e-3),)).verdict
    'agree'
    """

    q: float
    ours: float
    answers: tuple[Answer, ...]

    @property
    def support(self) -> list[Answer]:
        """The answers whose error bounds hold our value."""
        error = PROMISED_ERROR * min(self.ours, 1 - self.ours) + 1e-14  # R rounds 1 - cdf.
        return [answer for answer in self.answers if answer.admits(self.ours, error)]

    @property
    def dissent(self) -> list[Answer]:
        """The answers whose error bounds exclude our value."""
        return [a for a in self.answers if a.error is not None and a not in self.support]

    @property
    def verdict(self) -> str:
        """``"agree"``, ``"R differs from R"``, ``"DISAGREE"`` or ``"unchecked"``.

        R's error bounds are sometimes too small. A dissent is overruled only by another R method
        that agrees with us and cannot be right together with it.
        """
        if not self.dissent:
            return "agree" if self.support else "unchecked"
        overruled = (
            any(not other.admits(answer.value, answer.error or 0.0) for other in self.support)
            for answer in self.dissent
        )
        return "R differs from R" if all(overruled) else "DISAGREE"

    def __str__(self) -> str:
        line = f"q = {self.q:<16.10g} dpchisq {self.ours:<19.12g} {self.verdict}"
        if self.verdict == "agree":
            return f"{line}: {min(self.support, key=lambda answer: answer.error or 0.0)}"
        marks = {**dict.fromkeys(self.support, "agrees"), **dict.fromkeys(self.dissent, "differs")}
        return "\n".join([line, *(f"    {a} {marks.get(a, '')}".rstrip() for a in self.answers)])


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` found. It prints as a table.

    Examples
    --------
    >>> form = dpchisq.QuadraticForm([0.6, 0.3, 0.1], df=2)
    >>> len(dpchisq_r.compare(form, [1, 5]).points)
    2
    """

    points: tuple[Point, ...]

    @property
    def agrees(self) -> bool:
        """Whether R confirmed every point. A point that R could not check is not confirmed."""
        return all(point.verdict in ("agree", "R differs from R") for point in self.points)

    def __repr__(self) -> str:
        return "\n".join(map(str, self.points))


def compare(subject: QuadraticForm | ChiSquaredResult, q: ArrayLike | None = None) -> Comparison:
    """Check a form's tail probabilities, or an asymptotic test's p-value, against R.

    It asks CompQuadForm's four methods where that package is installed, and mgcv's
    ``psum.chisq``. R's errors are absolute, so it says little about tails under 1e-9.

    Parameters
    ----------
    subject : QuadraticForm or ChiSquaredResult
    q : array_like, optional
        For a form, where to compare; by default at the tails 0.95, 0.5, 0.05 and 0.001.

    Examples
    --------
    >>> form = dpchisq.QuadraticForm([0.6, 0.3, 0.1], df=2)
    >>> dpchisq_r.compare(form).agrees
    True
    """
    if isinstance(subject, ChiSquaredResult):
        form = subject.null_distribution
        if not isinstance(form, QuadraticForm) or np.any(subject.inconclusive) or q is not None:
            raise ValueError(
                'compare takes a conclusive result of method="asymptotic" for one table, and no q'
            )
        points, ours = np.ravel(subject.statistic), np.ravel(subject.pvalue)
    elif isinstance(subject, QuadraticForm):
        form = subject
        if form.weights.ndim != 1:
            raise ValueError(f"weights have shape {form.weights.shape}; compare one form at a time")
        points = checks.finite("q", form.isf([0.95, 0.5, 0.05, 0.001]) if q is None else q).ravel()
        ours = form.sf(points)
    else:
        raise TypeError(f"subject must be a QuadraticForm or a test's result, not {subject!r:.80}")
    if points.size == 0:
        raise ValueError("q is empty; give one point or more")
    installed = [package for package in PACKAGES if _embedded.version(package)]
    if not installed:
        _embedded.require(PACKAGES[0])
    return Comparison(
        tuple(
            Point(x, value, tuple(_answers(form, x, installed)))
            for x, value in zip(points.tolist(), ours.tolist(), strict=True)
        )
    )


def _answers(form: QuadraticForm, q: float, installed: list[str]) -> Iterator[Answer]:
    used = (form.weights != 0) & (form.df > 0)
    if not used.any():
        return
    # R's methods lose their way far from unit scale, and the probability does not depend on it.
    scale = 2.0 ** math.frexp(abs(form.weights[used]).max())[1]
    q, sd = (q - float(form.loc)) / scale, float(form.sd) / scale
    terms = weights, df, _ = form.weights[used] / scale, form.df[used], form.nc[used]
    whole = bool(np.all((df == np.floor(df)) & (df < 2**31)))

    def by_davies(method: str) -> Answer:
        for accuracy in _ACCURACIES:
            if method.startswith("mgcv"):
                p = _embedded.call(
                    "mgcv", "psum.chisq", q, *terms, sd,
                    tol=accuracy, nlim=_DAVIES_TERMS, trace=True,
                )  # fmt: skip
                value, fault = float(p[0]), int(p.do_slot("ifault")[0])
            else:
                try:
                    result = cqf.davies(q, *terms, sd, _DAVIES_TERMS, accuracy)
                except ValueError:  # R's function stops when its own result is NaN.
                    return Answer(method, math.nan, None)
                value, fault = result.Qq, result.ifault
            if not fault:
                return _answer(method, value, accuracy)
        return Answer(method, value, None)

    if "CompQuadForm" in installed:
        if sd == 0:
            with suppress(ValueError):
                integral = cqf.imhof(q, *terms)
                yield _answer("CompQuadForm::imhof", integral.Qq, integral.abserr)
            with suppress(ValueError):
                yield Answer("CompQuadForm::liu", cqf.liu(q, *terms), None)
        if whole:
            yield by_davies("CompQuadForm::davies")
        if whole and sd == 0 and q > 0 and weights.min() > 0:
            series, longer = (
                cqf.farebrother(q, *terms, k * _SERIES_TERMS, _SERIES_ACCURACY) for k in (1, 2)
            )
            # CompQuadForm 1.4.3 reports fault 4 even where its series has converged.
            converged = series.ifault in (0, 4) and series == longer and 0 < series.Qq < 1
            error = _SERIES_ACCURACY if converged else None
            yield _answer("CompQuadForm::farebrother", series.Qq, error)
    if "mgcv" in installed and whole:
        yield by_davies("mgcv::psum.chisq")


def _answer(method: str, value: float, error: float | None) -> Answer:
    """A bound that admits half of all probabilities checks nothing."""
    return Answer(method, value, error if math.isfinite(value) and (error or 0) < 0.25 else None)
