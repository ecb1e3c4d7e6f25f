"""Keeps releases that have been paid for when the work on them fails or is interrupted."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from dpchisq._release import storage


def _keep(body: dict[str, Any], ledger: str | None) -> str:
    """Saves them beside the ledger, or among the temporary files, and says where."""
    import tempfile

    name = f"dpchisq-paid-{os.urandom(4).hex()}.json"
    for folder in filter(None, [os.path.dirname(ledger or ""), tempfile.gettempdir()]):
        with suppress(OSError):
            storage.write(path := os.path.join(folder, name), body, overwrite=False)
            return f"what was paid for is saved in {path}; test that file, at no cost"
    return f"what was paid for cannot be saved; keep this text as a file\n{storage.as_text(body)}"


@contextmanager
def rescuing(body: Callable[[], dict[str, Any]], ledger: str | None) -> Iterator[None]:
    """Saves `body` if the block raises. Notebooks show the note, and R only standard error."""
    try:
        yield
    except BaseException as error:
        where = _keep(body(), ledger)
        error.add_note(where)
        print(f"note: {where}", file=sys.stderr)
        raise
