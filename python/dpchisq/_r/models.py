"""What R's methods ask of a model. Each call fits it again to its release, with the same seed."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from dpchisq._estimates import forest
from dpchisq._estimates.coefficients import Coefficients
from dpchisq._estimates.search import Run
from dpchisq._hypotheses.fit import Fit
from dpchisq._inference import deviance
from dpchisq._inference.fitted import FittedModel
from dpchisq._inference.options import Options
from dpchisq._inference.registry import TESTS
from dpchisq._r.replies import Plain, flatten


def _fit(test: str, data: Any, options: Plain) -> Fit:
    vouched = {"are_counts": True} if TESTS[test].takes.any_groups else {}
    fit = TESTS[test].prepare(data, **options, **vouched).fit()
    assert isinstance(fit, Fit)
    return fit


def _listed(columns: Plain) -> Plain:
    return {name: np.asarray(x).tolist() for name, x in columns.items()}


def _table(model: FittedModel, level: float | None = None, tests: bool = False) -> Plain:
    columns: Plain = {"term": model.terms, "estimate": model._estimates}
    columns |= model._tests() if tests else {}
    if level is None:
        return _listed(columns)
    own = model._coefficients.estimate._about(level) if model._terms.names else ""
    low, high = model._bounds(level)
    return _listed(columns | {"conf_low": low, "conf_high": high}) | {"about": own}


def _predict(model: FittedModel, kind: str, rows: Plain | None = None, offset: Any = None) -> Plain:
    """R wants its own order of cells, and their labels as text."""
    if rows is not None:
        return _listed(model._predicted(rows, kind, offset)) | {"outcomes": model._outcomes(kind)}
    labels, values, errors = model._predictions(kind)
    cells = {"prediction": flatten(values, labels), "std_error": flatten(errors, labels)}
    return cells | {"outcomes": model._outcomes(kind)}


def _compare(model: FittedModel, data: Any, each: list[Plain]) -> Plain:
    """`each` has the options of every model, of which each must contain the one before."""
    own: list[Plain] = [{k: x[k] for k in x.keys() & {"model", "offset", "scores"}} for x in each]
    fits = [_fit("loglinear", data, x) for x in own]
    pairs = (y | {"model": x["model"], "against": y["model"]} for x, y in itertools.pairwise(own))
    tests = [_fit("loglinear", data, x).model for x in pairs]
    return deviance.compared([x.model for x in fits], tests, fits[0].sample, model._options)


def _forest(fit: Fit, run: Run, level: float) -> Plain | None:
    found = (
        forest.of_model(Coefficients(fit, run), level)
        if fit.model.terms
        else forest.of_strata(fit, run, level)
    )
    if found is None:
        return None
    names, values, lows, highs, _ = map(list, zip(*found.effects, strict=True))
    columns = {"names": names, "estimate": values, "low": lows, "high": highs}
    return columns | {"measure": found.measure, "about": found.about}


def answer(wanted: str, test: str, data: Any, options: Plain, **more: Any) -> Any:
    fit, seed = _fit(test, data, options), options.get("rng", 0)
    run = Run.of(seed, options.get("workers"), options.get("n_resamples"))
    if wanted == "forest":
        return _forest(fit, run, **more)
    shared = {k: options[k] for k in ("method", "n_resamples", "precision") if k in options}
    model = FittedModel(Coefficients(fit, run), Options(**shared, rng=seed, workers=run.workers))
    calls: dict[str, Callable[..., Any]] = {
        "table": _table,
        "vcov": lambda x: x._covariance.ravel().tolist(),
        "variables": lambda _: [*fit.sample.axis_labels],
        "predict": _predict,
        "anova": FittedModel._anova,
        "compare": lambda x, each: _compare(x, data, each),
        "glance": FittedModel.glance,
    }
    return calls[wanted](model, **more)
