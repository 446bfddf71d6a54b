"""A contour with its nodes, and what is known in advance of the trapezoid rule's error on it.

The rule with the step h does not give the value at x alone. It also folds in the values at
x + 2 pi / h, x - 2 pi / h and so on, which is called aliasing. If the integrand has no singularity
within a strip of half-width d beside the contour, and is exp(r) times as large on the strip's edge
as on the contour, those aliases come to about exp(r - 2 pi d / h) of the answer (Trefethen and
Weideman, The Exponentially Convergent Trapezoidal Rule, SIAM Review, 2014). So the rise r on each
edge fixes the step before any node is summed. Throughout, `depth` is minus the log of the share of
the answer that may be lost.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.tilt import Tilt
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.kernels import in_batches, loop, select

MOST_NODES = 1 << 14
_WIDEST_STRIP = 5.5
"""In widths. For a normal the best is sqrt(2 depth), or 7, and the optimum is very flat."""
_SHARE_OF_ROOM = 0.75
"""How much of the way to a singularity a strip may reach."""
_HIGHEST_RISE = 0.8
"""As a share of the depth. Beyond that, a wider strip rises faster than it gains."""
FIRST_HEIGHT = 3.8
"""In widths. One doubling then reaches 7.6, just past where a normal's transform has died."""
_MOST_DOUBLINGS = 200


class Path(NamedTuple):
    """z(v) = c + lean (cosh v - 1) + i upright sinh v, or on a lattice the line c + i v.

    The nodes are at v = (j + 1/2) step for j < count. The count is NaN if no contour will do.
    `cut` says that the nodes stop short of the contour's end, and `error` is what aliasing and
    that cut may cost, in units of the integrand at c times its width. The contour passes
    `past_pole` steps to the right of the pole at 0; this is infinite if the pole is outside the
    strip. One step there is `pole_step` long. `reach` is the strip's half-width at c.
    """

    lean: Array
    upright: Array
    step: Array
    count: Array
    cut: Array
    error: Array
    past_pole: Array
    pole_step: Array
    reach: Array


class Strip(NamedTuple):
    """The real points `inner` and `outer` on either side of c, and the integrand's rise at each."""

    inner: Array
    outer: Array
    inner_rise: Array
    outer_rise: Array


def widest_strip(piece: Piece, tilt: Tilt, x: Array, side: Array, depth: Array) -> Strip:
    """Distances from c: `inner` towards `side`, which is 1 or -1, and `outer` away from it."""
    inner_room, outer_room = tilt.room(side), tilt.room(-side)
    first = np.minimum(_WIDEST_STRIP * tilt.width, _SHARE_OF_ROOM * inner_room)
    # Beside a singularity the contour bends sharply, and this ratio keeps its angle midway.
    # The 0.4 is from trials; any value gives a valid bound.
    ratio = 1.0 if piece.lattice else 1 + 0.4 * first / inner_room
    first = np.minimum(first, _SHARE_OF_ROOM * outer_room / ratio)

    def rise(offset: Array) -> Array:
        return np.real(piece.transform(tilt.c + offset)) - tilt.level - offset * x

    def narrow(_: Array, state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        inner = state[0]
        strip = Strip(inner, ratio * inner, rise(side * inner), rise(-side * ratio * inner))
        excess = np.maximum(strip.inner_rise, strip.outer_rise) / (_HIGHEST_RISE * depth)
        # This lands a little below the limit if the rise grows as the cube of the distance.
        narrower = inner * np.fmax(0.9 * excess ** (-1 / 3), 0.6)
        return (narrower, *strip), (excess <= 1) | ~(inner > 0)

    return Strip(*loop(narrow, (first, *[np.nan] * 4), 100)[1:])


def dying_height(
    look: Callable[[Array], list[Array]], first: Array, depth: Array, least: Array = 0.0
) -> tuple[Array, Array]:
    """The height, from `least` up, at which an envelope has fallen by `depth`, or else NaN.

    `look(height)` gives the log envelope, and a second value whose peak on the way is returned too.
    A peak above 0 ends the search, with NaN. The heights double from the `first`. A revival needs a
    full turn of the phase, and an envelope drops the phase before half a turn, so none can hide
    between two heights.
    """

    def height_at(index: Array) -> Array:
        return first * np.exp(index * np.log(2))

    sample = in_batches(lambda index: look(height_at(index)), first)

    def climb(index: Array, state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        _, fall, peak = state[1:]
        size, watched = sample(index)
        peak = np.maximum(peak, watched)
        dead = (size < -depth) & (height_at(index) >= least)
        return (select(dead, height_at(index), np.nan), fall, -size, peak), dead | ~(peak <= 0)

    start = (np.nan, 0.0, 0.0, -np.inf)
    height, before, fall, peak = loop(climb, start, _MOST_DOUBLINGS)
    # Between the last two heights the fall is taken to grow as a power of the height.
    share = np.log(depth / before) / np.log(np.minimum(fall, 8 * depth) / before)
    share = select((before > 1) & (before < depth), share, 1.0)
    height = np.maximum(height * np.exp((share - 1) * np.log(2)), least)
    return select(peak <= 0, height, np.nan), peak


def step_for(half_width: Array, log_size: Array, depth: Array) -> Array:
    """The longest step whose aliases from one edge of a strip are `depth` down."""
    # The floor only keeps the step positive where the edge is far lower than the contour.
    return 2 * np.pi * half_width / np.maximum(depth + log_size, 3.0)


def usable(count: Array) -> Array:
    return select((count >= 1) & (count <= MOST_NODES), count, np.nan)
