"""The examples on a page of the manual, and what the page shows that they print.

A block of text that directly follows a block of code is that code's output. If the comment
<!-- varies --> stands between them, the example draws release noise or takes a time, and only its
running is tested. `DPCHISQ_UPDATE_PAGES=1 pytest tests/test_examples.py` writes the outputs afresh.
"""

import os
import re

import pytest

_EXAMPLE = re.compile(
    r"^```(?P<language>\w+)\n(?P<code>(?:(?!^```).)*)^```\n"
    r"(?:\n```text\n(?P<shown>(?:(?!^```).)*)^```\n)?",
    re.DOTALL | re.MULTILINE,
)
_NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


def examples(page):
    return list(_EXAMPLE.finditer(page.read_text()))


def _words(text):
    return _NUMBER.sub(" ", text).split()


def assert_shown(printed, shown, *, numbers=True):
    """Spacing is free, and numbers may differ by 1%, as another compiler can make them."""
    assert _words(printed) == _words(shown), printed
    found, expected = (list(map(float, _NUMBER.findall(x))) for x in (printed, shown))
    assert not numbers or found == pytest.approx(expected, rel=0.01), printed


def check(page, outputs, *, numbers):
    """`outputs` has what each example printed."""
    outputs = {x: printed for x, printed in outputs.items() if x["shown"] is not None}
    if not os.environ.get("DPCHISQ_UPDATE_PAGES"):
        for example, printed in outputs.items():
            assert_shown(printed, example["shown"], numbers=numbers)
        return
    text = page.read_text()
    for example, printed in reversed(outputs.items()):
        start, end = example.span("shown")
        lines = [line.rstrip() for line in printed.strip("\n").splitlines()]
        text = text[:start] + "\n".join([*lines, ""]) + text[end:]
    page.write_text(text)
