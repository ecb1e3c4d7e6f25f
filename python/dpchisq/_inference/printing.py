"""What is printed and drawn of a test's findings."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dpchisq._base.labels import positions, printable
from dpchisq._estimates.rates import group_rates
from dpchisq._hypotheses.fit import Fit
from dpchisq._inference.findings import Findings
from dpchisq._presentation import plots, text
from dpchisq._presentation.canvas import finished
from dpchisq._presentation.summary import Cells

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _data(found: Findings) -> str:
    if found._evidence.batched:
        return found._table_text
    return f"{found._table_text}, n = {text.sizes_text(found._evidence.n[0])}"


def _pvalue(found: Findings) -> str:
    if found.pvalue_is_bound:
        return f"p-value <= {found.pvalue:.4g}"
    if found.method == "bound" and found.pvalue > (level := getattr(found.release, "alpha", 1)):
        return f"p-value > {level:g}"  # The bound is loose there, and often 1.
    if found.precision:
        return f"p-value = {found.pvalue:.2g} +/- {found.pvalue_stderr:.1g}"
    return f"p-value = {found.pvalue:.4g}" if found.pvalue > 0 else "p-value < 1e-300"


def _decision(found: Findings) -> str:
    if found.inconclusive:
        simulated = isinstance(found.null_distribution, np.ndarray)
        where = "a simulated table" if simulated else "the table"
        return f"inconclusive: {where} has a cell under 5, so the rule of five fails to reject"
    verdict, critical = "reject" if found.reject else "do not reject", found.critical_value
    return f"{verdict} the null hypothesis at alpha = {found.alpha:g}" + (
        "" if critical is None else f" (critical value {critical:.5g})"
    )


def _against(found: Findings) -> str:
    if found._fit and (greater := found._fit.model.greater):
        return "the opposite of " * (found.alternative == "less") + greater
    more = "rarer" if found.alternative == "less" else "commoner"
    fit = found._fit
    if fit and (fit.model.is_fixed or fit.model.terms or fit.sample.shape != (2, 2)):
        return f"the first category being {more} than the null hypothesis says"
    bare = ["the first row", "the second"], ["the first category"]
    labels = fit.sample.labels if fit else found.labels
    rows, columns = ([*map(printable, x)] for x in (labels.values() if labels else bare))
    if columns[:2] == ["0", "1"]:  # Perhaps mere positions.
        columns = ["the first category, 0,"]
    return f"{columns[0]} being {more} in {rows[0]} than in {rows[1]}"


def method_text(found: Findings) -> str:
    if found.precision:
        return f"adaptive Monte Carlo, to a precision of {found.precision:g}"
    if found.method == "bound":
        level = getattr(found.release, "alpha", 1)
        loose = f"; above {level:g} that is a loose bound" * bool(np.any(found.pvalue > level))
        return "the largest p-value over all margins" + loose
    if not found.n_resamples:
        return "asymptotic"
    said = f"Monte Carlo, {found.n_resamples} replicates"
    if resolved := found._verdict.resolved:
        said += f", and more for the {resolved:,} most extreme"
    if found._doubts is not None and np.any(found.pvalue_is_bound):
        said += '; for smaller p-values, use the method "adaptive"'
    return said


def _batch_facts(found: Findings) -> list[tuple[str, str]]:
    holm, bh = (np.sum(x <= found.alpha) for x in found._adjusted.values())
    facts = [
        ("data", f"{len(found.pvalue):,} tables: {_data(found)}"),
        ("decision", f"{found.reject.sum():,} rejected at alpha = {found.alpha:g}"),
        ("adjusted", f"{holm:,} by Holm's rule, {bh:,} by Benjamini and Hochberg's"),
    ]
    if doubted := found.in_doubt.sum():
        facts.append(("", f"p-values in doubt: {doubted:,}"))
    if inconclusive := found.inconclusive.sum():
        facts.append(("", f"{inconclusive:,} inconclusive by the rule of five"))
    return facts


def _table_facts(found: Findings) -> list[tuple[str, str]]:
    df = f"df = {found.df}, " if found.df else ""
    facts = [
        ("data", _data(found)),
        ("result", f"statistic = {found.statistic:.5g}, {df}{_pvalue(found)}"),
        ("decision", _decision(found)),
    ]
    if found._fit and found._fit.model.terms:
        facts.insert(1, ("null", "the model is right; a small p-value means that it lacks a term"))
        facts = facts if found._fit.model.df else facts[:1]
    if found.alternative != "two-sided":
        facts.insert(1, ("against", _against(found)))
    if strata := found.strata:
        largest = sorted(strata.items(), key=lambda part: -part[1])[: text.MOST_ROWS]
        facts.append(("strata", ", ".join(f"{printable(k)}: {part:.2f}" for k, part in largest)))
    lines = [line for x in found.estimates.values() for line in x._lines(found._level)]
    return facts + [("" if k else "effect", line) for k, line in enumerate(lines)]


def _cells(found: Findings, fit: Fit) -> Cells:
    noise_sd = np.sqrt(fit.sample.as_given(fit.sample.cell_variance[None])[0]) * fit.sample.unit
    return Cells(
        found.labels or positions(found.expected.shape),
        found.observed,
        found.expected,
        found.residuals,
        None if found.release is None else noise_sd,
        found.cell_pvalues <= found.alpha if found._small and not found.inconclusive else None,
        bool(fit.sample.classes and fit.sample.classes.weighting.classes),
    )


def page(found: Findings) -> text.Page:
    fit = found._evidence
    if fit.batched:
        facts, table = _batch_facts(found), text.batch_rows(fit.names, found._columns())
    else:
        facts = _table_facts(found)
        table = (
            text.cell_rows(_cells(found, fit), found.alpha) if isinstance(fit, Fit) else ([], "")
        )
    if found.weighting:
        facts.insert(1, ("design", found.weighting))
    if scores := found._scores_text:
        facts.insert(1, ("scores", scores))
    facts = [(name * (k == 0), x) for name, said in facts for k, x in enumerate(said.split("\n"))]
    facts += [("method", method_text(found)), ("privacy", found.privacy)]
    return text.Page(found.title, facts + [("warning", x) for x in found._warnings], *table)


def picture(found: Findings, figure: Figure | None) -> Figure:
    if found._evidence.batched:
        figure = plots.plot_quantiles(found._columns(), found.alpha, figure)
    elif forest := found._forest:
        assert found._fit
        tested = [] if found._fit.model.terms else [f"{found.title}: {_pvalue(found)}"]
        title = "\n".join([*tested, f"{forest.measure.capitalize()} {forest.about}"])
        return plots.plot_forest(forest.effects, figure, title, forest.measure, 1, found.privacy)
    else:
        title = "inconclusive by the rule of five" if found.inconclusive else _pvalue(found)
        critical = None if found.inconclusive else found.critical_value
        null = plots.Null(found.null_distribution, found.statistic, critical, found.alpha, title)
        if fit := found._fit:
            rates = group_rates(fit.sample, found._seed, found._level)
            figure = plots.plot_table(null, _cells(found, fit), *rates, figure)
        else:
            figure = plots.plot_null(null, figure)
    return finished(
        figure,
        [found.title, "; ".join(filter(None, [_data(found), found.weighting]))],
        found.privacy,
    )
