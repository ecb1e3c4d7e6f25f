"""What every estimate returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dpchisq._base import checks
from dpchisq._base.labels import printable
from dpchisq._estimates.intervals import Intervals, Tested
from dpchisq._hypotheses.sample import Sample, group_releases, one_release
from dpchisq._presentation import plots, text
from dpchisq._presentation.summary import Effect, plain
from dpchisq._release.release import Release

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

UNBOUNDED = "every value is consistent with the counts"
_UNNAMED = ("row", "column", "category")
_PENALISED = "where an interval has an infinite end, the size of the estimate is set by a penalty"


class ConfidenceInterval(NamedTuple):
    low: Any
    high: Any


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """An effect size. For a batched release the values are arrays over its tables.

    Attributes
    ----------
    name : str
    estimate : float or ndarray
        NaN where the data do not define it. The interval is then the whole range, less any side
        that the test of no effect rules out.
    privacy : str
        The guarantee of the release, in words. Estimating costs no more.
    comparison : str
        For an effect of two rows, the event and the rows that are compared.
    weighting : str
        With survey weights or a design effect, what was assumed.

    Examples
    --------
    >>> release = dpchisq.Release([[60, 40], [35, 65]], n=200, noise=dpchisq.Laplace(1))
    >>> effect = dpchisq.risk_difference(release, rng=0)
    >>> print(round(effect.estimate, 2), *(round(x, 1) for x in effect.confidence_interval()))
    0.25 0.1 0.4
    """

    name: str
    estimate: Any
    privacy: str
    _intervals: Intervals
    _names: list[str]  # Of each value.
    _no_effect: float | None
    comparison: str = ""
    weighting: str = ""
    _said: str = ""  # What is known of it without simulating.
    _found: dict[float, ConfidenceInterval] = field(default_factory=dict)
    _tests: Callable[[], dict[str, Any]] = dict  # Further columns of its frame.

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """The values that a simulated test does not reject. A ratio's may reach infinity.

        The estimate of a one-sided test has one bound, and reaches the end of its range.
        """
        level = checks.fraction("confidence_level", confidence_level)
        if level not in self._found:
            ends = (x.reshape(np.shape(self.estimate)) for x in self._intervals.at(level))
            self._found[level] = ConfidenceInterval(*map(_as_value, ends))
        return self._found[level]

    @property
    def remark(self) -> str:
        """Why the estimate is undefined, what it leaves out, or why its 95% interval is everything.

        It is empty if there is nothing to say.
        """
        return self._remark(0.95)

    def _remark(self, level: float) -> str:
        intervals, (low, high) = self._intervals, self.confidence_interval(level)
        least, most = intervals.whole
        whole = int(np.sum((low <= least) & (high >= most) & ~np.isnan(self.estimate)))
        sided = "one-sided, as the test is" * bool(intervals.direction)
        open_ = f"{UNBOUNDED}{' on that side' * bool(sided)} at this level" * bool(whole)
        if open_ and np.size(self.estimate) > 1:
            open_ = f"for {whole:,} of these, {open_}"
        if intervals.penalised and np.any(
            (np.isinf(low) | np.isinf(high)) & ~np.isnan(self.estimate)
        ):
            open_ = _PENALISED if not sided else open_
        said = self._said
        cut = (low > least) | (high < most)
        if np.any(cut & np.isnan(self.estimate)):
            said = said.replace(UNBOUNDED, "the counts set no limit on its size")
            said += "; the interval leaves out no effect only because the test rejects"
        return "; ".join(filter(None, (said, sided, open_)))

    def _agreeing_with(self, test: Tested) -> Estimate:
        """The same, as it is reported with a test of its value of no effect."""
        return replace(self, _intervals=replace(self._intervals, test=test), _found={})

    def to_dict(self, confidence_level: float = 0.95) -> dict[str, Any]:
        """The estimate and its interval as plain values. What is not finite becomes None."""
        words = {"comparison": self.comparison, "remark": self._remark(confidence_level)}
        words["weighting"] = self.weighting
        return {
            "estimate": plain(self.estimate),
            "confidence_interval": [
                plain(end) for end in self.confidence_interval(confidence_level)
            ],
            "confidence_level": confidence_level,
        } | {name: said for name, said in words.items() if said}

    def effects(self, confidence_level: float = 0.95) -> list[Effect]:
        """A row for each value, as it is printed and drawn."""
        columns = (
            np.ravel(x).tolist()
            for x in (self.estimate, *self.confidence_interval(confidence_level))
        )
        rows = zip(self._names, *columns, strict=True)
        return [Effect(name, value, low, high, confidence_level) for name, value, low, high in rows]

    def to_frame(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """A row for each value, with its interval from ``low`` to ``high``.

        A model's coefficients also have a ``std_error`` and a simulated ``pvalue``.
        """
        import pandas as pd

        low, high = self.confidence_interval(confidence_level)
        columns = {"estimate": self.estimate, **self._tests(), "low": low, "high": high}
        flat = {name: np.ravel(x) for name, x in columns.items()}
        return pd.DataFrame(flat, pd.Index(self._names, name="term"))

    def plot(self, figure: Figure | None = None, *, confidence_level: float = 0.95) -> Figure:
        """Draw a forest plot. Needs the ``plot`` extra."""
        effects = self.effects(confidence_level)
        about = "; ".join(filter(None, [self._about(confidence_level), self.weighting]))
        title = f"{self.name} ({about})" if about else self.name
        title = title[0].upper() + title[1:]
        return plots.plot_forest(effects, figure, title, self.name, self._no_effect, self.privacy)

    def _about(self, level: float) -> str:
        return "; ".join(filter(None, (self.comparison, self._remark(level))))

    def _lines(self, confidence_level: float = 0.95) -> list[str]:
        lines = [text.effect_text(effect) for effect in self.effects(confidence_level)]
        if about := self._about(confidence_level):
            lines[-1] += f" ({about})" if len(lines) == 1 else f"\n({about})"
        return lines

    def __repr__(self) -> str:
        if len(self._names) > 50:
            return f"<{self.name}: {len(self._names):,} estimates>"
        notes = [("design", self.weighting)] * bool(self.weighting) + [("privacy", self.privacy)]
        return "\n".join([*self._lines(), *text.as_notes(notes)])


def _as_value(array: Any) -> Any:
    return checks.read_only(array) if np.ndim(array) else float(array)


def table_or_groups(data: object) -> Sample:
    sample = one_release(data, "data") if isinstance(data, Release) else group_releases(data)
    checks.two_way("data", sample.shape)
    return sample


def axis_names(sample: Sample, axis: int) -> tuple[str, list[str]]:
    """Of an axis and of its categories, as they are printed."""
    name, categories = list(sample.axis_labels.items())[axis]
    return printable(name), [printable(x if sample.labels else f"{name} {x}") for x in categories]


def compared(sample: Sample, rows: int, columns: int, first: int | None, base: int) -> str:
    """The event and the rows of a comparison. Without a `first`, each row is compared."""
    (by, groups), (of, events) = axis_names(sample, rows), axis_names(sample, columns)
    by, of = (f"{x} = " * bool(sample.labels and x not in _UNNAMED) for x in (by, of))
    among = "each" if first is None else f"{by}{groups[first]}"
    return f"of {of}{events[0]}, in {among} against {groups[base]}"


def estimate_of(
    name: str,
    sample: Sample,
    names: Sequence[str] | None,
    intervals: Intervals,
    *,
    comparison: str = "",
    remark: str = "",
    shape: tuple[int, ...] | None = None,
) -> Estimate:
    """Each table has a value for each of the `names`, in this `shape`, or one value alone."""
    values = np.where(intervals.undefined, np.nan, intervals.centres)
    values = abs(values) if intervals.folded else values
    values = values.reshape(len(values), *(shape or (-1,) * (names is not None)))
    shown = list(names or [name])
    if sample.batched:
        shown = [
            f"table {i}" + f": {x}" * (names is not None) for i in range(len(values)) for x in shown
        ]
    estimate = _as_value(values if sample.batched else values[0])
    return Estimate(
        name, estimate, sample.privacy, intervals, shown, intervals.null, comparison,
        sample.weighting, remark,
    )  # fmt: skip
