"""The one door to every method: broadcasting, NaN, the support's edges, blocks and threads."""

from __future__ import annotations

from math import prod
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.backends.choice import call_of_size
from spa_gen.runtime.backends.run import fused_when_long
from spa_gen.runtime.backends.threads import even_blocks, map_blocks
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, concatenated, filled, pick, put, row_chunks
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.extent import coincide
from spa_gen.runtime.parts.moments import bounded_moment, cumulant, mean_of

OF_PROBABILITY = ("ppf", "isf", "tvar")
_ENDS_OF_MEAN = {
    "stop_loss": lambda x, low, high: x <= low,
    "limited_mean": lambda x, low, high: (x >= high) | coincide(x, high),
    "tvar": lambda p, low, high: p == 0,
}
"""The points at which each of these is settled by the mean."""


class Query(NamedTuple):
    """The name of a distribution's method, such as "sf", and whether its log is wanted."""

    name: str
    log: bool = False


LOG_DENSITY = Query("pdf", log=True)


class Method:
    """A way of answering queries, at points that the support's edges do not settle."""

    complaint = ""
    """What a warning says of the poor values."""
    block: int | None = 1 << 15
    gives_errors = False
    sees_to_edges = False
    """Whether it calls `settled` itself, on the parts or the queries that it hands on."""

    @property
    def stays_on_real_axis(self) -> bool:
        """Whether it needs only facts and real values of the CGF. It then takes totals together."""
        return False

    def prepared(self, part: Part, query: Query, points: Array) -> Method:
        """This method made ready for one call, or an error if it cannot apply."""
        return self

    def __call__(self, part: Part, query: Query, x: Array) -> Answer:
        if query.name in ("cdf", "sf"):
            return self.tail(part, x, query.name == "sf", query.log)
        if query.name in ("pdf", "pmf"):
            return self.density(part, x, query.name == "pmf", query.log)
        if query.name in ("ppf", "isf"):
            return self.quantile(part, x, query.name == "isf")
        if query.name == "tvar":
            return self.tvar(part, x)
        return self.partial_mean(part, x, query.name == "stop_loss")

    def tail(self, part: Part, x: Array, upper: bool, log: bool) -> Answer:
        raise NotImplementedError

    def density(self, part: Part, x: Array, atomic: bool, log: bool) -> Answer:
        raise NotImplementedError

    def quantile(self, part: Part, q: Array, upper: bool) -> Answer:
        raise NotImplementedError

    def partial_mean(self, part: Part, x: Array, excess: bool) -> Answer:
        """The stop loss if `excess`, else the limited mean."""
        raise NotImplementedError

    def tvar(self, part: Part, p: Array) -> Answer:
        point = settled(part, self, Query("ppf"), p)
        loss = settled(part, self, Query("stop_loss"), point.value)
        # The sum is least at the quantile, so that point's own error counts only at second order.
        error = loss.error / (1 - p) + np.where(point.poor, point.error, 0) + EPS * abs(point.value)
        return Answer(point.value + loss.value / (1 - p), error, point.poor | loss.poor)


def answer(
    part: Part,
    shape: tuple[int, ...],
    method: Method,
    query: Query,
    points: Array,
    errors: bool = False,
) -> Answer:
    """Answers at points that broadcast with the rows' `shape`.

    Without `errors`, only the poor values have theirs.
    """
    full = np.broadcast_shapes(shape, points.shape)
    size = prod(full)
    value, error = np.empty(size), np.empty(size if errors else 0)
    with np.errstate(all="ignore"), call_of_size(size):
        method = method.prepared(part, query, points)
    blocks = even_blocks(size, method.block or size)

    def work(block: slice) -> tuple[Array, Array]:
        """Returns the indices of the poor values, and their errors."""
        found = settled(
            rows_in(part, shape, full, block), method, query, flat_block(points, full, block)
        )
        value[block] = found.value
        if errors:
            error[block] = found.error
        rows = np.flatnonzero(np.broadcast_to(found.poor, value[block].shape))
        return block.start + rows, filled(pick(found.error, rows), rows)

    with call_of_size(size):
        rows, doubts = concatenated([(np.empty(0, int), np.empty(0)), *map_blocks(work, blocks)])
    found = Answer(value.reshape(full)[()], error.reshape(full)[()] if errors else 0.0)
    if not rows.size:
        return found
    poor, error = np.zeros(size, bool), error if errors else np.zeros(size)
    poor[rows], error[rows] = True, doubts
    return Answer(found.value, error.reshape(full)[()], poor.reshape(full)[()])


def flat_block(array: Array, full: tuple[int, ...], block: slice) -> Array:
    """A block of the array as if it were broadcast and flattened, without building the whole."""
    if array.shape == full and array.flags.c_contiguous:
        return array.reshape(-1)[block]
    return np.broadcast_to(array, full).flat[block]


