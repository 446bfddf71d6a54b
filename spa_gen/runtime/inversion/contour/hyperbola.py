"""The contour for a density: a hyperbola that bends to the side on which exp(-z x) decays.

The curves z = centre + b sin(angle + i v) are hyperbolas with the same foci. A strip round one of
them is bounded by two others: outside by the vertical line, where the angle is 0 and no transform
exceeds its real value; and inside by one with a wider angle, along which an envelope is sampled.
The wider that angle, the fewer the nodes. It is narrowed until the envelope does not grow, and in
the limit the contour is a vertical line with evenly spaced nodes.

    outer edge      contour    inner edge         The upper half, for a bend to the right.
        |              /          .'              `sine` is that of the inner edge's angle,
        |            /         .'                 and `own_sine` that of the contour's.
        |           |        /                    The pole at 0 may lie anywhere on the axis.
    ----+-----------+-------+----------*--------
    c - outer       c   c + inner   singularity
"""

import numpy as np

from spa_gen.runtime.inversion.contour.path import (
    FIRST_HEIGHT,
    Path,
    dying_height,
    step_for,
    usable,
    widest_strip,
)
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.tilt import Tilt
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.elementary import if_any, joined
from spa_gen.runtime.numerics.kernels import at_both, in_batches, loop, select, some
from spa_gen.runtime.parts.split import ENVELOPE, View

_LEAST_FIRST_SINE = 0.3
"""A slight bend costs a normal's transform nothing, and spreads the nodes of a slower decay."""
_NARROWING, _ATTEMPTS = 0.4, 8
"""Each attempt's sine as a share of the last. From trials: finer steps cost more than they save."""
_VERTICAL_SINE = 1e-6
_MOST_GROWTH = 6.0
"""How far, in logs, the inner edge may rise above its vertex. The step then allows for it."""
_TRUSTED_SHARE = 0.94
"""Of the sampled edge's sine. Samples lie log 2 apart in v, so a peak between two could be missed.
The strip therefore stops short of that edge, by a margin with 1 - 0.94**2 = (log(2) / 2)**2."""
_TIGHT_SINE = 0.8
"""On this edge an exponential claim's phase turns by 143 degrees, which a tight envelope allows."""
_OWN_FORMULA_SINE = 0.45
"""A user's formula may have singularities off the real axis, which a gentle bend avoids."""
_COARSE_SCAN, _FINE_SCAN = (1.25, 53), (1.03, 400)
"""Ratios of successive heights, and how many there are. Both scans reach 1e5 widths."""


