"""A progress bar for terminals and notebooks. By default, work that ends quickly shows none."""

from __future__ import annotations

import html
import sys
import time
from typing import Any, Self

_QUIET_SECONDS = 1.0


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class Progress:
    """`show` is True to draw at once, False never to, and None to draw where someone watches."""

    def __init__(self, title: str, total: float | None, show: bool | None = None) -> None:
        self._title, self._total = title, total
        self._done = 0.0
        self._part = (0.0, 0.0)  # Its start and its size.
        self._show = show
        self._next_draw = time.monotonic() + (0 if show else _QUIET_SECONDS)
        self._bar: Any = None
        self._output: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar or self._output:
            self._draw()
        if self._bar:
            self._bar.stop()

    def advance(self, amount: float) -> None:
        self._done += amount
        if time.monotonic() < self._next_draw:
            return
        self._next_draw = time.monotonic() + 0.1
        if self._show is None:
            self._show = _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
        if self._show:
            self._draw()

    def begin_part(self, size: float) -> None:
        self._part = (sum(self._part), size)

    def reach(self, share: float) -> None:
        """Move to this share of the part that was begun last."""
        self.advance(self._part[0] + share * self._part[1] - self._done)

    def _draw(self) -> None:
        if _in_notebook():
            return self._draw_html()
        if self._bar is None:
            import rich.console
            import rich.progress

            console = rich.console.Console(stderr=True)
            self._bar = rich.progress.Progress(
                console=console, auto_refresh=False, redirect_stdout=False
            )
            self._bar.add_task(self._title, total=self._total)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=self._done, refresh=True)

    def _draw_html(self) -> None:
        from IPython.display import display

        state = f' value="{self._done}" max="{self._total}"' if self._total else ""
        content = {"text/html": f"{html.escape(self._title)} <progress{state}></progress>"}
        if self._output is None:
            self._output = display(content, raw=True, display_id=True)
        else:
            self._output.update(content, raw=True)
