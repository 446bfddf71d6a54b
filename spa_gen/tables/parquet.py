"""Parquet files, through pyarrow."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from pathlib import Path
from types import ModuleType
from typing import Any

from spa_gen.extras import optional_library
from spa_gen.names import unused_name
from spa_gen.tables.layout import Layout
from spa_gen.tables.results import Results
from spa_gen.tables.table import CHUNK_ROWS, Chunk, Table


def require_pyarrow() -> ModuleType:
    """With its `parquet` module loaded."""
    arrow = optional_library("pyarrow", "A Parquet file", "tables")
    optional_library("pyarrow.parquet", "A Parquet file", "tables")
    return arrow


class ParquetTable(Table):
    """Its chunks hold Arrow arrays, and its rows are numbered from 1."""

    def __init__(self, path: Path, layout: Layout) -> None:
        super().__init__(path, layout)
        with self._opened() as file:
            self.schema = file.schema_arrow
        self.headers = self.schema.names

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        arrow = require_pyarrow()
        try:
            # Without a buffer, a row group would be read whole, however large.
            with arrow.parquet.ParquetFile(
                self.path, buffer_size=1 << 20, pre_buffer=False
            ) as file:
                yield file
        except (arrow.ArrowException, OSError) as error:
            raise self.error(f"cannot read this as Parquet ({str(error).strip()}).") from None

    def chunks(self, size: int = CHUNK_ROWS) -> Iterator[Chunk]:
        done = 0
        with self._opened() as file:
            last = self.layout.last_row or file.metadata.num_rows
            for batch in file.iter_batches(size, use_threads=False):
                if count := min(batch.num_rows, last - done):
                    yield Chunk(range(done + 1, done + count + 1), batch[:count].columns)
                done += count

    def cells(self, chunk: Chunk, column: int) -> Sequence[Any]:
        arrow, array = require_pyarrow(), chunk.columns[column]
        if array.type == arrow.float32():  # By way of text, 0.1 stays 0.1.
            array = array.cast(arrow.string()).cast(arrow.float64())
        try:
            return array.to_pylist()
        except (ValueError, OverflowError):  # Python's times have no nanoseconds.
            return array.cast(arrow.string()).to_pylist()


def write_parquet(path: Path, results: Results) -> None:
    arrow, schema = require_pyarrow(), _own_schema(results)
    for header in results.new_headers:
        schema = schema.append(arrow.field(header, arrow.float64()))
    with arrow.parquet.ParquetWriter(path, schema) as writer:
        for piece in results.pieces:
            if isinstance(results.table, ParquetTable) and not results.labels:
                arrays = [*piece.chunk.columns, *map(arrow.array, piece.values)]
            else:
                arrays = list(map(_arrow_array, results.columns(piece, typed=True), schema.types))
            writer.write_batch(arrow.RecordBatch.from_arrays(arrays, schema=schema))


def _own_schema(results: Results) -> Any:
    """A column keeps the type that all its cells share, and is text if they share none."""
    arrow, table = require_pyarrow(), results.table
    if results.labels or not results.own_headers:
        return arrow.schema([(header, arrow.string()) for header in results.own_headers])
    if isinstance(table, ParquetTable):
        return table.schema
    kinds: list[set[type]] = [set() for _ in table.headers]
    if table.typed:
        for chunk in table.chunks():
            for seen, cells in zip(kinds, chunk.columns, strict=True):
                seen.update(_kind(cell) for cell in cells if cell is not None)
    else:
        for column in results.numeric:
            kinds[column].add(float)
    types: dict[str, Any] = {}
    for header, seen in zip(table.headers, kinds, strict=True):
        types[unused_name(header, types)] = _arrow_type(seen)
    return arrow.schema(types)


def _arrow_type(kinds: set[type]) -> Any:
    arrow = require_pyarrow()
    types = {
        frozenset({bool}): arrow.bool_(),
        frozenset({int}): arrow.int64(),
        frozenset({float}): arrow.float64(),
        frozenset({int, float}): arrow.float64(),
        frozenset({datetime}): arrow.timestamp("us"),
        frozenset({time}): arrow.time64("us"),
        frozenset({timedelta}): arrow.duration("us"),
    }
    return types.get(frozenset(kinds), arrow.string())


def _kind(cell: Any) -> type:
    return str if isinstance(cell, int) and abs(cell) > 2**53 else type(cell)


def _arrow_array(cells: Sequence[Any], arrow_type: Any) -> Any:
    arrow = require_pyarrow()
    if arrow_type == arrow.string():
        cells = [None if cell is None else str(cell) for cell in cells]
    return arrow.array(cells, arrow_type)
