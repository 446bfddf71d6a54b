"""Running a model over a table: row by row, or as one book."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from sys import intern
from typing import Any
from unicodedata import normalize

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.functions import KEYWORDS
from spa_gen.names import unused_name
from spa_gen.runtime.methods.choose import choose_method
from spa_gen.runtime.modules.bound import bind
from spa_gen.runtime.modules.definition import Definition
from spa_gen.runtime.numerics.reporting import warn_of
from spa_gen.tables.arrow import text_column
from spa_gen.tables.cells import python_values
from spa_gen.tables.measures import CONTRIBUTIONS, Computed, Measure, joined
from spa_gen.tables.numeric.reader import NumberReader, Numbers
from spa_gen.tables.sources import Sources
from spa_gen.tables.table import CHUNK_ROWS, Chunk, Table
from spa_gen.tables.workers import Workers
from spa_gen.tables.writing.results import Piece, Results

_FEWEST_CHUNK_ROWS = 256
_CHUNKS_TO_SHARE = 16


@dataclass(frozen=True)
class Job:
    """All that a worker needs besides a chunk's numbers."""

    model: Definition
    sources: Sources
    measures: Sequence[Measure]
    options: Mapping[str, Any]
    largest: bool = False

    def __post_init__(self) -> None:
        own = {key for each in self.measures for key in KEYWORDS.get(each.function, ())}
        options = {key: value for key, value in self.options.items() if key not in own}
        method, full_output = options.pop("method", "exact"), options.pop("full_output", False)
        choose_method(method, options, full_output)  # A mistake shows before the table is read.
        if (method != "exact" or options) and not any(each.takes_method for each in self.measures):
            raise MethodError("Moments are always exact, and take no --method or --option.")
        if self.largest and any(each.function == CONTRIBUTIONS for each in self.measures):
            raise MethodError("contributions are shares of a total, and cannot go with --largest.")

    def subject(self, total: Any) -> Any:
        """The distribution that the measures are asked of."""
        return total.largest() if self.largest else total

    def distribution(self, numbers: Numbers) -> Any:
        bound = bind(self.model, self.sources.values(numbers))
        if bound.is_pair:
            raise MethodError("batch needs a model of one variable, and this is a pair.")
        return bound.distribution()

    def for_rows(self, numbers: Numbers, rows: int) -> dict[Measure, Computed]:
        distribution = self.subject(self.distribution(numbers))
        return {
            measure: measure.of(distribution, self.options, numbers, rows)
            for measure in self.measures
            if measure.function != CONTRIBUTIONS
        }


