"""A Parquet file, or a folder of them as Spark, Dask and pandas write one."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spa_gen.tables.layout import Layout
from spa_gen.tables.periods import with_period_type
from spa_gen.tables.table import CHUNK_ROWS, Chunk, Table

_UNNAMED_INDEX = re.compile(r"__(index_level_\d+|null_dask_index)__")
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_LOGS_OF_VERSIONS = ("_delta_log", ".hoodie")


class ParquetTable(Table):
    """Its rows are numbered from 1. A folder called `zone=north` adds a column of text."""

    def __init__(self, path: Path, layout: Layout) -> None:
        super().__init__(path, layout)
        self._files = self._files_in_folder() if path.is_dir() else [path]
        schemas = list(map(self._schema_of, self._files))
        for file, schema in zip(self._files, schemas, strict=True):
            if sorted(schema.names) != sorted(schemas[0].names):
                raise self.error(f"{file.name} has other columns than {self._files[0].name}.")
        with self._explaining_damage(path):
            is_alike = all(schema == schemas[0] for schema in schemas)
            merged = (
                schemas[0] if is_alike else pa.unify_schemas(schemas, promote_options="permissive")
            )
        self.schema = _without_index(merged)
        self.headers = self.schema.names

    def _files_in_folder(self) -> list[Path]:
        if any((self.path / name).exists() for name in _LOGS_OF_VERSIONS):
            raise self.error("this folder keeps old versions of its rows. Export it as Parquet.")
        files = [
            file
            for file in self.path.rglob("*")
            if file.is_file() and not any(part[0] in "._" for part in self._parts(file))
        ]
        for file in files:
            with file.open("rb") as stream:
                if stream.read(4) != b"PAR1":
                    raise self.error(
                        f"a folder may hold only Parquet files, and {file.name} is none."
                    )
        if not files:
            raise self.error("this folder holds no Parquet file.")
        # So that part.2 comes before part.10.
        return sorted(files, key=lambda file: re.sub(r"\d+", lambda m: m[0].zfill(20), str(file)))

    def _parts(self, file: Path) -> tuple[str, ...]:
        return file.relative_to(self.path).parts

    def _partition(self, file: Path) -> dict[str, str | None]:
        pairs = (map(unquote, part.split("=", 1)) for part in self._parts(file)[:-1] if "=" in part)
        return {key: None if value == _NO_PARTITION else value for key, value in pairs}

    @contextmanager
    def _explaining_damage(self, file: Path) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            name = "this" if file == self.path else file.name
            raise self.error(f"cannot read {name} as Parquet ({str(error).strip()}).") from None

    def _schema_of(self, file: Path) -> pa.Schema:
        with self._explaining_damage(file):
            schema = pq.read_schema(file)
        for key in self._partition(file):
            if key not in schema.names:
                schema = schema.append(pa.field(key, pa.string()))
        return schema

    def _blocks(self) -> Iterator[Chunk]:
        done, last = 0, self.layout.last_row or np.inf
        for file in self._files:
            partition = self._partition(file)
            # Without a buffer, a row group would be read whole, however large.
            with (
                self._explaining_damage(file),
                pq.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False) as stream,
            ):
                for batch in stream.iter_batches(CHUNK_ROWS, use_threads=False):
                    if done >= last:
                        return
                    rows = np.arange(done + 1, (done := done + batch.num_rows) + 1)
                    yield Chunk(rows, self._columns(batch, partition)).where(rows <= last)

    def _columns(self, batch: pa.RecordBatch, partition: dict[str, str | None]) -> list[pa.Array]:
        if batch.schema.equals(self.schema):
            return batch.columns
        return [
            batch[field.name].cast(field.type)
            if field.name in batch.schema.names
            else pa.repeat(pa.scalar(partition[field.name], pa.string()), batch.num_rows)
            for field in self.schema
        ]


def _without_index(schema: pa.Schema) -> pa.Schema:
    """pandas saves an index with no name as a column, and tells of it in the metadata."""
    metadata = dict(schema.metadata or {})
    if told := schema.pandas_metadata:
        index = [name for name in told.get("index_columns", []) if name in schema.names]
        told["index_columns"] = [name for name in index if not _UNNAMED_INDEX.fullmatch(name)]
        told["columns"] = [
            each
            for each in told.get("columns", [])
            if not _UNNAMED_INDEX.fullmatch(str(each.get("field_name")))
        ]
        metadata[b"pandas"] = json.dumps(told).encode()
    fields = [
        with_period_type(field) for field in schema if not _UNNAMED_INDEX.fullmatch(field.name)
    ]
    return pa.schema(fields, metadata or None)
