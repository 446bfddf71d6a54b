"""Any method, applied to each of several totals in turn."""

import numpy as np

from spa_gen.progress import counted
from spa_gen.runtime.methods.query import Method, Query, settled
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, put
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.rows import alike_rows


class EachTotal(Method):
    block = None  # A total's points share its nodes, so they stay together.

    def __init__(self, method: Method) -> None:
        self.method, self.complaint = method, method.complaint
        self.gives_errors = method.gives_errors

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        found = Answer(np.empty(x.size), np.empty(x.size), np.empty(x.size, bool))
        for rows in counted(list(alike_rows(part)), "totals"):
            total, points = part.take(rows[0]), x[rows]
            method = self.method.prepared(total, query, points)
            put(found, rows, settled(total, method, query, points))
        return found
