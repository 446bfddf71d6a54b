"""The contour for a lattice, whose transform repeats with the period 2 pi i.

One period of a vertical line is a circle in exp(z). With N nodes on it, the aliases are the masses
N steps away, and Chernoff's bound at the two edges of the strip says how large N must be. The two
halves of the circle mirror each other, and a wide distribution needs only the start of one.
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
from spa_gen.runtime.numerics.elementary import expm1, joined
from spa_gen.runtime.numerics.kernels import select
from spa_gen.runtime.parts.split import View

_ENVELOPE = View(winding=0.0, highest=np.pi)


def lattice_kernel(pole: int, z: Array) -> Array:
    """What takes the place of 1 / z**pole on the integers, with x on a lattice point."""
    if pole == 0:
        return 1.0
    return 1 / expm1(z) if pole == 1 else -1 / (expm1(z) * expm1(-z))


def log_kernel_size(pole: int, s: Array, width: Array) -> Array:
    """The log of the kernel's usual size within a width of the real point s."""
    if pole == 0:
        return 0.0
    decay = np.maximum(s, 0) if pole == 1 else abs(s)
    return -decay - pole * np.log(np.minimum(abs(s) + width, 1.0))


def lay_out(piece: Piece, tilt: Tilt, x: Array, depth: Array, pole: int) -> Path:
    """The kernel that places the nodes."""
    c, width = tilt.c, tilt.width
    reach, _, right_rise, left_rise = widest_strip(piece, tilt, x, np.float64(1), depth)
    # An alias is at most all of the tilted mass, of which the answer is about 0.4 widths.
    rarity = -np.log(np.minimum(0.4 * width, 1.0)) - log_kernel_size(pole, c, width)
    log_size = np.maximum(
        right_rise + log_kernel_size(pole, c + reach, width),
        left_rise + log_kernel_size(pole, c - reach, width),
    )
    if pole == 2:  # A stop loss grows in step with the period, which is about depth / reach.
        rarity = rarity + np.log1p(width / (abs(abs(c) - reach) + reach / depth))
    half_circle = np.ceil(np.pi / step_for(reach, log_size + rarity, depth))
    step = np.pi / half_circle

    def look(height: Array) -> list[Array]:
        size = np.real(piece.transform(joined(c, np.minimum(height, np.pi)), _ENVELOPE))
        size = (
            size - tilt.level + np.log(np.pi / width)
        )  # All the rest of the circle may be as large.
        return [size, select((size < -depth) | (height < np.pi), 0.0, 1.0)]

    count = np.fmin(
        np.ceil(dying_height(look, FIRST_HEIGHT * width, depth)[0] / step + 0.5), half_circle
    )
    past_pole = select(abs(c) <= reach, c / step, np.sign(c) * np.inf)
    cut, error = count < half_circle, np.exp(-depth)
    return Path(0.0, 1.0, step, usable(count), cut, error, past_pole, step, reach)
