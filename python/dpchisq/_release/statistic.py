"""A noisy statistic that was released in place of a table."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpchisq._base import checks
from dpchisq._base.checks import Floats, Ints
from dpchisq._base.counts import CAVEATS
from dpchisq._base.labels import Labels, as_labels, describe_table
from dpchisq._base.messages import named
from dpchisq._noise.fourfold import Fourfold
from dpchisq._noise.noise import Noise, checked_scale
from dpchisq._noise.robust import ROBUST, Robust
from dpchisq._release import storage
from dpchisq._release.choice import check_noise, noise_from_dict
from dpchisq._release.guarantee import batch_words, public_words
from dpchisq._release.storage import FilePath

TITLES = {"fit": "goodness of fit", "independence": "independence", "homogeneity": "homogeneity"}


def check_statistic_noise(noise: object) -> Noise:
    law = check_noise(noise)
    if law.kind not in ("laplace", "discrete_laplace") or np.ndim(law.scale) or law.is_summed:
        raise ValueError(
            f"a statistic released alone takes Laplace noise of one scale, not {law!r}; use "
            f"{named('Laplace', 'Laplace(epsilon)')}"
        )
    if law.neighbors != "replace":
        raise ValueError(
            "a statistic released alone needs a public total, so it cannot have add-remove "
            "neighbors; release the table"
        )
    return law


def scale_in_steps(robust: Robust | Fourfold, sizes: Ints, noise: Noise) -> float:
    """A table has the sensitivity 2, so noise of this scale gives the guarantee of `noise`."""
    return float(checked_scale(math.nextafter(noise.scale * robust.steps(sizes) / 2, math.inf)))


@dataclass(frozen=True, eq=False, repr=False)
class StatisticRelease:
    """One noisy statistic, as `privatize_statistic` gives it. It holds no counts.

    It is safe to publish. The test that it was made for reads it, at no further cost.

    Attributes
    ----------
    statistic : float or ndarray
        With its noise. For a batch, one for each table.
    test : {"goodness of fit", "independence", "homogeneity"}
    n : int or ndarray
        The public number of people; for homogeneity, of each group.
    shape, labels, batched, batch_labels
        Of the table that was not released.
    p0 : ndarray or None
        The null probabilities, for goodness of fit.
    alpha : float
        The test's default level. A 2 x 2 table's statistic was made for it.
    alternative : {"two-sided", "less", "greater"}
    noise : noise law
        The guarantee that was paid for. The statistic's own noise is scaled to its sensitivity.
    privacy : str
        That guarantee, in words.

    Examples
    --------
    >>> noise = dpchisq.Laplace(epsilon=0.1)
    >>> release = dpchisq.privatize_statistic(dpchisq.goodness_of_fit, [700, 300], noise)
    >>> release.test, release.n, release.shape
    ('goodness of fit', 1000, (2,))
    """

    _steps: Ints  # The noisy statistic of each table, on the grid.
    _sizes: Ints  # A row for each table, and a column for each group.
    _robust: Robust | Fourfold
    noise: Noise
    labels: Labels | None = None
    batched: bool = False
    batch_labels: Labels | None = None
    complete_rows_only: bool = False
    caveats: tuple[str, ...] = ()
    _alpha: float = 0.05

    @property
    def statistic(self) -> Any:
        values = self._steps * self._robust.unit
        return values if self.batched else values.item()

    @property
    def test(self) -> str:
        return TITLES[self._robust.kind]

    @property
    def n(self) -> Any:
        sizes = self._sizes if self._sizes.shape[1] > 1 else self._sizes[:, 0]
        own = sizes if self.batched else sizes[0]
        return own.copy() if own.ndim else int(own)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._robust.shape

    @property
    def p0(self) -> Any:
        return None if self._robust.p0 is None else self._robust.p0.copy()

    @property
    def alpha(self) -> float:
        return self._robust.alpha if isinstance(self._robust, Fourfold) else self._alpha

    @property
    def alternative(self) -> str:
        return self._robust.alternative if isinstance(self._robust, Fourfold) else "two-sided"

    def _without_noise(self, tables: Floats | Ints) -> Ints:
        """The statistics of tables of these sizes, on the grid."""
        if isinstance(self._robust, Fourfold):
            return self._robust.on_grid(tables, self._sizes, self._scale)
        return self._robust.on_grid(tables)

    @property
    def _scale(self) -> float:
        return scale_in_steps(self._robust, self._sizes, self.noise)

    @property
    def privacy(self) -> str:
        text = (
            f"{self.noise.guarantee}, for replacing one person's record; Laplace noise of scale "
            f"{self._scale * self._robust.unit:.4g} on the statistic alone"
        )
        laws, grouped = [self.noise], self._sizes.shape[1] > 1
        text += batch_words(laws, len(self._steps), [True]) if self.batched else ""
        return text + public_words(grouped, self.complete_rows_only, self.caveats)

    def refusal(self, wanted: str) -> TypeError:
        return TypeError(
            f"this release holds only the statistic of {self.test}, and no counts, so it cannot "
            f"give {wanted}. That needs a new release, which spends more privacy"
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StatisticRelease) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        tables = f"{len(self._steps):,} tables: " * self.batched
        table = describe_table(self.shape, self.labels)
        return f"<the noisy statistic of {self.test}; {tables}{table}; {self.noise.guarantee}>"

    def to_dict(self) -> dict[str, Any]:
        """The release as plain values, in the layout of a saved file."""
        robust = self._robust
        statistic: dict[str, Any] = {"test": robust.kind, "steps": self._steps.tolist()}
        if isinstance(robust, Fourfold):
            statistic |= {"alpha": robust.alpha, "alternative": robust.alternative}
        else:
            statistic["tuning"] = robust.tuning
            statistic |= {} if self.alpha == 0.05 else {"alpha": self.alpha}
        statistic |= {
            "shape": list(self.shape),
            "p0": None if self.p0 is None else self.p0.tolist(),
        }
        return {
            "statistic": statistic,
            "n": self._sizes.tolist(),
            "noise": self.noise.to_dict(),
            "labels": self.labels and self.labels.listed(),
            "batched": self.batched,
            "batch_labels": self.batch_labels and self.batch_labels.listed(),
            "complete_rows_only": self.complete_rows_only,
            "caveats": list(self.caveats),
        }

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the release as JSON, as `Release.save` does."""
        storage.write(path, self.to_dict(), overwrite=overwrite)

    @classmethod
    def load(cls, path: FilePath) -> StatisticRelease:
        """Read a file written by `save`."""
        saved = storage.read(path)
        if "statistic" not in saved:
            raise ValueError(f"{path} holds counts, and no statistic; use Release.load")
        with storage.damage_named(path):
            return statistic_from_dict(saved)


