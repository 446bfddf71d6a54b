"""Any method, applied to each of several totals in turn."""

from collections.abc import Callable

import numpy as np

from spa_gen.progress import counted
from spa_gen.runtime.methods.query import Method, Query, settled
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, put
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.rows import alike_rows


class EachTotal(Method):
    block = None  # A total's points share its nodes, so they stay together.
    sees_to_edges = True

    def __init__(
        self, method: Method, suited: Callable[[Method, Part], Method] | None = None
    ) -> None:
        self.method, self.complaint, self.gives_errors = (
            method,
            method.complaint,
            method.gives_errors,
        )
        self._suited = suited

    def for_one(self, total: Part) -> Method:
        return self._suited(self.method, total) if self._suited else self.method

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        found = Answer(np.empty(x.size), np.empty(x.size), np.empty(x.size, bool))
        for rows in counted(list(alike_rows(part)), "totals"):
            total, points = part.take(rows[0]), x[rows]
            method = self.for_one(total).prepared(total, query, points)
            put(found, rows, settled(total, method, query, points))
        return found