def rows_in(part: Part, shape: tuple[int, ...], full: tuple[int, ...], block: slice) -> Part:
    if not part.rows:
        return part
    if shape == full:
        return part.take(block)
    return part.take(flat_block(np.arange(part.rows).reshape(shape), full, block))


def settled(part: Part, method: Method, query: Query, x: Array) -> Answer:
    """The method's answer, except where the edges give the exact one."""
    if method.sees_to_edges:
        return method(part, query, x)
    from_mean, mean = _mean_at_edges(part, method, query, x)
    known, value = _at_edges(part, query, x, mean.value)
    if known is None:
        found = method(part, query, x)
    else:
        error = np.where(np.isfinite(value), 4 * EPS * abs(value), abs(value * 0))
        error = np.where(np.isinf(value), 0.0, error + np.where(from_mean, mean.error, 0.0))
        found = Answer(value, error, from_mean & mean.poor & known)
        if (rows := np.flatnonzero(~known)).size:
            put(found, rows, method(part.take(rows), query, x[rows]))
    if query.name in ("ppf", "isf"):
        return found._replace(value=np.clip(found.value, *part.facts.support[:2]))
    return found


def mended(
    found: Answer, wanting: Array, method: Method, part: Part, query: Query, x: Array
) -> Answer:
    """What was found, with the method's own answers in the rows that are wanting."""
    if not wanting.any():
        return found
    found, rows = found._replace(poor=np.zeros(x.size, bool)), np.flatnonzero(wanting)
    for chunk in row_chunks(rows.size, 1, method.block or rows.size):
        put(found, rows[chunk], method(part.take(rows[chunk]), query, x[rows[chunk]]))
    return found


def _mean_at_edges(part: Part, method: Method, query: Query, x: Array) -> tuple[Array, Answer]:
    """Which points' values follow from the mean, and the mean if any do."""
    rule = _ENDS_OF_MEAN.get(query.name)
    from_mean = rule(x, *part.facts.support[:2]) if rule else np.False_
    if not np.any(from_mean):
        return np.False_, Answer(0.0, 0.0)
    if not method.gives_errors:
        return from_mean, Answer(mean_of(part), 0.0)
    return from_mean, bounded_moment(lambda own: cumulant(own, 1), part)


def _at_edges(part: Part, query: Query, x: Array, mean: Array) -> tuple[Array | None, Array]:
    """Which points the support's edges settle, if any, and the values there."""
    facts, name = part.facts, query.name
    low, high = facts.support[:2]
    if name in OF_PROBABILITY:
        known = ~((x > 0) & (x < 1)) | (low == high)
        if not known.any():
            return None, x
        first = mean if name == "tvar" else low
        value = np.where(x == (name == "isf"), first, high)
        return known, np.where((x >= 0) & (x <= 1), value, np.nan)
    absent = {"pdf": facts.density.empty, "pmf": facts.atoms.empty}.get(name, False)
    # Nearly always, one test clears every point.
    if not (np.any(absent) or (~_is_well_inside(x, low, high)).any()):
        return None, x
    known, value = _beyond_edges(query, x, low, high, facts.atoms.low, absent, mean)
    return known if known.any() else None, value


def _is_well_inside(x: Array, low: Array, high: Array) -> Array:
    if np.ndim(low) == np.ndim(high) == 0:
        x = np.array([x.min(), x.max()])
    margin = 8 * EPS * abs(x)
    return (x - margin > low) & (x + margin < high)


@fused_when_long
def _beyond_edges(
    query: Query, x: Array, low: Array, high: Array, first_atom: Array, absent: Array, mean: Array
) -> tuple[Array, Array]:
    has_atoms = first_atom < np.inf
    at_low, at_high = (coincide(x, end) & np.isfinite(end) & has_atoms for end in (low, high))
    below, above = (x < low) & ~at_low | (x == -np.inf), (x >= high) | at_high
    if query.name in ("pdf", "pmf"):
        known = below | (x > high) & ~at_high | np.isinf(x) | absent | (low == high)
        value = 1.0 * ((low == high) & at_low & (query.name == "pmf"))
    elif query.name in ("cdf", "sf"):
        known, value = (
            below | above | (x == low) & (first_atom > low) & ~coincide(first_atom, low),
            1.0 * (above if query.name == "cdf" else ~above),
        )
    else:
        known = (x <= low) | above
        inner, outer = (mean - x, 0.0) if query.name == "stop_loss" else (x, mean)
        value = np.where(above, outer, inner)
    return known | np.isnan(x), np.where(np.isnan(x), np.nan, np.log(value) if query.log else value)
