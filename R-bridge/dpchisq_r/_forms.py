"""Quadratic forms, for R. Numbers cross as bytes, which is far quicker than as lists."""

from __future__ import annotations

from typing import Any

import numpy as np

import dpchisq
from dpchisq._base.checks import Floats
from dpchisq_r._plain import Plain


def _numbers(raw: bytearray) -> Floats:
    return np.frombuffer(raw)


def _raw(values: Any) -> bytearray:
    return bytearray(np.asarray(values, dtype=float).tobytes())


def imhof(q: bytearray, terms: list[bytearray], **tolerances: Any) -> Plain:
    weights, df, nc = map(_numbers, terms)
    result = dpchisq.imhof(_numbers(q), weights, df, nc, **tolerances)
    return {"Qq": _raw(result.Qq), "abserr": _raw(result.abserr)}


def evaluate(x: bytearray, terms: list[bytearray], sigma: float, methods: list[str]) -> Plain:
    weights, df, nc = map(_numbers, terms)
    form = dpchisq.QuadraticForm(weights, df, nc, sigma)
    return {name: _raw(getattr(form, name)(_numbers(x))) for name in methods}
