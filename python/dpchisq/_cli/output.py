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
from dpchisq._inference.report import printable
from dpchisq._privacy import storage
from dpchisq._privacy.release import Release, file_body


def say(kind: str, message: object) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr)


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
    as_json: bool
    save: str | None
    plot: str | None
    overwrite: bool

    def check(self, inputs: Sequence[str] = ()) -> None:
        """Fail now, before any privacy is spent, if writing would fail later."""
        taken = list(inputs)
        for path in self.save, self.plot:
            if path is None:
                continue
            if any(_same_file(path, other) for other in taken):
                raise ValueError(f"{path} is already this command's input or output; rename one")
            storage.check_target(path, overwrite=self.overwrite)
            taken.append(path)
        if self.plot is not None:
            _figure()
            if not self.plot.lower().endswith((".png", ".pdf", ".svg", ".jpg", ".jpeg")):
                raise ValueError(f"--plot is {self.plot}; end the name in .png, .pdf, .svg or .jpg")

    def keep(self, released: Release | dict[Any, Release]) -> None:
        if self.save is None:
            return
        try:
            storage.write(self.save, file_body(released), overwrite=self.overwrite)
        except OSError as error:
            print(storage.as_text(file_body(released)), end="")
            raise OSError(f"{error}. The release is printed instead; keep that text") from None

    def show(self, result: Any, draw: Callable[[Any], Any]) -> None:
        print(json.dumps(result.to_dict(), allow_nan=False) if self.as_json else result, flush=True)
        if self.plot is not None:
            draw(_figure()).savefig(self.plot, dpi=150)
