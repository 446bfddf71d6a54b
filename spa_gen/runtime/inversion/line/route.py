"""Covering a set of points with as few vertical lines as will do.

A line's nodes are costly, but serve every point near the one that it was tilted for. So a line is
laid for the middle point still waiting, and is offered to its neighbours, until none is left.
Points so far out that Chernoff's bound settles them need no line.
"""

from collections.abc import Iterator

import numpy as np

from spa_gen.runtime.inversion.estimate import UNDERFLOW, Estimate, Goal, Kind
from spa_gen.runtime.inversion.line.rule import Line
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.numerics.arrays import Array, pick

_LINES_KEPT = 4
"""A memory limit. A search for a quantile comes back to its last few lines."""
_WORTH_TRYING, _MUCH_THE_SAME = 9.0, 0.3
"""Distances from a line's own point, in tilted standard deviations. A normal falls by exp(-40)
over the first, which leaves no digits, and by under 5% over the second."""
_POINTS_WORTH_A_BOUND = 16
"""With fewer points, Chernoff's bound seldom repays its cost. Found by trial."""
_BOUND_MARGIN = 25.0
"""In logs. The bound is on a tail, and a narrow peak could have a far higher density."""

_BOUNDING_TILTS = np.array([34.0, 39.0, 45.0, 55.0, 120.0])
"""Over the standard deviation. A normal's best is sqrt(2 * 750), or 39; the rest allow for skew."""


def by_lines(
    piece: Piece,
    kind: Kind,
    x: Array,
    goal: Goal,
    most_nodes: float = np.inf,
    make: type[Line] = Line,
) -> Estimate:
    """For a piece with one row."""
    many = x.size >= _POINTS_WORTH_A_BOUND
    result = by_chernoff(piece, kind, x, goal) if many else Estimate.unknown(x.size)
    unmet = ~goal.met(result)
    lines: list[Line] = piece.memory.setdefault((make, kind.pole), [])

    def serve(line: Line, target: float | None) -> None:
        rows = np.flatnonzero(unmet & _nearby(line, x, _WORTH_TRYING))
        _serve(line, kind, x, rows, goal, result, target, most_nodes)
        unmet[rows] = ~pick(goal, rows).met(pick(result, rows))

    for line in reversed(lines):
        serve(line, None)
    untried, order = unmet.copy(), np.argsort(x, kind="stable")
    while (waiting := order[untried[order]]).size:
        index = waiting[waiting.size // 2]
        for line in _lines_for(piece, kind, x[index], lines, make):
            serve(line, x[index])
            if not unmet[index]:
                break
        untried &= unmet & ~_suits(line, x)
        untried[index] = False
    return result


def _nearby(line: Line, x: Array, widths: float) -> Array:
    return abs(x - line.x) * line.tilt.width <= widths


def _suits(line: Line, x: Array) -> Array:
    """Whether a line of the point's own would be much the same."""
    room = np.inf if line.piece.lattice else x - line.piece.extent.low
    return _nearby(line, x, _MUCH_THE_SAME) & (abs(x - line.x) <= room)


def _lines_for(
    piece: Piece, kind: Kind, x: float, kept: list[Line], make: type[Line]
) -> Iterator[Line]:
    """A line on each side of the pole, the more promising first."""

    def line(upper: bool) -> Line:
        suited = [old for old in kept if old.upper == upper and _suits(old, x)]
        if not suited:
            kept[:] = [*kept[1 - _LINES_KEPT :], make(piece, kind.pole, x, upper)]
        return (suited or kept)[-1]

    low, high = piece.domain
    if low == 0 or high == 0 or not kind.pole:
        yield line(bool(high > 0))
        return
    first = line(bool(x + 0.5 * piece.lattice > piece.bulk[0]))
    # Under a distant limit the upper side needs a very long period, and the lower side does not.
    # "Very long" is 100 times the distance from the mean, by trial.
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
    """Improves the rows, adding nodes while those near `target` gain."""
    if not line.indices.size and not (rows.size and line.grow()):
        return
    line.rewind()
    while rows.size:
        integral, gaining = line.integral(x[rows])
        estimate = line.piece.express(
            kind, x[rows], np.bool_(line.upper), integral, line.bulk_point
        )
        result.improve(rows, estimate)
        if line.complete:
            return
        rows = rows[gaining & ~pick(goal, rows).met(estimate)]
        if rows.size and line.regrow():
            continue
        wanted = target is not None and (_suits(line, x[rows]) | (x[rows] == target)).any()
        if not (wanted and line.indices.size < most_nodes and line.grow()):
            return


def by_chernoff(piece: Piece, kind: Kind, x: Array, goal: Goal) -> Estimate:
    """The points so far out that a bound on their tail is below the goal's floor."""
    result = Estimate.unknown(x.size)
    if goal.in_logs:
        return result
    spread, floor = piece.bulk[1], np.fmax(goal.floor, UNDERFLOW) - _BOUND_MARGIN
    for side in (-1, 1):
        tilts = side / (1 / abs(piece.domain[side > 0]) + spread / _BOUNDING_TILTS[:, None])
        levels = np.real(piece.transform(tilts)) + (kind.pole - 1) * np.log(spread + 1 / abs(tilts))
        levels = np.where(tilts == 0, np.inf, levels)  # A heavy tail has no such bound.
        # On a lattice the tails leave out the point itself.
        is_far = np.fmin.reduce(levels - tilts * x + abs(tilts) * piece.lattice) < floor
        if (rows := np.flatnonzero(is_far)).size:
            bound = Estimate(pick(floor, rows), 0.0, 1.0)
            result.put(rows, piece.take(rows).express(kind, x[rows], np.bool_(side > 0), bound))
    return result


def by_lower_bound(piece: Piece, kind: Kind, x: Array, goal: Goal) -> Estimate:
    """Zero, with Chernoff's bound as its error, for points below all the tabulated mass."""
    tilts = -(4.0 ** np.arange(60)) / piece.bulk[1]  # Up to 3e35, for points very near the edge.
    bound = np.fmin.reduce(np.real(piece.transform(tilts))[:, None] - tilts[:, None] * x)
    # The bound is on a probability, so a density gets a margin of 1e3. It is offered only
    # below exp(-50), or 2e-22.
    size = (x - piece.extent.low) ** (kind.pole - 1.0) * (1 if kind.pole else 1e3)
    error = np.where(bound < -50, size, np.inf)
    return piece.express(kind, x, np.False_, Estimate(bound, 0.0, error))
