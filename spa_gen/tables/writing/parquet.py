"""Parquet."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from spa_gen.names import unused_name
from spa_gen.tables.arrow import Column
from spa_gen.tables.cells import blanks_of, parts_of
from spa_gen.tables.reading.parquet import ParquetTable
from spa_gen.tables.writing.results import Results
from spa_gen.tables.writing.text import part_as_text


def write_parquet(path: Path, results: Results) -> None:
    schema = _own_schema(results)
    for header in results.new_headers:
        schema = schema.append(pa.field(header, pa.float64()))
    with pq.ParquetWriter(path, schema) as writer:
        for piece in results.pieces:
            arrays = list(map(_as_type, piece.columns(results.written_numbers), schema.types))
            writer.write_batch(pa.RecordBatch.from_arrays(arrays, schema=schema))


def _own_schema(results: Results) -> pa.Schema:
    """A column keeps the type that all its cells share, and is text if they share none."""
    table = results.table
    if results.copies_rows and isinstance(table, ParquetTable):
        return table.schema
    kinds: list[set[pa.DataType]] = [set() for _ in results.own_headers]
    for chunk in table.chunks() if results.copies_rows and table.typed else ():
        for seen, column in zip(kinds, chunk.columns, strict=True):
            seen.update(part.type for part in parts_of(column) if not blanks_of(part).all())
    for column in results.written_numbers:
        kinds[column].add(pa.float64())
    types: dict[str, pa.DataType] = {}
    for header, seen in zip(results.own_headers, kinds, strict=True):
        seen -= {pa.int64()} if pa.float64() in seen else set()
        types[unused_name(header, types)] = seen.pop() if len(seen) == 1 else pa.string()
    return pa.schema(types)


def _as_type(column: Column, kind: pa.DataType) -> Column:
    if column.type == kind:
        return column
    parts = [part for part in parts_of(column) if not blanks_of(part).all()]
    own = (part_as_text(p) if kind == pa.string() else p.cast(kind, safe=False) for p in parts)
    return pc.coalesce(pa.nulls(len(column), kind), *own)
