"""A log-linear or logistic model as R's glm presents it."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Floats
from dpchisq._base.labels import Labels
from dpchisq._base.messages import argument
from dpchisq._base.normal import normal_cdf, normal_quantile
from dpchisq._base.spelling import matching
from dpchisq._estimates.coefficients import Coefficients
from dpchisq._hypotheses.model import INTERCEPT, Terms
from dpchisq._inference import deviance
from dpchisq._inference.options import Options
from dpchisq._presentation.summary import plain
from dpchisq._presentation.text import short_pvalue

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel:
    """The model of a `loglinear` result. Terms have the names that R's ``glm`` gives them.

    Everything allows for the noise, and costs no privacy. Without noise it agrees with ``glm``.

    Examples
    --------
    >>> labels = {"dose": ["low", "high"], "ill": ["no", "yes"]}
    >>> noise = dpchisq.ZeroSumLaplace(1)
    >>> release = dpchisq.Release([[900, 100], [750, 250]], n=2000, noise=noise, labels=labels)
    >>> model = dpchisq.loglinear(release, "ill ~ dose", rng=0).model
    >>> model.to_frame(exponentiate=True)["estimate"].round(1).to_dict()
    {'(Intercept)': 0.1, 'dosehigh': 3.0}
    >>> model.predict({"dose": ["high"]})["prediction"].round(2).tolist()
    [0.25]
    """

    _coefficients: Coefficients
    _options: Options  # For the tests of `anova`.

    @property
    def _terms(self) -> Terms:
        assert self._coefficients.fit.model.terms
        return self._coefficients.fit.model.terms

    @property
    def _has_intercept(self) -> bool:
        """Whether the table's total is its one free sum, which glm counts as a coefficient."""
        return self._coefficients.fit.model.margins == ((),) and self._terms.response is None

    @property
    def terms(self) -> list[str]:
        """The name of each coefficient."""
        return [INTERCEPT] * self._has_intercept + list(self._terms.names)

    @cached_property
    def _covariance(self) -> Floats:
        own = self._coefficients.regression.covariance(intercept=self._has_intercept)[0]
        undefined = np.isnan(self._estimates)
        return np.where(undefined | undefined[:, None], np.nan, own)

    @cached_property
    def _estimates(self) -> Floats:
        own = self._coefficients.estimate.estimate if self._terms.names else []
        first = self._coefficients.regression.intercept[0] - self._terms.log_scale
        return np.append([first] * self._has_intercept, own)

    def _mean_bounds(self, level: float) -> Floats:
        """Of the intercept: the score interval of a count with its sampling error and noise."""
        regression, z = self._coefficients.regression, normal_quantile((1 + level) / 2)
        sampling = regression.covariance(intercept=True, noisy=False)[0, 0, 0]
        noise, middle = max(self._covariance[0, 0] - sampling, 0), 1 + z**2 * sampling / 2
        high = middle + np.sqrt(middle**2 - 1 + z**2 * noise)
        with np.errstate(divide="ignore"):
            return np.asarray(self._estimates[0] + np.log([max(1 - z**2 * noise, 0) / high, high]))

    def _bounds(self, confidence_level: float) -> Floats:
        level = checks.fraction("confidence_level", confidence_level)
        own = self._coefficients.estimate.confidence_interval(level) if self._terms.names else []
        first = [self._mean_bounds(level)[:, None]] if self._has_intercept else []
        return np.hstack([*first, np.reshape(own, (2, -1))])

    def _tests(self) -> dict[str, Any]:
        errors = np.sqrt(self._covariance.diagonal())
        z, first = self._estimates / errors, slice(int(self._has_intercept))
        own = self._coefficients._tests() if self._terms.names else {}
        return {
            "std_error": errors,
            "statistic": z,
            "pvalue": np.append(2 * normal_cdf(-abs(z[first])), own.get("pvalue", [])),
            "pvalue_is_bound": np.append(z[first] * 0, own.get("pvalue_is_bound", [])) > 0,
        }

    def to_frame(
        self, confidence_level: float = 0.95, *, exponentiate: bool = False
    ) -> pd.DataFrame:
        """A row for each coefficient, with its ``pvalue`` and its bounds ``low`` and ``high``.

        Both are simulated. ``statistic`` is the estimate over its ``std_error``. `exponentiate`
        turns the estimate and the interval into odds ratios, or ratios of means.
        """
        import pandas as pd

        scale = np.exp if checks.flag("exponentiate", exponentiate) else np.array
        low, high = scale(self._bounds(confidence_level))
        columns = {"estimate": scale(self._estimates), **self._tests(), "low": low, "high": high}
        return pd.DataFrame(columns, pd.Index(self.terms, name="term"))

    def vcov(self) -> pd.DataFrame:
        """The covariance of the coefficients, from sampling and noise."""
        import pandas as pd

        return pd.DataFrame(self._covariance, self.terms, self.terms)

    def _predictions(self, type: str, *, offset: bool = True) -> tuple[Labels, Floats, Floats]:
        """For each cell, or with a response for each of its categories that is modelled."""
        checks.choice("type", type, ("link", "response"))
        regression, response = self._coefficients.regression, self._terms.response
        labels = regression.sample.axis_labels
        logs = regression.logs[0] + (regression.offset if offset else -self._terms.log_scale)
        if response is None:
            errors, shape = np.sqrt(regression.log_variance()[0]), labels.shape
            values, slopes = (logs, 1) if type == "link" else (np.exp(logs), np.exp(logs))
            return labels, values.reshape(shape), (errors * slopes).reshape(shape)
        axes = [*labels.items()]
        name, (_, *outcomes) = axes.pop(response)
        logs = np.moveaxis(logs.reshape(labels.shape), response, -1)
        slopes = np.moveaxis(regression.matrix.reshape(*labels.shape, -1), response, -2)
        fixed = regression.fixes(slopes - slopes[..., :1, :]).all(axis=-1, keepdims=True)
        with np.errstate(invalid="ignore"):  # Of structural zeros.
            if type == "link":
                values, slopes = logs - logs[..., :1], slopes - slopes[..., :1, :]
            else:
                values = np.exp(logs - np.logaddexp.reduce(logs, axis=-1, keepdims=True))
                mean = (values[..., None] * slopes).sum(axis=-2, keepdims=True)
                slopes = values[..., None] * (slopes - mean)
        errors = np.sqrt((slopes @ regression.covariance()[0] * slopes).sum(axis=-1))
        values = np.where(fixed & ~self._coefficients._lost, values, np.nan)
        if len(outcomes) == 1:
            return Labels(axes), values[..., 1], errors[..., 1]
        kept = slice(type == "link", None)
        return Labels([*axes, (name, labels[name][kept])]), values[..., kept], errors[..., kept]

    def _outcomes(self, type: str) -> list[str] | None:
        """Those that each row has a prediction for, if they are several."""
        if (response := self._terms.response) is None:
            return None
        own = [*self._coefficients.fit.sample.axis_labels.values()][response]
        return list(map(str, own[type == "link" :])) if len(own) > 2 else None

    def _at_offset(self, link: Floats, errors: Floats, offset: Any, type: str) -> list[Floats]:
        """The predictions and their errors, from those of the link without an offset."""
        from scipy.special import expit

        checks.choice("type", type, ("link", "response"))
        if self._outcomes(type):
            raise ValueError(f"{argument('offset')} needs a model of counts or of two outcomes")
        logs = checks.finite("offset", offset).ravel()
        if len(logs) not in (1, len(link)):
            raise ValueError(f"{argument('offset')} needs one value, or one for each prediction")
        link = link + logs
        if type == "link":
            return [link, errors]
        if self._terms.response is None:
            return [np.exp(link), np.exp(link) * errors]
        return [expit(link), expit(link) * expit(-link) * errors]

    def _predicted(self, data: Any, type: str, offset: Any = None) -> dict[str, Any]:
        own = offset is None
        labels, values, errors = self._predictions(type if own else "link", offset=own)
        if data is None:
            names, places = [*labels], np.indices(labels.shape).reshape(len(labels), -1)
        else:
            names, places = self._places(labels, data, values)
        columns = {
            name: [own[k] for k in at]
            for (name, own), at in zip(labels.items(), places, strict=True)
            if name in names
        }
        values, errors = values[*places].ravel(), errors[*places].ravel()
        if not own:
            values, errors = self._at_offset(values, errors, offset, type)
        return columns | {"prediction": values, "std_error": errors}

    def _places(self, labels: Labels, data: Any, values: Floats) -> tuple[list[str], Any]:
        """A variable that makes no difference may be left out. Each row gets every outcome."""
        response = self._terms.response
        outcome = (
            None if response is None else [*self._coefficients.fit.sample.axis_labels][response]
        )
        places: dict[str, Any] = {}
        for axis, (name, own) in enumerate(labels.items()):
            if name == outcome:
                places[name] = np.arange(len(own))[None]
            elif name in data:
                found = matching([*Labels([(name, dict.fromkeys(data[name]))])[name]], own)
                for label in (x for x in found if x not in own):
                    raise ValueError(f"{name} has no category {label!r}; the model has {list(own)}")
                index = dict(zip(dict.fromkeys(data[name]), map(own.index, found), strict=True))
                places[name] = np.array([index[x] for x in data[name]], int)[:, None]
            elif not np.allclose(values, values.take([0], axis), equal_nan=True):
                raise ValueError(f"{argument('data')} needs a column {name!r}")
        rows = len(next(iter(data[x] for x in data), [0]))
        every = np.broadcast_arrays(np.zeros((rows, 1)), *(places.get(x, 0) for x in labels))[1:]
        return [*places], np.reshape(every, (len(labels), -1))

    def predict(
        self, data: Any = None, *, type: str = "response", offset: Any = None
    ) -> pd.DataFrame:
        """A ``prediction`` and its ``std_error``, for each row of `data` or each cell of the table.

        `data` is a frame, a dict of columns, or the dicts of one row or several. A prediction is a
        probability for a logistic model, and otherwise a mean count. With ``type="link"`` it is the
        log odds, or the logarithm. `offset` is added to those in place of each cell's own, so
        ``offset=0`` gives rates.
        """
        import pandas as pd

        if isinstance(data, Mapping | pd.Series):
            rows = max((len(x) for _, x in data.items() if np.ndim(x)), default=1)
            data = pd.DataFrame({k: list(x) if np.ndim(x) else [x] * rows for k, x in data.items()})
        elif isinstance(data, list):
            data = pd.DataFrame(data)
        return pd.DataFrame(self._predicted(data, type, offset))

    def _anova(self) -> dict[str, list[Any]]:
        return deviance.by_terms(self._coefficients.fit, self._options)

    def anova(self) -> pd.DataFrame:
        """Adds the terms in turn, and tests each by simulating its score statistic."""
        import pandas as pd

        return pd.DataFrame(self._anova()).set_index("term")

    def glance(self) -> dict[str, float]:
        """The deviances, their degrees of freedom, the log-likelihood, AIC and BIC."""
        return deviance.overview(self._coefficients.fit, self._coefficients.regression)

    def to_dict(self) -> dict[str, Any]:
        """The coefficients, `anova` and `glance` as plain values. What is not finite is None."""
        coefficients = {name: plain(x) for name, x in self.to_frame().reset_index().items()}
        anova = {name: plain(x) for name, x in self._anova().items()}
        return {"coefficients": coefficients, "anova": anova} | self.glance()

    def summary(self) -> str:
        """The coefficients and the analysis of deviance, as text."""
        tables = []
        coefficients = self.to_frame().rename(columns={"low": "2.5%", "high": "97.5%"})
        coefficients["exp(estimate)"] = np.exp(coefficients["estimate"])
        for frame in coefficients, self.anova():
            bounds = frame.pop("pvalue_is_bound")
            pvalues = map(short_pvalue, frame["pvalue"], bounds)
            frame["pvalue"] = ["" if x == "nan" else x for x in pvalues]
            tables.append(
                frame.to_string(float_format="{:.4g}".format, na_rep="", index_names=False)
            )
        return "\n\n".join(tables)

    def __repr__(self) -> str:
        terms = ", ".join(itertools.islice(self.terms, 6)) + ", ..." * (len(self.terms) > 6)
        return f"<{self._coefficients.fit.model.title}: {terms}; see .to_frame()>"
