"""A column of survey weights, as floats. Nearly all differ, so Arrow reads them a chunk at a time.

How a weight is read follows from its own text and from the options, and never from other rows.
"""

from __future__ import annotations

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np

from dpchisq._base.checks import Floats
from dpchisq._base.weights import WEIGHT_AXIS, WeightRange
from dpchisq._io.arrow import text_buffers
from dpchisq._io.spelling import MISSING_MARKS
from dpchisq._io.tally import Axis, Column

_TEXT = r"(large_)?(string|binary)(_view)?"  # The names of Arrow's types.
_NUMBER = r"^([+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)|nan)$"
_SPACES = "[ '\u2019\u00a0\u202f]"


def _spelled(value: object) -> str:
    """An exponent keeps a number's decimals from looking like thousands."""
    return f"{value:.17e}" if isinstance(value, float) else "" if value is None else str(value)


class Weights:
    """Reads one column. `thousands` is the mark that the user gave, and `delimiter` the file's."""

    def __init__(
        self, name: object, bounds: WeightRange, thousands: str | None, delimiter: str | None
    ) -> None:
        self.name, self.bounds = name, bounds
        self.axis = Axis(WEIGHT_AXIS, bounds.classes().tolist(), can_be_missing=False)
        # Whether each mark separates thousands in a number such as 1.234. None is not known.
        self._groups: dict[str, bool | None] = {mark: mark == thousands for mark in ".,"}
        if thousands is None and bounds.high >= 1000:
            only_thousands_fit = bounds.low >= 1000 and not bounds.trim
            self._groups["." if delimiter == ";" else ","] = only_thousands_fit or None

    def read(self, column: Any) -> Floats:
        """NaN stands for a missing weight."""
        import pyarrow as pa

        if isinstance(column, Column):
            return np.append(self.read(column.values), math.nan).take(column.codes)
        array, types = self._as_arrow(column), pa.types
        kind = array.type
        if any(is_a(kind) for is_a in (types.is_floating, types.is_integer, types.is_decimal)):
            array = array.cast(pa.float64(), safe=False)
        elif re.fullmatch(_TEXT, str(kind)) or array.null_count == len(array):
            array = self._parsed(array.cast(pa.string()))
        else:
            raise self._no_number(array.drop_null()[0].as_py())
        array = array.fill_null(math.nan) if array.null_count else array
        return np.asarray(np.from_dlpack(array), float)

    def _as_arrow(self, column: Any) -> Any:
        import pyarrow as pa

        if getattr(column, "ndim", 1) != 1 or isinstance(column, str):
            raise TypeError(f"column {self.name!r} must be a list or array of single values")
        if not isinstance(column, pa.Array | pa.ChunkedArray):
            try:
                column = pa.array(column, from_pandas=True)
            except (pa.ArrowException, OverflowError):  # It mixes numbers and text.
                column = pa.array(map(_spelled, column))
        column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        return column.dictionary_decode() if hasattr(column, "dictionary") else column

    def _parsed(self, text: Any) -> Any:
        import pyarrow as pa
        import pyarrow.compute as pc

        data = text_buffers(text)[1]
        marks = [mark for mark in ".," if mark.encode() in data]
        if all(self._groups[mark] is False for mark in marks):
            with suppress(pa.ArrowInvalid):  # Plain numbers need no regular expression.
                plain = pc.replace_substring(text, ",", ".") if "," in marks else text
                return plain.cast(pa.float64())
        plain = pc.utf8_lower(pc.utf8_trim_whitespace(text))
        plain = pc.if_else(pc.is_in(plain, pa.array(["", *MISSING_MARKS])), "nan", plain)
        plain = pc.replace_substring(self._ungrouped(plain), ",", ".")
        if len(wrong := text.filter(pc.invert(pc.match_substring_regex(plain, _NUMBER)))):
            raise self._no_number(wrong[0].as_py())
        return plain.cast(pa.float64())

    def _ungrouped(self, text: Any) -> Any:
        """Without the marks between thousands."""
        import pyarrow.compute as pc

        for mark, decimal in (",", "[.]"), (".", ","), (_SPACES, "[.,]"):
            own, groups = f"[{mark}]" if len(mark) == 1 else mark, self._groups.get(mark, True)
            grouped = pc.match_substring_regex(
                text, rf"^[1-9]\d{{0,2}}({own}\d{{2,3}})*{own}\d{{3}}({decimal}\d+)?$"
            )
            if not grouped.true_count:
                continue
            if not groups:
                either = pc.match_substring_regex(text, rf"^[1-9]\d{{0,2}}{own}\d{{3}}$")
                if groups is None and either.true_count:
                    raise ValueError(
                        f"column {self.name!r} has the weight {text.filter(either)[0].as_py()!r}, "
                        f"where {mark!r} may mark thousands or decimals; say which marks thousands "
                        "with --thousands, or save the weights as plain numbers"
                    )
                grouped = pc.and_not(grouped, either)
            text = pc.if_else(grouped, pc.replace_substring_regex(text, own, ""), text)
        return text

    def _no_number(self, value: object) -> ValueError:
        return ValueError(f"column {self.name!r} has the weight {value!r:.200}, which is no number")
