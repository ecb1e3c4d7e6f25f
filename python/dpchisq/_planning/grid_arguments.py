"""The entries and the settings of a simulation study, each with its name."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from dpchisq._base import checks
from dpchisq._base.counts import LabelledCounts
from dpchisq._base.labels import for_cells, split_labels
from dpchisq._base.messages import argument
from dpchisq._inference.registry import entry_of
from dpchisq._inference.statistic_only import bound_keywords
from dpchisq._noise.laws import Laplace
from dpchisq._noise.noise import Noise
from dpchisq._planning.method import Method, as_test
from dpchisq._planning.study import (
    RELEASES,
    beside_a_table,
    has_groups,
    keywords_of,
)

_BEYOND = 50  # For p-values, the replicates beyond the least alpha. They cost under 0.005 of power.
_SIMULATION = "n_resamples", "method", "precision", "statistic"  # Which a `Method` does without.


def _is_law(x: Any) -> bool:
    return x is None or isinstance(x, Noise) or (isinstance(x, type) and issubclass(x, Noise))


def _test_name(test: Any) -> str:
    if isinstance(test, tuple):
        more = ("no noise" if x is None else getattr(x, "__name__", x) for x in test[1:])
        return ", ".join([_test_name(test[0]), *map(str, more)])
    if isinstance(test, functools.partial):
        given = (f"{k}={getattr(x, '__name__', x)}" for k, x in test.keywords.items())
        return f"{_test_name(test.func)}({', '.join(given)})"
    return test.name if isinstance(test, Method) else str(getattr(test, "__name__", test))


def size_name(n: Any) -> Any:
    sizes = checks.totals("n", n)
    return tuple(map(int, sizes.ravel())) if sizes.ndim else int(sizes)


def _effect_name(p: Any) -> str:
    values = checks.finite("p", split_labels(p)[0])
    if values.ndim == 0:
        raise ValueError("p must list tables of probabilities; for one effect, write [p]")
    return " ".join(np.array2string(values, precision=4, separator=", ", threshold=12).split())


def law_name(law: Any) -> str:
    return "none" if law is None else repr(law)


def named(what: str, entries: Any, name_of: Callable[[Any], Any]) -> dict[Any, Any]:
    if isinstance(entries, Mapping):
        found = dict(entries)
    elif isinstance(entries, list | tuple | range | np.ndarray):
        names = [name_of(entry) for entry in entries]
        if len(set(names)) < len(names):  # Such as two lambdas.
            names = [f"{k + 1}: {name}" for k, name in enumerate(names)]
        found = dict(zip(names, entries, strict=True))
    else:
        found = {name_of(entries): entries}
    if not found:
        raise ValueError(f"{argument(what)} is empty; list one or more")
    return found


def named_tests(tests: Any) -> dict[Any, Any]:
    one = (
        isinstance(tests, tuple) and len(tests) > 1 and (_is_law(tests[1]) or tests[1] in RELEASES)
    )
    return named("tests", [tests] if one else tests, _test_name)


def privacies(noise: Any, epsilon: Any) -> dict[Any, Any]:
    """The noise of each setting, for the entries that have none of their own."""
    if epsilon is None:
        return named("noise", noise, law_name)
    if noise is not None:
        raise ValueError(
            f"give {argument('noise')} or {argument('epsilon')}, not both; for another noise at "
            "each epsilon, write an entry as (test, ZeroSumLaplace)"
        )
    laws = [None if x == math.inf else Laplace(x) for x in named("epsilon", epsilon, str).values()]
    return {f"epsilon = {law.epsilon:g}" if law else "none": law for law in laws}


def nulls_of(null: Any, effects: dict[Any, Any]) -> dict[Any, Any]:
    """That of each effect."""
    each = isinstance(null, Mapping) and null.keys() == effects.keys()
    nulls = dict(null) if each else dict.fromkeys(effects, null)
    for name, own in nulls.items():
        if own is None:
            continue
        (values, labels), (effect, wanted) = split_labels(own), split_labels(effects[name])
        values = for_cells(argument("null"), checks.floats("null", values), labels, wanted)
        if values.shape != np.shape(effect) or has_groups(values) != has_groups(effect):
            raise ValueError(
                f"{argument('null')} must be like the effect {name}: of its shape, and with rows "
                "that each sum to 1 only if the effect's do. A dict with the names of "
                f"{argument('p')} gives each effect its own"
            )
        checks.probabilities("null", values, by_row=has_groups(values))
        nulls[name] = LabelledCounts(values, wanted) if wanted else values
    return nulls


def effects_of(p: Any) -> dict[Any, Any]:
    """Rows that sum to 1 only together are one table."""
    if isinstance(p, list) and len(p) > 1 and all(type(x) is list for x in p):
        with suppress(ValueError, TypeError):
            p = [p] if math.isclose(np.sum(p), 1) else p
    return named("p", p, _effect_name)


def epsilon_of(law: Any) -> float | None:
    each = {getattr(x, "epsilon", None) for x in (law if isinstance(law, list | tuple) else [law])}
    return each.pop() if len(each) == 1 else None


class Entry(NamedTuple):
    name: Any
    test: Any
    own: tuple[Any, ...]  # Its own noise, if it has one: a law, or a function of epsilon.
    kinds: list[str]

    @classmethod
    def of(cls, name: Any, given: Any, kinds: list[str]) -> Entry:
        test, *more = given if isinstance(given, tuple) else [given]
        test = as_test(test)
        own = tuple(x for x in more if not isinstance(x, str))
        if not callable(test) or len(own) > 1 or not all(_is_law(x) or callable(x) for x in own):
            raise TypeError(
                "an entry must be a test such as dpchisq.independence, a Method, or a test with "
                f"its noise, as in (dpchisq.independence, dpchisq.ZeroSumLaplace); not {given!r}"
            )
        chosen = [checks.choice("release", x, RELEASES) for x in more if isinstance(x, str)]
        return cls(name, test, own, ["table"] if isinstance(test, Method) else chosen or kinds)

    def law(self, usual: Any, kind: str) -> Any:
        law, epsilon = self.own[0] if self.own else usual, epsilon_of(usual)
        if self.own and callable(law):
            if epsilon is None and usual is not None:
                raise ValueError("its noise needs an epsilon")
            law = None if usual is None else law(epsilon)
        elif self.own and law is not None and epsilon not in (None, epsilon_of(law)):
            raise ValueError(f"its noise is {law!r}; give a class of noise to follow epsilon")
        return beside_a_table(law) if kind == "statistic" and len(self.kinds) > 1 else law

    def levels(self, alphas: list[float]) -> list[float]:
        """Unless the grid has levels of its own, an entry keeps the one that it has bound."""
        if isinstance(self.test, Method):  # Nothing replaces what its function has bound.
            own = bound_keywords(self.test.f).get("alpha")
            return alphas if own is None else [own]
        own = bound_keywords(self.test).get("alpha")
        if own is None and "alpha" in keywords_of(self.test):
            own = getattr(inspect.signature(self.test).parameters.get("alpha"), "default", None)
        return [own] if isinstance(own, float) and alphas == [0.05] else alphas

    def options(self, given: dict[str, Any], null: Any, alpha: float, least: float) -> Any:
        """`least` is the least alpha if p-values are wanted, and otherwise 0."""
        test, entry, own = self.test, entry_of(self.test), dict(given)
        if isinstance(test, Method):
            own = {k: x for k, x in own.items() if k not in _SIMULATION or k in test._keywords}
            fits = null is not None and np.ndim(split_labels(null)[0]) == 1
            return {"p0": null} | own | {"alpha": alpha} if fits else own | {"alpha": alpha}
        if entry is None:  # One that cannot take another level then fails, and leaves a gap.
            return (
                own
                if alpha == 0.05 and "alpha" not in keywords_of(test)
                else own | {"alpha": alpha}
            )
        usual = {"p0": null} if entry.takes.p0 else {}
        if least and entry.takes.replicates == "n_resamples" and entry.takes.has("n_resamples"):
            usual["n_resamples"] = max(math.ceil(_BEYOND / least), 1000) - 1
        usual = {k: x for k, x in usual.items() if k not in bound_keywords(test)}
        unused = {"p0", "rescale"} - {*filter(entry.takes.has, ("p0", "rescale"))}
        return usual | {k: x for k, x in own.items() if k not in unused} | {"alpha": alpha}
