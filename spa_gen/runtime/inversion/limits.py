"""A density on a kink or at an edge, where inversion would give the mean of its two sides.

It is taken to be the limit from the right, or at the top of the support from inside.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from spa_gen.runtime.inversion.estimate import ZERO, Estimate, Goal
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.parts.extent import NOWHERE
from spa_gen.runtime.parts.of_loss import RuinStep

INFINITE = Estimate(0.0, np.inf)

_DISTANCES = 3e-7 * 4.0 ** np.arange(4)[:, None]
"""Past a kink, in units of the model's finest scale. Any closer, the phases lose their digits."""


def at_edge(piece: Piece, x: Array) -> Estimate:
    """A density like y**(a - 1) has a transform like |s|**-a."""
    side = np.where(x == piece.extent.low, -1.0, 1.0)
    # The edge's own place swamps the power in the end, and so limits how far s can go.
    s = side * np.minimum(1e40 / piece.bulk[1], 3e7 / abs(x)) * np.array([[1.0], [0.5], [0.25]])
    levels = np.real(piece.transform(s)) - s * x + np.log(abs(s))
    rise, before = levels[:-1] - levels[1:]
    # A finite limit is neared as 1 / s, and a power of s keeps the same rise.
    error = abs(2 * rise - before) + rise**2 + 8 * EPS * (abs(s[0] * x) + abs(levels[0]))
    is_power = (abs(rise) > 1e-6) & (abs(rise - before) < 0.03 * abs(rise))
    plunges = (np.fmin.reduce(levels) < -5e3) | (rise < 1.1 * before) & (before < -1)
    result = Estimate(levels[0] + rise, 1.0, np.fmin(error, np.inf))
    result = result.unless(is_power & (rise > 0), INFINITE)
    result = result.unless(is_power & (rise < 0) | plunges, ZERO)
    # A fall in proportion to s is a gap at the edge. A tiny one may be only the mesh's own.
    gap, is_straight = abs(levels[0] / s[0]), abs(rise - 2 * before) < 1e-3 * abs(rise)
    # The mesh of such a claim may stop anywhere short of the edge.
    has_steps = any(isinstance(each, RuinStep) for each in piece.part.walk())
    if piece.part.structure.is_inverted or has_steps and piece.part.structure.is_tabulated:
        return result.unless(result.value == 0, Estimate(0.0, np.nan, np.inf))
    if np.any(is_tiny := plunges & is_straight & (gap < 1e-7 * piece.bulk[1])):
        near = side * np.where(is_tiny, 1e-3 / gap, 1 / piece.bulk[1])
        is_empty = np.real(piece.transform(near)) - near * x < piece.log_mass - 60
        return result.unless(is_tiny & ~is_empty, Estimate(0.0, np.nan, np.inf))
    return result


def past_kink(
    piece: Piece, x: Array, goal: Goal, density: Callable[[Piece, Array, Goal], Estimate]
) -> Estimate:
    """From values ever closer, by Aitken's extrapolation: exact for any power of the distance."""
    spreads = (
        each.bulk[1]
        for each in piece.part.walk()
        if not each.children and each.facts.density is not NOWHERE
    )
    unit = reduce(np.fmin, spreads, np.fmin(piece.extent.step, piece.bulk[1]))
    rows, points = np.tile(np.arange(x.size), len(_DISTANCES)), (x + unit * _DISTANCES).ravel()
    found = density(piece.take(rows), points, pick(goal._replace(rtol=goal.rtol / 5), rows))
    scales, values, errors, _ = found.like(points).in_lines(x.size)
    factors = np.exp(scales - (scale := np.fmax(scales.max(axis=0), -1e300)))
    values, noise = values * factors, (errors * factors).max(axis=0)
    changes = np.diff(values, axis=0)
    ratios = changes[1:] / changes[:-1]
    rest, other = changes[0] / (ratios - 1)
    error = 3 * abs(rest - other) + noise * (1 + 2 / (ratios[0] - 1)) ** 2
    by_power = Estimate(scale, values[0] - rest, np.where((ratios > 1).all(axis=0), error, np.inf))
    by_line = Estimate(
        scale, values[0] - changes[0] / 3, 2 * noise + abs(4 * changes[0] - changes[1])
    )
    diverges = (changes[0] < -100 * noise) & ((ratios > 0) & (ratios < 1.001)).all(axis=0)
    diverges &= abs(ratios[0] - ratios[1]) < 0.01
    return by_line.unless(by_power.error < by_line.error, by_power).unless(diverges, INFINITE)
