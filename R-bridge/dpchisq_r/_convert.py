"""Results to R, and tables from it."""

from __future__ import annotations

from typing import Any

import numpy as np

from dpchisq import ChiSquaredResult, LabelledCounts
from dpchisq._base import checks
from dpchisq._base.labels import positions
from dpchisq_r._embedded import function, robjects, to_r
from dpchisq_r._plain import htest_fields, unflatten

_HTEST = """function(x) {
  table <- function(t) {
    labels <- if (length(t$categories)) setNames(lapply(t$categories, unlist), unlist(t$axes))
    if (length(t$shape) == 1) setNames(t$values, labels[[1]])
    else array(t$values, unlist(t$shape), labels)
  }
  named <- list(statistic = c("X-squared" = x$statistic), parameter = c(df = x$parameter))
  structure(c(named, x$values, lapply(x$tables, table)), class = "htest")
}"""
_PARTS = """function(x) {
  if (is.data.frame(x)) x <- as.matrix(x)
  if (inherits(x, "ftable")) x <- as.table(x)
  if (!is.numeric(x)) return(NULL)
  x <- as.array(x)
  text <- function(v) enc2utf8(ifelse(is.na(v), "NA", as.character(v)))
  list(as.double(x), dim(x), as.character(names(dimnames(x))), lapply(dimnames(x), function(v)
    if (length(v)) text(v) else character()))
}"""


def to_htest(result: ChiSquaredResult) -> Any:
    """A test's result as an R ``htest``, with the components that ``chisq.test`` gives."""
    if not isinstance(result, ChiSquaredResult):
        raise TypeError(f"result must be the result of a test, not {type(result).__name__}")
    fields = htest_fields(result)
    for table in fields["tables"].values():
        table["values"] = np.array(table["values"])
    return function(_HTEST)(to_r(fields))


def from_table(table: Any) -> LabelledCounts:
    """An R ``table``, ``xtabs``, matrix or vector of true counts, ready for `dpchisq.privatize`."""
    r = robjects()
    parts = function(_PARTS)(table) if isinstance(table, r.rinterface.Sexp) else r.NULL
    if parts is r.NULL:
        raise TypeError(f"table must be an R table of counts, not {type(table).__name__}")
    values, shape, axes, categories = map(list, parts)
    array, labels = unflatten(
        {"values": values, "shape": shape, "axes": axes, "categories": list(map(list, categories))}
    )
    counts = checks.true_counts("table", array)[0].astype(np.int64, order="C")
    return LabelledCounts(checks.read_only(counts), labels or positions(counts.shape))
