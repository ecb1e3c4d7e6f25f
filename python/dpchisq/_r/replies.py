"""Releases and results as plain values, in R's order."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dpchisq import ChiSquaredResult, Estimate, PowerGrid, Release, StatisticRelease, SurveyResult
from dpchisq._base.labels import Labels, axis_names
from dpchisq._hypotheses.empty import degrees_of_freedom
from dpchisq._hypotheses.sample import one_release
from dpchisq._inference import printing
from dpchisq._inference.registry import TESTS
from dpchisq._jobs.request import is_released
from dpchisq._presentation.text import Page, as_notes, as_text
from dpchisq._release import storage
from dpchisq._release.files import file_body
from dpchisq._release.release import drawn_together
from dpchisq._surveys.result import SURVEY_TITLE, table_name

Plain: TypeAlias = dict[str, Any]


def flatten(values: NDArray[Any], labels: Labels | None) -> dict[str, Any]:
    """Values by column. Axes with the default names have none in R."""
    named = labels and list(labels) != axis_names(values.ndim)
    return {
        "values": values.ravel(order="F").astype(float).tolist(),
        "shape": list(values.shape),
        "axes": list(labels) if labels and named else None,
        "categories": labels and [list(map(str, axis)) for axis in labels.values()],
    }


def _described(release: Release | StatisticRelease) -> Plain:
    """A release crosses as the text of its file, so R never alters one."""
    about = {
        "batched": release.batched,
        "n": np.asarray(release.n, dtype=float).tolist(),
        "text": storage.as_text(file_body(release)),
    }
    if isinstance(release, StatisticRelease):
        test = next(k for k, x in TESTS.items() if x.takes.alone == release._robust.kind)
        statistic = np.ravel(release.statistic).tolist()
        return about | {"test": test, "statistic": statistic, "privacy": release.privacy}
    counts, labels = release.counts, release.labels
    if release.batched:  # R stacks tables along the last dimension.
        names = release.batch_labels or Labels([("table", range(1, len(counts) + 1))])
        counts = np.moveaxis(counts, 0, -1)
        labels = labels and Labels([*labels.items(), *names.items()])
    if release._weighting:
        about["design"] = str(release._weighting)
        if release._weighting.classes and not release.batched:
            about["weighted"] = flatten(release.weighted_counts, release._variables)
    if release._fixed:
        axes = list(release.labels or map(str, range(1, len(release.shape) + 1)))
        about["fixed"] = [":".join(axes[k] for k in x) for x in release._fixed.axes]
    return about | {"counts": flatten(counts, labels), "privacy": one_release(release).privacy}


def _survey_fields(result: SurveyResult) -> Plain:
    columns = result._table()
    columns.pop("design", None)
    columns |= {x: list(map(str, columns[x])) for x in {"question", "against"} & {*columns}}
    return {
        "privacy": result.privacy,
        "design": result.weighting,
        "correction": result.correction,
        "above": as_text(Page(SURVEY_TITLE, result._facts(), [], "")),
        "below": as_notes(result._notes()),
        "columns": columns,
        "releases": {str(table_name(key)): _described(x) for key, x in result.releases.items()},
        "text": storage.as_text(result.to_dict()),
    }


def grid_fields(grid: PowerGrid) -> Plain:
    """P-values cross as bytes."""
    columns = grid._columns() | {"n": [float(x._people) for x in grid.rows]}
    kept = {
        name: [bytearray(b"" if (x := getattr(row, name)) is None else x) for row in grid.rows]
        for name in ("pvalues", "null_pvalues")
    }
    columns |= {"sizes": grid._sizes, "curve": grid._curves}
    columns["privacy"] = [x._privacy for x in grid.rows]
    return {"columns": columns, "needed": grid._needed(0.8)} | kept


def to_r(value: Any) -> Any:
    if isinstance(value, Release | StatisticRelease):
        return _described(value)
    if isinstance(value, dict) and is_released(value):
        about = {"groups": list(value), "together": drawn_together(value.values())}
        return about | {"releases": list(map(to_r, value.values()))}
    return _survey_fields(value) if isinstance(value, SurveyResult) else value


def result_fields(result: ChiSquaredResult) -> Plain:
    return batch_fields(result) if np.ndim(result.pvalue) else htest_fields(result)


def effect_fields(estimate: Estimate, level: float) -> Plain:
    names, values, lows, highs, _ = map(list, zip(*estimate.effects(level), strict=True))
    fields = {"names": names, "estimate": values, "low": lows, "high": highs, "level": level}
    words = "; ".join(filter(None, [estimate._about(level), estimate.weighting]))
    about = {"about": words, "measure": estimate.name, "privacy": estimate.privacy}
    return fields | about | {"none": estimate._no_effect}


def batch_fields(result: ChiSquaredResult) -> Plain:
    releases = result.release if isinstance(result.release, tuple) else [result.release]
    named = any(x and x.batch_labels for x in releases)
    ((heading, names),) = result._evidence.names.items()
    columns = {heading: [str(name if named else int(name) + 1) for name in names]}
    columns |= {name: values.tolist() for name, values in result._columns().items()}
    columns.pop("design", None)
    method = result.title + f". Scores of {result._scores_text}" * bool(result.scores)
    method += f". Design: {result.weighting}" * bool(result.weighting)
    return {"columns": columns, "method": method, "privacy": result.privacy}


def _cell_tables(result: ChiSquaredResult) -> dict[str, NDArray[Any]]:
    """As in ``chisq.test``, `stdres` are standardised."""
    if result._fit is None:
        return {}
    sample = result._fit.sample
    tables = {"observed": result.observed, "expected": result.expected}
    if not result.weighting:  # Pearson's residuals take an expected count for its variance.
        variance = result.expected + sample.as_given(sample.cell_variance[None])[0]
        tables["residuals"] = (result.observed - result.expected) / np.sqrt(variance + 1e-300)
    tables["stdres"] = result.residuals
    return tables | ({"cell.p.values": result.cell_pvalues} if result._small else {})


def htest_fields(result: ChiSquaredResult) -> dict[str, Any]:
    """An ``htest`` without its attributes."""
    if np.ndim(result.statistic):
        raise ValueError("an htest holds one test, and this result is a batch")
    tables, fit = _cell_tables(result), result._fit
    # As in R's own tests of these models, whose limit law has so many degrees of freedom.
    df = result.df
    if df is None and fit and not fit.model.is_plain:
        df = int(degrees_of_freedom(fit.model, fit.sample)[0])
    method = result.title
    if result.n_resamples:
        method += f" with simulated p-value (based on {result.n_resamples} replicates"
        further = ', and method = "adaptive" goes further' * (result._doubts is not None)
        method += f"; the p-value is an upper bound{further})" if result.pvalue_is_bound else ")"
    if result.precision:
        bound = "; it is an upper bound" * result.pvalue_is_bound
        method += f" with adaptively simulated p-value (precision {result.precision:g}{bound})"
    if result.method == "bound":
        method += f" with {printing.method_text(result)}"
    if result.inconclusive:
        method += ", inconclusive by the rule of five"
    how = method.removeprefix(result.title).removeprefix(" with")
    first = next((x for name, x in result.estimates.items() if name != "coefficients"), None)
    if about := first._about(result._level) if first else "":
        method += f". Estimate: {about}"
    method += f". Design: {result.weighting}" * bool(result.weighting)
    warnings = "".join(f". Warning: {doubt}" for doubt in result._warnings)
    return {
        "statistic": result.statistic,
        "title": result.title,
        "details": {
            "design": result.weighting,
            "scores": result._scores_text,
            "p-value": how.removeprefix(",").strip(),
            "estimate": about,
            "warning": ". ".join(result._warnings),
        },
        "parameter": df and float(df),
        "values": {
            "p.value": result.pvalue,
            "p.value.stderr": result.pvalue_stderr,
            "method": f"{method}. Privacy: {result.privacy}{warnings}",
            "alternative": result.alternative.replace("-", "."),
            "data.name": result._table_text,
            "privacy": result.privacy,
            "critical.value": result.critical_value,
            "reject": result.reject,
            "in.doubt": result.in_doubt,
            "inconclusive": result.inconclusive,
        },
        "effect": first and effect_fields(first, result._level),
        "strata": result.strata and {str(name): part for name, part in result.strata.items()},
        "tables": {name: flatten(table, result.labels) for name, table in tables.items()},
    }
