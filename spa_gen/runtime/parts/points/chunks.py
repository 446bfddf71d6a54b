"""Going over a book's rows a chunk at a time, so that working memory stays flat."""

from collections.abc import Callable, Iterator
from typing import Any

from spa_gen.runtime.backends.choice import keep_freed_memory
from spa_gen.runtime.backends.threads import map_blocks
from spa_gen.runtime.numerics.arrays import row_chunks
from spa_gen.runtime.numerics.effort import allow_for_rows
from spa_gen.runtime.parts.base import Part

ROWS_AT_ONCE = 8192
"""Making their points takes about 30 MB."""
_RECALLED_POINTS = 1 << 23
"""A memory limit of 128 MB."""


def over_chunks(
    work: Callable[[Any], Any], members: Part, size: int = ROWS_AT_ONCE
) -> Iterator[Any]:
    """`work` on each chunk of a book's rows, on threads, with few results held at a time."""
    keep_freed_memory()
    allow_for_rows(members.rows)
    count = -(-members.rows // size)
    count += count % 2 * (count > 1)  # An even number keeps two threads busy to the end.
    chunks = row_chunks(members.rows, 1, -(-members.rows // count))
    for batch in row_chunks(len(chunks), 1, 16):
        yield from map_blocks(lambda rows: work(members.take(rows)), chunks[batch])


class Recall:
    """Keeps the points of one pass over some rows for the next, if they are few enough."""

    def __init__(self) -> None:
        self._kept: list[tuple[Any, ...]] = []

    def over_chunks(
        self, make: Callable[[Any], Any], work: Callable[..., Any], members: Part, size: int
    ) -> Iterator[Any]:
        """`make(rows)` gives the arguments for `work`, and how many points they hold."""
        if self._kept:
            yield from map_blocks(lambda made: work(*made), self._kept)
            return

        def of_chunk(rows: Part) -> tuple[Any, Any, int]:
            made, points = make(rows)
            # Rows may come in order of size, so one chunk may have more than its share.
            is_few = points * members.rows < 2 * _RECALLED_POINTS * rows.rows
            return work(*made), made if is_few else None, points

        kept: list[tuple[Any, ...]] = []
        total = 0
        for result, made, points in over_chunks(of_chunk, members, size):
            total += points
            if made is None or total >= _RECALLED_POINTS:
                kept, total = [], _RECALLED_POINTS
            else:
                kept.append(made)
            yield result
        self._kept = kept
