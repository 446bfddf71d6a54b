"""Covering a set of points with as few vertical lines as will do."""

from collections.abc import Iterator

import numpy as np

from spa_gen.runtime.arrays import Array, pick
from spa_gen.runtime.exact.estimate import Estimate, Goal, Kind
from spa_gen.runtime.exact.line import Line
from spa_gen.runtime.exact.piece import Piece

_LINES_KEPT = 4


def by_lines(
    piece: Piece, kind: Kind, x: Array, goal: Goal, most_nodes: float = np.inf
) -> Estimate:
    """For a piece with one row."""
    result = Estimate.unknown(x.size)
    if kind.side:
        _bound_far_tail(piece, kind, x, result)
    lines: list[Line] = piece.memory.setdefault(("lines", kind.pole), [])
    for line in reversed(lines):
        _serve(line, kind, x, np.flatnonzero(~goal.met(result)), goal, result, None, most_nodes)
    untried = ~goal.met(result)
    while untried.any():
        index = np.flatnonzero(untried)[np.argmin(abs(x[untried] - np.median(x[untried])))]
        for line in _lines_for(piece, kind, x[index], lines):
            waiting = np.flatnonzero(~goal.met(result))
            _serve(line, kind, x, waiting, goal, result, x[index], most_nodes)
            if pick(goal, index).met(pick(result, index)):
                break
        untried &= ~goal.met(result) & ~_nearby(line, x, 0.3)
        untried[index] = False
    return result


def _nearby(line: Line, x: Array, widths: float) -> Array:
    return abs(x - line.x) * line.tilt.width <= widths


def _lines_for(piece: Piece, kind: Kind, x: float, kept: list[Line]) -> Iterator[Line]:
    """A line on each side of the pole, the more promising first."""

    def line(upper: bool) -> Line:
        suited = [old for old in kept if old.upper == upper and _nearby(old, x, 0.3)]
        if not suited:
            kept[:] = [*kept[1 - _LINES_KEPT :], Line(piece, kind.pole, x, upper)]
        return (suited or kept)[-1]

    low, high = piece.domain
    if low == 0 or high == 0 or not kind.pole:
        yield line(bool(high > 0))
        return
    first = line(bool(x + 0.5 * piece.lattice > piece.bulk[0]))
    # Under a distant limit the upper side needs a very long period, and the lower side does not.
    if (
        first.upper
        and not piece.atomic
        and first.period > 100 * max(x - piece.bulk[0], piece.bulk[1] / 100)
        and (other := line(False)).period < first.period
    ):
        yield other
    yield first
    yield line(not first.upper)


def _serve(
    line: Line,
    kind: Kind,
    x: Array,
    rows: Array,
    goal: Goal,
    result: Estimate,
    target: float | None,
    most_nodes: float,
) -> None:
    """Improves the rows within the line's reach, adding nodes while those near `target` gain."""
    rows = rows[_nearby(line, x[rows], 9.0)]
    if not line.indices.size and not (rows.size and line.grow()):
        return
    while rows.size:
        integral, gaining = line.integral(x[rows])
        estimate = line.piece.express(kind, x[rows], np.bool_(line.upper), integral, line.reference)
        result.improve(rows, estimate)
        rows = rows[gaining & ~pick(goal, rows).met(estimate)]
        wanted = target is not None and (_nearby(line, x[rows], 0.3) | (x[rows] == target)).any()
        if not (wanted and line.indices.size < most_nodes and line.grow()):
            return


def _bound_far_tail(piece: Piece, kind: Kind, x: Array, result: Estimate) -> None:
    """Chernoff's bound, which settles the points whose value underflows."""
    if kind.pole != 1 or x.size < 16:
        return
    end = abs(piece.domain[kind.side > 0])
    tilts = kind.side / (1 / end + piece.bulk[1] / np.array([38.0, 45.0, 60.0, 120.0]))
    bound = np.fmin.reduce(np.real(piece.transform(tilts))[:, None] - tilts[:, None] * x)
    result.put(rows := np.flatnonzero(bound < -750), Estimate(bound[rows], 0.0, 1.0))