class Batch:
    """The table is read twice, so that every bad cell is found before any long computation."""

    def __init__(self, table: Table, job: Job, by: int | None = None) -> None:
        """With `by`, the rows that share a label in that column make a book of their own."""
        self.table, self.job, self.by = table, job, by
        points = [measure.column for measure in job.measures if measure.column is not None]
        self.reader = NumberReader(table, [*job.sources.columns.values(), *points])
        self.headers = [name for measure in job.measures for name in measure.headers(job.options)]
        if not self.reader.columns and len(job.sources.given) < len(job.model.defaults):
            raise table.error(
                f"no header is the name of a parameter. The headers are {table.headers!s:.200}. "
                "Match them with --column PARAMETER=HEADER."
            )

    def total(self) -> Results:
        """One row for the sum of all rows, or one for each label."""
        for measure in self.job.measures:
            if measure.column is not None or measure.function == CONTRIBUTIONS:
                raise MethodError(
                    f"{measure.function}:{measure.argument} has a value for each row, "
                    "so it cannot go with --total."
                )
        book, labels = self._book()
        book, count = self.job.subject(book), len(labels) or 1
        found = joined([each.of(book, self.job.options, {}, count) for each in self.job.measures])
        self._warn(found.poor, count)
        own = [] if self.by is None else [self.table.headers[self.by]]
        piece = Piece(Chunk(np.arange(count), [text_column(labels)] * len(own)), {}, found.values)
        return Results(self.table, own, _unique(self.headers, own), count, [piece])

    def each_row(self, workers: Workers) -> Results:
        """The table's own columns, with the measures beside them."""
        self._require_sound_text()
        if self.by is not None and all(
            each.function != CONTRIBUTIONS for each in self.job.measures
        ):
            raise MethodError("--by groups the rows for --total or for contributions. Add one.")
        count = self._checked_row_count()
        own, pieces = self.table.headers, self._pieces(workers, count)
        new = _unique(self.headers, own)
        return Results(
            self.table, own, new, count, pieces, True, self.reader.columns, self.reader.mark
        )

    def _require_sound_text(self) -> None:
        if self.table.garbled:
            raise self.table.error(self.table.garbled)

    def _checked_row_count(self) -> int:
        count = 0
        for chunk, numbers in self.reader.chunks():
            with self.job.sources.naming_cells(self.table, chunk.rows):
                self.job.distribution(numbers)
            for measure in self.job.measures:
                if measure.takes_probability and (column := measure.column) is not None:
                    self.table.require("in [0, 1]", numbers[column], chunk.rows, column)
            count += len(chunk.rows)
        return count

    def _book(self) -> tuple[Any, list[str]]:
        """The totals, and their labels if there are any."""
        rows = self._all_rows()
        if self.by is None:
            return rows.sum(), []
        labels = list(self._labels(self.by))
        self._note_look_alikes(distinct := list(dict.fromkeys(labels)))
        return rows.sum(by=labels), distinct

    def _note_look_alikes(self, labels: list[str]) -> None:
        """Labels that differ only in case, width or a final stop may be one group, mistyped."""
        firsts: dict[str, str] = {}
        for label in labels:
            first = firsts.setdefault(normalize("NFKC", label).casefold().rstrip(".,;:"), label)
            if first != label:
                self.table.note(
                    f"{first!r} and {label!r} are separate groups. To join them, spell them alike."
                )
                return

    def _labels(self, column: int) -> Iterator[str]:
        self._require_sound_text()
        for chunk in self.table.chunks():
            for row, cell in zip(chunk.rows, python_values(chunk.columns[column]), strict=True):
                if cause := self.table.lack_of_value(cell):
                    raise self.table.error(f"{cause} --by needs a label.", row, column)
                whole = isinstance(cell, float) and cell.is_integer()
                # Stray spaces, or another encoding of an accent, make no new group.
                yield intern(normalize("NFC", " ".join(str(int(cell) if whole else cell).split())))

    def _all_rows(self) -> Any:
        rows, numbers = self.reader.whole()
        sources = self.job.sources
        with sources.naming_cells(self.table, rows):
            distribution = self.job.distribution(numbers)
        if sources.columns:
            return distribution
        values = {**self.job.model.defaults, **sources.given}
        if not values:
            raise MethodError("A book needs a model with a parameter, for its rows to set.")
        alike = {name: np.full(rows.size, value) for name, value in values.items()}
        return bind(self.job.model, alike).distribution()

    def _pieces(self, workers: Workers, count: int) -> Iterator[Piece]:
        shares = self._contributions(count)
        poor, done = joined(list(shares.values())).poor, 0
        # The size depends on the table alone, so that a cluster gives the very same digits.
        size = min(max(count // _CHUNKS_TO_SHARE, _FEWEST_CHUNK_ROWS), CHUNK_ROWS)
        tasks = (
            ((chunk, numbers), (numbers, len(chunk.rows)))
            for chunk, numbers in self.reader.chunks(size)
        )
        for (chunk, numbers), found in workers.in_order(self.job.for_rows, tasks):
            span = slice(done, done + len(chunk.rows))
            for measure, share in shares.items():
                found[measure] = Computed([column[span] for column in share.values], Counter())
            computed = joined([found[measure] for measure in self.job.measures])
            poor, done = poor + computed.poor, span.stop
            yield Piece(chunk, numbers, computed.values)
        self._warn(poor, count)

    def _contributions(self, count: int) -> dict[Measure, Computed]:
        measures = [measure for measure in self.job.measures if measure.function == CONTRIBUTIONS]
        book = self._book()[0] if measures else None
        return {measure: measure.of(book, self.job.options, {}, count) for measure in measures}

    def _warn(self, poor: Counter[str], rows: int) -> None:
        total = rows * sum(len(each.headers({})) for each in self.job.measures if each.takes_method)
        for complaint, count in poor.items():
            warn_of(count, total, complaint)


def _unique(headers: Sequence[str], taken: Sequence[str]) -> list[str]:
    """A header that the table already has gains an underscore."""
    result: list[str] = []
    for header in headers:
        result.append(unused_name(header, [*taken, *result]))
    return result