def statistic_from_dict(saved: dict[str, Any]) -> StatisticRelease:
    own, batched = saved["statistic"], checks.flag("batched", saved["batched"])
    kind = checks.choice("test", own["test"], tuple(ROBUST))
    shape = tuple(checks.whole("shape", length, 1) for length in own["shape"])
    checks.table_shape("shape", shape)
    p0 = None
    if kind == "fit":
        checks.divisible("p0", checks.probabilities("p0", own["p0"]))
        p0 = checks.floats("p0", own["p0"]).reshape(shape)
    else:
        checks.two_way("shape", shape)
    steps, sizes = checks.finite("steps", own["steps"]), checks.totals("n", saved["n"])
    checks.refuse("steps", steps, (steps % 1 > 0) | (abs(steps) > 2**62), "it must be whole")
    tables = len(steps) if batched else 1
    if (steps.shape, sizes.shape) != (
        (tables,),
        (tables, shape[0] if kind == "homogeneity" else 1),
    ):
        raise ValueError("it needs a statistic and its sizes for each table")
    robust: Robust | Fourfold
    if "tuning" not in own and p0 is None and shape == Fourfold.shape:
        robust = Fourfold(kind, own["alpha"], own["alternative"])
    elif 1e-12 < (tuning := checks.positive("tuning", own["tuning"])) < 1e12:
        robust = ROBUST[kind](shape, tuning, p0)
    else:
        raise ValueError(f"its tuning is {tuning:g}")

    def labels(name: str, of: tuple[int, ...]) -> Labels | None:
        return as_labels(saved[name] and Labels.from_listed(saved[name]), of)

    return StatisticRelease(
        np.array(own["steps"], np.int64), sizes.astype(np.int64), robust,
        check_statistic_noise(noise_from_dict(saved["noise"], ())), labels("labels", shape),
        batched,
        labels("batch_labels", (tables,)), bool(saved["complete_rows_only"]),
        tuple(checks.choice("a caveat", x, [*CAVEATS]) for x in saved["caveats"]),
        checks.fraction("alpha", own.get("alpha", 0.05)),
    )  # fmt: skip
