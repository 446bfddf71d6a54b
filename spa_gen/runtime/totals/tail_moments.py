"""Moments over a range of a loss that is known only by inversion, as areas under its tails.

For any g and c, E g(S) = g(c) + the integral of g' sf above c, less that of g' cdf below c. Tails
are smoother than the density, so moments come from that, with g a power of the distance from a
centre. With no upper end, a heavy tail reaches further than inversion can. There the loss's own
moments stand in for it.
"""

from math import factorial

import numpy as np

from spa_gen.runtime.inversion.estimate import Goal, Kind
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.inversion.quantiles.solve import quantiles
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.elementary import where
from spa_gen.runtime.numerics.measured import Measured
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.points.integrals import FULL_TOLERANCE, power_of
from spa_gen.runtime.parts.points.mesh import Demand, mesh_of
from spa_gen.runtime.totals.inverted import stretches_of

_DEEPEST = 1e-24
"""Of the chance of the range. Further out, a heavy tail is taken to go on as a power."""


def area_below(loss: Part, power: int, centre: Array, low: Array, high: Array) -> Measured:
    """The integral of the cdf against (x - centre)**power. `centre` has a value for each row."""
    return _area(loss, Kind.BELOW, power, centre, np.maximum(low, loss.facts.support.low), high)


def area_above(
    loss: Part, power: int, centre: Array, low: Array, high: Array, tolerance: float
) -> Measured:
    """As `area_below`, for the sf. Searches need a scale, so an infinite area is cut short."""
    facts, (middle, spread) = loss.facts, loss.bulk
    is_infinite = (high == np.inf) & (power >= facts.tail_index[1])
    high = np.where(is_infinite, low + abs(middle) + 30 * spread, high)
    high = np.minimum(high, facts.support.high)
    is_heavy = (high == np.inf) & (facts.domain[1] == 0)
    area = _area(loss, Kind.ABOVE, power, centre, low, np.where(is_heavy, low, high))
    if not is_heavy.any():
        return area
    area = where(is_heavy, _from_whole_loss(loss, power, centre, low), area)
    if np.any(cancels := is_heavy & ~(area.error < tolerance / 10 * area.value)):
        far_out = _far_out(loss, power, centre, low, np.where(cancels, high, low))
        area = where(cancels & ~(far_out.error > area.error), far_out, area)
    return area


def _from_whole_loss(loss: Part, power: int, centre: Array, low: Array) -> Measured:
    """The area above `low`, as E g(S) less all the rest."""
    mean, *higher = loss.measured_cumulants(power)
    scaled = [each / float(factorial(n)) for n, each in enumerate([mean - centre, *higher], 1)]
    whole = Series([0.0, *scaled]).exp(1.0, 1.0).terms[-1] * float(factorial(power))
    middle = np.minimum(np.maximum(loss.bulk[0], loss.facts.support.low), low)
    return (
        whole
        - Measured(middle - centre) * (middle - centre) ** (power - 1)
        + area_below(loss, power, centre, -np.inf, middle)
        - _area(loss, Kind.ABOVE, power, centre, middle, low)
    )


def _far_out(loss: Part, power: int, centre: Array, low: Array, high: Array) -> Measured:
    inverter = inverter_of(loss)
    level = _DEEPEST * inverter.value(Kind.ABOVE, low + 0 * centre, Goal(0.1)).number
    last = quantiles(inverter, np.fmax(level, 1e-200), True, 1e-2).value
    return _area(loss, Kind.ABOVE, power, centre, low, high, (last, np.log(level.min()) - 20))


def _area(
    loss: Part,
    kind: Kind,
    power: int,
    centre: Array,
    low: Array,
    high: Array,
    deepest: tuple[Array, float] | None = None,
) -> Measured:
    """`deepest` is a last loss, and the log of the error that is allowed there."""
    total, rows = Measured(0 * centre), centre.size
    if not np.any(low < high):
        return total
    for stretch in stretches_of(loss, kind, low + 0 * centre, high, deepest and deepest[1]):
        if deepest:
            furthest = np.log(deepest[0] - stretch.offset)
            stretch = stretch._replace(shape=stretch.shape._replace(furthest=furthest))
        demand = Demand(FULL_TOLERANCE, multiplier=power_of(power - 1, centre))
        mesh = mesh_of([stretch], rows, demand)
        weights = np.where(mesh.weights == 0, 0.0, mesh.weights * np.exp(mesh.log_scale))
        fields = weights.sum(axis=0), np.fmax(np.exp(mesh.log_error), 0)
        total = total + Measured(*(np.bincount(mesh.owner, each, rows) for each in fields))
    return total * power