def lay_out(
    piece: Piece, tilt: Tilt, x: Array, depth: Array, side: Array, pole: int, view: View
) -> Path:
    """The kernel that places the nodes. The contour bends towards `side`, which is 1 or -1."""
    c, width, unit = tilt.c, tilt.width, abs(tilt.c) + tilt.width
    inner, outer, inner_rise, outer_rise = widest_strip(piece, tilt, x, side, depth)
    across, ceiling = inner + outer, np.maximum(inner_rise, 0) + _MOST_GROWTH

    def envelope(offset: Array, height: Array, view: View = view) -> Array:
        """The integrand's log size at c + side * offset + i * height, beside that at c."""
        size = np.real(piece.transform(joined(c + side * offset, height), view))
        return size - tilt.level - side * offset * x

    def length(height: Array) -> Array:
        """About the integral of 1 / |z|**pole up to a height, beside that over one width."""
        return height / width * (unit / (abs(c) + height)) ** pole

    def attempt(_: Array, state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        """Tries an angle. It holds if the contour dies before the inner edge passes its ceiling."""
        sine = state[0]
        own_sine = sine * outer / across
        b = across / sine
        upright = b * np.sqrt(1 - own_sine**2)  # The contour's height is upright * sinh(v).

        def look(height: Array) -> list[Array]:
            sinh = height / upright
            bend = sinh * (sinh / (1 + np.hypot(1.0, sinh)))  # cosh - 1
            edge = inner + across * bend, b * np.sqrt(1 - sine**2) * sinh
            on_edge, size = at_both(envelope, edge, (outer * bend, height))
            return [size + np.log(length(height)), np.maximum(on_edge, size) - ceiling]

        first = np.minimum(FIRST_HEIGHT * width, 0.7 * upright)  # At most one gap from the vertex.
        end, peak = dying_height(look, first, depth, last_revival)
        if view is not ENVELOPE:
            offset, dead = outer * (np.hypot(1.0, end / upright) - 1), -depth - np.log(length(end))
            end = select(_stays_dead(lambda *at: envelope(offset, *at) - dead, end), end, np.nan)
        return (sine * _NARROWING, sine, end, peak), (end > 0) | ~(sine > _VERTICAL_SINE)

    # The first angle curves the inner edge round the singularity, so as to come no closer to it.
    sine = np.maximum(np.sqrt(across / (outer + tilt.room(side))), _LEAST_FIRST_SINE)
    if view is not ENVELOPE:
        sine = np.minimum(sine, _TIGHT_SINE)
    last_revival: Array = 0.0
    if piece.part.structure.has_own_formula:
        last_revival = _last_revival(piece, tilt, depth)
        sine = select(last_revival == 0, np.minimum(sine, _OWN_FORMULA_SINE), _VERTICAL_SINE)
    _, sine, end, peak = loop(attempt, (sine, np.nan, np.nan, np.nan), _ATTEMPTS)

    b = across / sine
    angle, edge_angle = _arcsin(outer / b), _arcsin(_TRUSTED_SHARE * sine)
    upright = np.sqrt(b - outer) * np.sqrt(b + outer)
    last_v = np.arcsinh(end / upright)

    def step_by(edge: Array, half_width: Array, rise: Array) -> Array:
        """The step that one edge allows. The integral along it is at most its peak times `size`."""
        to_pole = abs(c + side * edge)
        size = (2 + length(end)) * (unit / (to_pole + width)) ** pole
        if pole == 2:  # A stop loss grows in step with the period, which is about depth / outer.
            size = size * (1 + width / (to_pole + outer / depth))
        return step_for(half_width, rise + np.log(size), depth)

    inner_rise = np.maximum(inner_rise, peak + ceiling)
    step = np.minimum(
        step_by(inner, edge_angle - angle, inner_rise), step_by(-outer, angle, outer_rise)
    )
    pole_sine = (outer - side * c) / b  # Of the hyperbola through 0.
    within = (pole_sine >= 0) & (pole_sine <= _TRUSTED_SHARE * sine)
    past_pole = select(within, side * (angle - _arcsin(pole_sine)) / step, np.sign(c) * np.inf)
    pole_step = select(within, b * np.sqrt(1 - pole_sine**2), b) * step
    count = usable(np.ceil(last_v / step + 0.5))
    error = np.exp(-depth)
    return Path(side * outer, upright, step, count, np.True_, error, past_pole, pole_step, outer)


def _arcsin(sine: Array) -> Array:
    return np.arctan2(sine, np.sqrt(1 - sine**2))


def _stays_dead(above_dead: Array, end: Array) -> Array:
    """Whether a tight envelope stays down on the vertical line up from the contour's end.

    It is followed until the loose envelope, which cannot rise again, is down too.
    """

    def look(index: Array) -> list[Array]:
        height = end * np.exp(index * np.log(2))
        loose = above_dead(height, ENVELOPE)
        return [*if_any(~(loose < 1), lambda: [above_dead(height)]), loose]

    sample = in_batches(look, end)

    def climb(index: Array, _: tuple[Array]) -> tuple[tuple[Array], Array]:
        tight, loose = sample(index)
        # The end was found by interpolation, so the first height may be a little short of dead.
        closed = loose < 1
        return (closed,), closed | ~(tight < 1)

    return loop(climb, (np.False_,), 60)[0]


def _last_revival(piece: Piece, tilt: Tilt, depth: Array) -> Array:
    """0 if the transform's modulus only falls up the vertical line; else how high it stays alive.

    The envelope of a user's own formula is little more than its modulus. A rise betrays peaked
    claims or a singularity close to the line, and then the contour must not bend.
    """

    def scan(ratio: float, samples: int, floor: Array, rise: float) -> tuple[Array, Array]:
        def height_at(index: Array) -> Array:
            return tilt.width * np.exp(index * np.log(ratio))

        def look(index: Array) -> list[Array]:
            size = np.real(piece.transform(joined(tilt.c, height_at(index)), ENVELOPE))
            return [size - tilt.level]

        def climb(index: Array, state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
            lowest, risen, alive = state
            size = np.maximum(sample(index)[0], floor)
            risen = risen | (size > lowest + rise)
            return (np.minimum(lowest, size), risen, select(size > floor, index, alive)), np.False_

        sample = in_batches(look, tilt.c)
        _, risen, alive = loop(climb, (0.0, np.False_, 0.0), samples)
        return risen, height_at(alive + 1)

    # A revival is narrow, but the log modulus climbs towards it from far off, however low it is.
    if not some(suspect := scan(*_COARSE_SCAN, -np.inf, 0.02)[0]):
        return np.float64(0)
    (top,) = if_any(suspect, lambda: [select(*scan(*_FINE_SCAN, -depth - 5, 1.0), 0.0)])
    return select(suspect, top, 0.0)
