"""Parquet files, folders of them, and Arrow arrays. Most of pyarrow's conversions would import
pandas, which takes as long as reading five million rows.
"""

from __future__ import annotations

import os
import re
from collections import deque
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from dpchisq._io.layout import locate
from dpchisq._io.request import Grid, Records, Request
from dpchisq._io.spelling import natural
from dpchisq._io.tally import Column

_PARQUET_ROWS = 1 << 16
_AHEAD = 8
_PARTITION = re.compile(r"([^/\\=]+)=[^/\\]*[/\\]")  # The name in a folder such as day=9.
# These keep the files of their earlier versions, and a log says which are current.
_VERSIONED = {"_delta_log": "Delta Lake", ".hoodie": "Hudi"}


def ahead(batches: Iterator[Any]) -> Iterator[Any]:
    """Reads the next batches on another thread, while this one is counted."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as pool:
        coming = deque(pool.submit(next, batches, None) for _ in range(_AHEAD))
        while (batch := coming.popleft().result()) is not None:
            coming.append(pool.submit(next, batches, None))
            yield batch


def _located(schema: Any, request: Request) -> list[int]:
    """A nested column is no identifier, whatever its name."""
    positions, named = locate(schema.names, request), len(request.names)
    return positions[:named] + [i for i in positions[named:] if not schema.types[i].num_fields]


def read_parquet(file: IO[bytes], request: Request, advance: Callable[[float], None]) -> Records:
    from pyarrow.parquet import ParquetFile

    schema = ParquetFile(file).schema_arrow
    positions = _located(schema, request)
    wanted, coded = [schema.names[i] for i in positions], request.coded(positions)
    table = ParquetFile(file, read_dictionary=wanted[:coded])

    def chunks() -> Iterator[list[Any]]:
        for batch in ahead(table.iter_batches(_PARQUET_ROWS, columns=wanted, use_threads=False)):
            advance(batch.num_rows / table.metadata.num_rows)
            columns = list(map(batch.column, wanted))
            yield [*map(from_arrow, columns[:coded]), *columns[coded:]]

    return Records(schema.names, positions, chunks())


def read_folder(path: str, request: Request, advance: Callable[[float], None]) -> Records:
    """The files come in the order of their paths, with day=9 before day=10."""
    import pyarrow as pa
    import pyarrow.dataset as ds

    for log, kind in _VERSIONED.items():
        if os.path.isdir(os.path.join(path, log)):
            raise ValueError(
                f"it is a {kind} table, whose files also hold rows that were changed or deleted; "
                "export it as plain Parquet, or in Python pass a Polars or DuckDB query of it"
            )
    # Polars also keeps a partition's column in its files, with a type that a guess would not match.
    plain = ds.dataset(path, format="parquet")
    keys = {key for file in plain.files for key in _PARTITION.findall(os.path.relpath(file, path))}
    texts = pa.schema([(key, pa.string()) for key in sorted(keys - {*plain.schema.names})])
    dataset = ds.dataset(path, format="parquet", partitioning=ds.partitioning(texts, flavor="hive"))
    files = sorted(dataset.get_fragments(), key=lambda file: natural(file.path))
    if not files:
        raise ValueError("it is a folder with no Parquet files")
    if request.options.keep in ("first", "last"):
        request.note("the folder's files are read in the order of their paths")
    schema = dataset.schema
    positions = _located(schema, request)
    wanted, coded = [schema.names[i] for i in positions], request.coded(positions)

    def batches() -> Iterator[Any]:
        for file in files:
            for batch in file.to_batches(schema, wanted, use_threads=False):
                own = batch.columns
                yield [*(x.dictionary_encode() for x in own[:coded]), *own[coded:]]
            advance(1 / len(files))

    chunks = ([*map(from_arrow, x[:coded]), *x[coded:]] for x in ahead(batches()))
    return Records(schema.names, positions, chunks)


def parquet_grid(file: IO[bytes]) -> Grid:
    from pyarrow.parquet import ParquetFile

    columns = ParquetFile(file).read().to_pydict()
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def from_arrow(array: Any) -> Column:
    if not hasattr(array, "dictionary") or array.null_count or not len(array):
        return Column.of(array.to_pandas())
    values = [x.decode() if isinstance(x, bytes) else x for x in array.dictionary.to_pylist()]
    return Column(np.from_dlpack(array.indices), values).take(slice(None))


def from_whole_numbers(values: Any) -> Any:
    """As an Arrow array of integers; None unless it is a NumPy array of whole numbers."""
    import pyarrow as pa

    if not isinstance(values, np.ndarray) or values.dtype.kind not in "if" or values.ndim != 1:
        return None
    if not ((abs(values) < 2.0**63) & (np.floor(values) == values)).all():
        return None
    return pa.Array.from_buffers(pa.int64(), len(values), [None, pa.py_buffer(values.astype("i8"))])


def text_buffers(texts: Any) -> tuple[NDArray[np.int32], bytes]:
    """Where each value of an array of text starts in its bytes, and those."""
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    return starts, data[: int(starts[-1])].to_pybytes() if data else b""
