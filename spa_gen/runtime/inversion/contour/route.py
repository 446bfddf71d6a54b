"""The contour route. For all rows at once, three kernels tilt, lay out the nodes, and sum."""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.backends.run import run
from spa_gen.runtime.inversion.contour import circle, hyperbola
from spa_gen.runtime.inversion.contour.path import Path, usable
from spa_gen.runtime.inversion.contour.sums import Pole, integral
from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.tilt import DEPTH, Tilt, find_tilt
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick, put
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.numerics.kernels import some
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Compound
from spa_gen.runtime.parts.split import ENVELOPE, EXACT, ROUGH, TIGHT_ENVELOPE, View
from spa_gen.runtime.parts.subordinated import Subordinated

_QUICK_BARRIER = 3.0
"""Keeping the contour well off a singularity saves a third of the nodes, and costs a digit."""
_MARGIN = 2.0
"""Depth beyond the tolerance, as an answer may be smaller than its integrand foretells."""
_ROUGH_FROM = 1e-11
"""From this tolerance up, the three digits that the `ROUGH` view may lose do not matter."""
_MANY_NODES = 80
"""Past this it pays to try for a shorter contour."""
_SHARE_WORTH_SHORTENING = 0.2
"""Of all the nodes. Trying again has a cost of its own, however few the rows."""


class Integral(NamedTuple):
    """An inversion integral, and on its scale the Taylor coefficients in (x - x0) / `unit`.

    The last coefficient is a bound on its term's size. A move of one unit multiplies the error by
    up to exp(`growth`).
    """

    estimate: Estimate
    taylor: tuple[Array, ...]
    unit: Array
    growth: Array


def by_contour(piece: Piece, kind: Kind, x: Array, goal: Goal) -> Estimate:
    """A quick contour serves nearly every row. The others get ones that spend nodes on digits."""
    above_mean = x + 0.5 * piece.lattice > piece.bulk[0]
    upper = np.bool_(kind.side > 0) if kind.side else above_mean & (piece.domain[1] > 0)
    found = integrate(piece, kind.pole, x, upper, goal.rtol).estimate
    result = piece.express(kind, x, upper, found)
    rows = np.flatnonzero(~goal.met_strictly(result))
    # The same contour with more nodes; then one closer to any singularity, on the side of the
    # smaller tail; and last on the other side, in case a complement cancels.
    retries = [(upper, EPS), (above_mean, None), (~above_mean, None)]
    for upper, rtol in retries if kind.pole else retries[:2]:
        if rows.size and not (rtol and np.isnan(result.value[rows]).all()):
            here, points, sides = pick((piece, x, upper), rows)
            found = integrate(here, kind.pole, points, sides, rtol).estimate
            result.improve(rows, here.express(kind, points, sides, found).like(points))
            rows = rows[~pick(goal, rows).met_strictly(pick(result, rows))]
    return result


def integrate(
    piece: Piece, pole: int, x: Array, upper: Array, rtol: float | None, order: int = 0
) -> Integral:
    """The integral on the `upper` or the lower side of the pole. No rtol means every digit."""
    middle = x + 0.5 if piece.lattice and pole == 1 else x
    if rtol is None:
        tilt, depth = find_tilt(piece, pole, middle, upper), np.float64(DEPTH)
    else:
        # The sum allows for the pole exactly, so the tilt may ignore it.
        tilt = find_tilt(piece, 0, middle, upper, _QUICK_BARRIER)
        # Off the saddlepoint a normal's integrand exceeds the answer by exp(cost / 2), and a
        # skewed one's by a little more.
        depth = _MARGIN - np.log(rtol) + 0.7 * tilt.cost
    path = lay_out(piece, tilt, pole, x, depth)
    at_pole = Pole()
    if pole:
        at_pole = Pole(
            np.where(upper, 1.0, -1.0)[()], piece.log_mass, piece.mean if pole > 1 else 0.0
        )

    view = ROUGH if rtol and rtol >= _ROUGH_FROM else EXACT

    def along(path: Path) -> tuple[Array, ...]:
        cost = np.fmax(path.count, 1)
        spend(1000 + 0.15 * np.sum(cost))
        return run(integral, x.size, piece, tilt, path, x, at_pole, pole, order, view, cost=cost)

    fields = along(path)
    estimate = Estimate(*fields[:4])
    if piece.part.structure.has_own_formula and not piece.lattice:
        # A user's formula may cross a branch cut, which only a second rule can reveal.
        other = Estimate(*along(refined(path, 1.1))[:4])
        change = abs(other.value * np.exp(other.scale - estimate.scale) - estimate.value)
        estimate.error[:] += np.where(np.isnan(change), np.inf, change)
    return Integral(estimate, fields[4:], 1 / tilt.width, path.reach / tilt.width)


def refined(path: Path, factor: float) -> Path:
    """The same contour with more nodes."""
    return path._replace(
        step=path.step / factor,
        count=usable(np.ceil(path.count * factor)),
        past_pole=path.past_pole * factor,
        pole_step=path.pole_step / factor,
    )


def lay_out(piece: Piece, tilt: Tilt, pole: int, x: Array, depth: Array) -> Path:
    """Chooses the contour's shape, the way it bends and the envelope, and runs that kernel."""
    if piece.lattice:
        return run(circle.lay_out, x.size, piece, tilt, x, depth, pole)
    # exp(-z x) decays to the right if x lies above the density's kink, which is often its edge.
    low, high, origin, _ = piece.extent
    side: Array = np.float64(1)
    if some(low == -np.inf):
        side = np.where((low > -np.inf) | (high == np.inf) & (x >= origin), 1.0, -1.0)
    first, *others = _bends(piece)
    path = run(hyperbola.lay_out, x.size, piece, tilt, x, depth, side, pole, first.view)
    for view, turn, most_nodes in others:
        rows = np.flatnonzero(~(path.count <= most_nodes))
        if rows.size and not path.count[rows].sum() < _SHARE_WORTH_SHORTENING * path.count.sum():
            arguments = pick((piece, tilt, x, depth, filled(turn * side, x)), rows)
            other = run(hyperbola.lay_out, rows.size, *arguments, pole, view)
            shorter = (other.count > 0) & ~(path.count[rows] <= other.count)
            put(path, rows[shorter], pick(other, shorter))
    return path


class _Bend(NamedTuple):
    """An envelope and a direction, to try in the rows that have more than `most_nodes` so far."""

    view: View
    turn: int = 1
    most_nodes: int = _MANY_NODES


def _bends(piece: Piece) -> list[_Bend]:
    bends = [_Bend(ENVELOPE), _Bend(TIGHT_ENVELOPE)]
    if _has_count_pole(piece.part):
        # The loose envelope sees a whole disc of poles, and would hardly bend.
        bends.reverse()
    if some(np.isfinite(piece.extent.low) == np.isfinite(piece.extent.high)):
        # The kink that matters may be on the other side of x: the top of a bounded density, or
        # one that a narrow normal part has moved.
        bends.append(_Bend(ENVELOPE, turn=-1, most_nodes=8 * _MANY_NODES))
    return bends


def _has_count_pole(part: Part) -> bool:
    """Whether a count in it has a finite radius of convergence, as a negative binomial does."""
    if isinstance(part, Subordinated):
        return False  # There is no tight envelope to get round one with.
    if isinstance(part, Compound) and some(part.count.facts.domain[1] < np.inf):
        return True
    return any(map(_has_count_pole, part.children))
