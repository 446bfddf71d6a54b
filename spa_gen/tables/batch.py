"""Running a model over a table: row by row, or as one book."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.functions import KEYWORDS
from spa_gen.names import unused_name
from spa_gen.progress import task
from spa_gen.runtime.methods.choose import choose_method
from spa_gen.runtime.modules.definition import Definition
from spa_gen.runtime.numerics.reporting import warn_of
from spa_gen.runtime.sensitivities.moves import can_change
from spa_gen.runtime.sensitivities.parameters import parameters_of
from spa_gen.tables.arrow import text_column
from spa_gen.tables.book import AllRows, all_rows, distribution_of, labels_in, require_a_column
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
        return distribution_of(self.model, self.sources.values(numbers))

    def for_rows(self, numbers: Numbers, rows: int) -> dict[Measure, Computed]:
        distribution = self.subject(self.distribution(numbers))
        return {
            measure: measure.of(distribution, self.options, numbers, rows)
            for measure in self.measures
            if measure.function != CONTRIBUTIONS
        }

    def for_totals(self, values: Mapping[str, Any], owners: np.ndarray | None) -> Computed:
        """Of all these rows, or of each group. The `owners` count from 0 as they first appear."""
        totals = self.subject(distribution_of(self.model, values).sum(by=owners))
        count = 1 if owners is None else owners.max() + 1
        return joined([each.of(totals, self.options, {}, count) for each in self.measures])


class Batch:
    """The table is read twice, so that every bad cell is found before any long computation."""

    def __init__(self, table: Table, job: Job, by: int | None = None) -> None:
        """With `by`, the rows that share a label in that column make a book of their own."""
        self.table, self.job, self.by = table, job, by
        points = [measure.column for measure in job.measures if measure.column is not None]
        self.reader = NumberReader(table, [*job.sources.columns.values(), *points])
        require_a_column(self.reader, job.model, job.sources)

    @property
    def headers(self) -> list[str]:
        return [name for each in self.job.measures for name in each.headers(self.job.options)]

    def add_derivatives(self) -> None:
        """To each measure, in every parameter that can change in some of the rows."""
        names: dict[str, None] = {}
        for chunk, numbers in self.reader.chunks():
            with self.job.sources.naming_cells(self.table, chunk.rows), np.errstate(all="ignore"):
                own = parameters_of(self.job.distribution(numbers))
                names |= {each.name: None for each in own if each.name in names or can_change(each)}
        wrt = tuple(name for name in self.job.model.defaults if name in names)
        self.job = replace(
            self.job, measures=[replace(each, wrt=wrt) for each in self.job.measures]
        )

    def total(self, workers: Workers) -> Results:
        """One row for the sum of all rows, or one for each label."""
        for measure in self.job.measures:
            if measure.column is not None or measure.function == CONTRIBUTIONS:
                raise MethodError(
                    f"{measure.function}:{measure.argument} has a value for each row, "
                    "so it cannot go with --total."
                )
        rows, labels, owners = self._groups()
        count, parts = len(labels) or 1, list[Computed]()
        with task("", "totals", count) as progress:
            for done, part in workers.in_order(self.job.for_totals, _tasks_for(rows, owners)):
                parts.append(part)
                progress.done = done
        values = [np.concatenate(each) for each in zip(*(p.values for p in parts), strict=True)]
        self._warn(joined(parts).poor, count)
        own = [] if self.by is None else [self.table.headers[self.by]]
        piece = Piece(Chunk(np.arange(count), [text_column(labels)] * len(own)), {}, values)
        return Results(self.table, own, _unique(self.headers, own), count, [piece])

    def each_row(self, workers: Workers) -> Results:
        """The table's own columns, with the measures beside them."""
        self.table.require_sound_text()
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

    def _checked_row_count(self) -> int:
        with task("Checking:", "rows") as checking:
            for chunk, numbers in self.reader.chunks():
                with self.job.sources.naming_cells(self.table, chunk.rows):
                    self.job.distribution(numbers)
                for measure in self.job.measures:
                    if measure.takes_probability and (column := measure.column) is not None:
                        self.table.require("in [0, 1]", numbers[column], chunk.rows, column)
                checking.done += len(chunk.rows)
        return checking.done

    def _groups(self) -> tuple[AllRows, list[str], np.ndarray | None]:
        """All rows, and with `by` the distinct labels and each row's place among those."""
        rows = all_rows(self.reader, self.job.model, self.job.sources)
        if self.by is None:
            return rows, [], None
        places: dict[str, int] = {}
        owners = [places.setdefault(each, len(places)) for each in labels_in(self.table, self.by)]
        return rows, list(places), np.array(owners)

    def _pieces(self, workers: Workers, count: int) -> Iterator[Piece]:
        shares = self._contributions(count)
        poor = joined(list(shares.values())).poor
        tasks = (
            ((chunk, numbers), (numbers, len(chunk.rows)))
            for chunk, numbers in self.reader.chunks(_chunk_size(count))
        )
        with task("", "rows", count) as progress:
            for (chunk, numbers), found in workers.in_order(self.job.for_rows, tasks):
                span = slice(progress.done, progress.done + len(chunk.rows))
                for measure, share in shares.items():
                    found[measure] = Computed([each[span] for each in share.values], Counter())
                computed = joined([found[measure] for measure in self.job.measures])
                poor, progress.done = poor + computed.poor, span.stop
                yield Piece(chunk, numbers, computed.values)
        self._warn(poor, count)

    def _contributions(self, count: int) -> dict[Measure, Computed]:
        measures = [measure for measure in self.job.measures if measure.function == CONTRIBUTIONS]
        if not measures:
            return {}
        rows, _, owners = self._groups()
        book = rows.distribution.sum(by=owners)
        return {measure: measure.of(book, self.job.options, {}, count) for measure in measures}

    def _warn(self, poor: Counter[str], rows: int) -> None:
        total = rows * sum(
            len(each.headers({})) for each in self.job.measures if each.takes_method or each.wrt
        )
        for complaint, count in poor.items():
            warn_of(count, total, complaint)


def _chunk_size(rows: int) -> int:
    """It depends on the table alone, so that a cluster gives the very same digits."""
    return min(max(rows // _CHUNKS_TO_SHARE, _FEWEST_CHUNK_ROWS), CHUNK_ROWS)


def _tasks_for(rows: AllRows, owners: np.ndarray | None) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Whole groups, a chunk of rows at a time. Each task comes after the count of groups so far."""
    if owners is None:
        yield 1, (rows.values, None)
        return
    sizes = np.bincount(owners)
    chunks = ((np.cumsum(sizes) - sizes) // _chunk_size(owners.size))[owners]
    order = np.argsort(chunks, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(chunks[order])) + 1):
        yield owners[own].max() + 1, (rows.values_in(own), owners[own] - owners[own[0]])


def _unique(headers: Sequence[str], taken: Sequence[str]) -> list[str]:
    """A header that the table already has gains an underscore."""
    result: list[str] = []
    for header in headers:
        result.append(unused_name(header, [*taken, *result]))
    return result
