"""The trapezoid rule's sum along a contour, and the value that it gives.

With R the piece's transform, the value is the integral of R(z) exp(-z x) / z**pole over 2 pi i. The
lower half of the contour mirrors the upper, so that is 1 / pi times the imaginary part of the
integral over the upper half. With nodes at v = (j + 1/2) h on the contour z(v), the rule gives

    h / pi * sum of Im[R(z) exp(-z x) z'(v) / z**pole].
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.contour.circle import lattice_kernel, log_kernel_size
from spa_gen.runtime.inversion.contour.path import Path
from spa_gen.runtime.inversion.estimate import Estimate
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.tilt import Tilt
from spa_gen.runtime.numerics.arrays import EPS, LOG_2PI, Array
from spa_gen.runtime.numerics.elementary import exp, joined
from spa_gen.runtime.numerics.kernels import every, select, sum_over
from spa_gen.runtime.parts.split import View

_NORMAL_PEAK = float(np.exp(-LOG_2PI / 2))
_NEARLY_NORMAL = 1e4
"""In standard deviations from 0. Below this, roundings of x are far within any tolerance."""
_DROWNED = 0.03
"""Where roundings move the answer by this share, they drown the integrand's phase."""


class Pole(NamedTuple):
    """For the pole at 0: the tail wanted (1 for upper), and the piece's log mass and mean."""

    tail: Array = 1.0
    log_mass: Array = 0.0
    mean: Array = 0.0


def node(path: Path, up: Array, down: Array) -> tuple[Array, Array]:
    """z - c on a hyperbola, and its derivative in v, from expm1(v) and expm1(-v)."""
    bend, sinh = -0.5 * up * down, 0.5 * (up - down)  # cosh v - 1, and sinh v
    offset = joined(path.lean * bend, path.upright * sinh)
    return offset, joined(path.lean * sinh, path.upright * (bend + 1))


def integral(
    piece: Piece, tilt: Tilt, path: Path, x: Array, at_pole: Pole, pole: int, order: int, view: View
) -> tuple[Array, ...]:
    """The kernel that sums. It gives an `Estimate`'s fields, and then `order` Taylor coefficients.

    `pole` is the power of z that divides the transform. The coefficients are those of the value as
    x moves by 1 / width. The last is a bound on its term's size.
    """
    c, width, count = tilt.c, tilt.width, np.fmax(path.count, 1)
    if piece.lattice:
        log_pole_size = log_kernel_size(pole, c, width)
        per_pole_size = np.exp(-log_pole_size)
    else:
        per_unit = 1 / (abs(c) + width)
        log_pole_size = pole * np.log(per_unit) if pole else 0.0

    has_far_kinks = not (
        piece.lattice or every((piece.extent.step == 0) & (piece.extent.origin == 0))
    )

    def term(index: Array, up: Array, down: Array) -> list[Array]:
        if piece.lattice:
            offset = joined(0.0, (index + 0.5) * path.step)
            factor = lattice_kernel(pole, c + offset) * joined(0.0, per_pole_size * weight)
        else:
            offset, velocity = node(path, up, down)
            factor = velocity * weight
            if pole:  # In these units the square of z stays in range.
                re, im = (c + offset.real) * per_unit, offset.imag * per_unit
                inverse = 1 / (re * re + im * im)
                factor = factor * joined(re * inverse, -im * inverse) ** pole
        z = c + offset
        value = exp(piece.transform(z, view) - tilt.level - offset * x) * factor
        size = abs(value.real) + abs(value.imag)
        noise = size
        if has_far_kinks:  # By a kink the terms die slowly, and far up their exponents are noise.
            noise = size * np.minimum(
                1 + abs(offset.imag) * per_unit, 1 / EPS / (1 + abs(x) / per_unit)
            )
        results = [value.imag, noise, np.where(index + 1 == count, size, 0.0)]
        move = z * (-1 / width) if order else 0.0
        for power in range(1, order + 1):
            value = value * move
            results.append(value.imag if power < order else abs(value.real) + abs(value.imag))
        return results

    weight = path.step / width / np.pi
    value, sizes, last, *taylor = sum_over(term, 3 + order, count, path.step)
    taylor = [each / factorial(power) for power, each in enumerate(taylor, 1)]
    # Each term's exponent is a difference of numbers of this size, and carries their roundings.
    magnitude = abs(x) * (abs(c) + width) + abs(tilt.level)
    # A whole transform costs a few more, and a split one as many as its difference may lose.
    rounding = 2 * magnitude + (8 if piece.whole else 1 / view.cancelling)
    if not (piece.whole or piece.lattice or every(piece.part.facts.atoms.step == 0)):
        # A far atom's exponent enters the density's transform, and is then taken out again.
        rounding = rounding + 2 * abs(piece.part.cgf(c)) * (1 + width / (abs(c) + width))
    error = path.error + select(path.cut, 2 * last, 0.0) + EPS * sizes * rounding
    value = select(path.count > 0, value, np.nan)
    # So deep in a tail only the log matters, and the size of the peak is all of that.
    drowned = 4 * EPS * magnitude > _DROWNED
    value, error = select(drowned, _NORMAL_PEAK, value), select(drowned, 3 * _NORMAL_PEAK, error)
    scale = tilt.level - c * x + np.log(width) + log_pole_size
    moved = abs(value)
    if pole:
        # With many claims the integrand is a normal's. By the pole its sum may vanish, but a
        # rounding of x still moves the tail in step with the density.
        moved = select(magnitude > _NEARLY_NORMAL, np.maximum(moved, _NORMAL_PEAK), moved)
    found = Estimate(scale, value, error, moved * np.minimum(4 * EPS * magnitude, 1e20))
    if pole:
        found = _with_pole(found, path, x, at_pole, pole, drowned)
        factor = np.exp(scale - found.scale) * (at_pole.tail if pole == 1 else 1.0)
        taylor = [each * factor for each in taylor]
    error = select(np.isfinite(found.value + found.error + found.scale), found.error, np.inf)
    return *found._replace(error=error), *taylor


def _with_pole(
    sums: Estimate, path: Path, x: Array, at_pole: Pole, pole: int, drowned: Array
) -> Estimate:
    """The integral as if the contour had passed the pole well clear, on the side wanted.

    A contour on the other side misses the whole residue. One that passes d steps from the pole,
    counted towards the side wanted, misses the share 1 / (1 + exp(2 pi d)) of it. That is the
    midpoint rule's exact error for a simple pole, so the pole need not be avoided.
    """
    exponent = 2 * np.pi * at_pole.tail * path.past_pole
    share = 1 / (1 + np.exp(exponent))
    doubt = share * (1 + select(np.isinf(exponent), 0.0, abs(exponent)))
    if pole == 1:
        residue = share
        sums = sums._replace(value=sums.value * select(drowned, np.sign(exponent), at_pole.tail))
    else:
        slope = 2 * np.pi * (1 - share) / path.pole_step
        residue = share * (at_pole.tail * (at_pole.mean - x) + slope)
        doubt = doubt * (abs(at_pole.mean) + abs(x) + slope)
    absent = share == 0
    residue, doubt = select(absent, 0.0, residue), select(absent, 0.0, doubt)
    slack = 4 * EPS * (doubt + abs(residue * at_pole.log_mass))
    return sums.plus(Estimate(select(absent, -np.inf, at_pole.log_mass), residue, slack / 4, slack))
