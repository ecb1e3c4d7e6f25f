"""What commands print and write."""

from __future__ import annotations

import functools
import json
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from dpchisq._base.extras import import_extra
from dpchisq._base.labels import printable
from dpchisq._cli.options import Keeping, Printing
from dpchisq._presentation.export import as_csv
from dpchisq._privacy.budget import Budget
from dpchisq._release import storage


def say(kind: str, message: object) -> None:
    if isinstance(message, OSError) and message.filename:
        message = f"{message.filename}: {message.strerror}"
    print(f"{kind}: {printable(message) or 'out of memory'}", file=sys.stderr)


@functools.cache
def note(message: str) -> None:
    say("note", message)


def _figure() -> Any:
    return import_extra("matplotlib.figure", "plot", "--plot").Figure()


def _same_file(first: str, second: str) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


@dataclass(frozen=True)
class Output:
    printing: Printing
    save: str | None = None
    plot: str | None = None
    csv: str | None = None
    ledger: str | None = None
    part: str | None = None
    report: str | None = None
    percentages: str | None = None

    @classmethod
    def of(cls, options: Keeping) -> Output:
        plot, csv = (getattr(options, name, None) for name in ("plot", "csv"))
        if options.part is not None and options.budget is None:
            raise ValueError("--part names some of a ledger's people; give --budget too")
        return cls(options, options.save, plot, csv, options.budget, options.part)

    def payer(self) -> Budget | None:
        budget = Budget.load(self.ledger) if self.ledger else None
        return budget.part(self.part) if budget and self.part is not None else budget

    def check(self, inputs: Sequence[str | None] = ()) -> None:
        """Fail now, before any privacy is spent, if writing would fail later."""
        taken = [path for path in (*inputs, self.ledger) if path]
        for path in self.save, self.plot, self.csv, self.report, self.percentages:
            if path is None:
                continue
            if any(_same_file(path, other) for other in taken):
                raise ValueError(f"{path} is already this command's input or output; rename one")
            storage.check_target(path, overwrite=self.printing.overwrite)
            taken.append(path)
        if self.report is not None and not self.report.lower().endswith(".html"):
            raise ValueError(f"--report is {self.report}; end the name in .html")
        if self.plot is not None:
            _figure()
            if not self.plot.lower().endswith((".png", ".pdf", ".svg", ".jpg", ".jpeg")):
                raise ValueError(f"--plot is {self.plot}; end the name in .png, .pdf, .svg or .jpg")

    def warn_of_redrawing(self) -> None:
        if self.save is not None and os.path.exists(self.save):
            say(
                "warning",
                f"this replaces the release in {self.save} with new noise, so it spends the "
                f"privacy again. To test or plot a saved release for free, give {self.save} in "
                "place of the data, with --plot and --overwrite but without --save",
            )

    def saver(self) -> Callable[[dict[str, Any]], None] | None:
        return None if self.save is None else functools.partial(self._keep, self.save)

    def _keep(self, path: str, body: dict[str, Any]) -> None:
        try:
            storage.write(path, body, overwrite=self.printing.overwrite)
        except OSError as error:
            print(storage.as_text(body), end="")
            raise OSError(str(error) + ". The release is printed instead; keep that text") from None

    def show(self, result: Any, draw: Callable[[Any], Any], model: Any = None) -> None:
        if self.printing.as_json:
            more = {"model": model.to_dict()} if model else {}
            print(json.dumps(result.to_dict() | more, allow_nan=False), flush=True)
        else:
            print(result, *[model.summary()] if model else [], sep="\n", flush=True)
        if self.csv is not None:
            storage.write_text(self.csv, result._csv(), overwrite=self.printing.overwrite)
        if self.report is not None:
            result.save(self.report, overwrite=self.printing.overwrite)
        if self.percentages is not None:
            text = as_csv(result.percentages().to_dict("list"))
            storage.write_text(self.percentages, text, overwrite=self.printing.overwrite)
        if self.plot is not None:
            draw(_figure()).savefig(self.plot, dpi=150)
