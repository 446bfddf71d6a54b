"""The moments of a layer on a loss that is known only by inversion.

For any g and c, E g(S) = g(c) + the integral of g' sf above c, less that of g' cdf below c. Tails
are smoother than the density, so the moments come from that. With no limit, a heavy tail reaches
further than inversion can. There the loss's own moments stand in for everything above the
deductible.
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
from spa_gen.runtime.parts.base import Cover, Part
from spa_gen.runtime.parts.points.integrals import FULL_TOLERANCE, power_of
from spa_gen.runtime.parts.points.mesh import Demand, mesh_of
from spa_gen.runtime.totals.inverted import Inverted, stretch_of

_DEEPEST = 1e-24
"""Of the chance of a payment. Further out, a heavy tail is taken to go on as a power."""


def moment_of_payments(layer: Part, power: int, about: Array) -> Measured:
    """E (Y - about)**power for the payment Y. Past the first power, `about` is the mean."""
    if (key := ("moment", power)) not in layer.memory:
        layer.memory[key] = _moment(layer, power, about + np.zeros(layer.rows or 1))
    return layer.memory[key]


def _moment(layer: Part, power: int, about: Array) -> Measured:
    cover = layer.cover
    assert cover is not None
    # Searches need a scale, so an infinite moment is replaced by that of a long layer.
    finite, (centre, spread) = power < layer.facts.tail_index[1], cover.loss.bulk
    top = np.where(finite, cover.limit, abs(centre) + 30 * spread) + 0 * about
    if power == 1:
        kind, x = (Kind.EXCESS, 0 * about) if np.all(finite) else (Kind.LIMITED, top)
        mean = inverter_of(layer).value(kind, x, Goal(cover.loss.tolerance / 3))
        return Measured(mean.number, mean.uncertainty)
    top = np.minimum(top, cover.loss.facts.support.high - cover.deductible)
    is_heavy = (top == np.inf) & (cover.loss.facts.domain[1] == 0)
    below = _area(cover, Kind.BELOW, power, about, 0 * about, about)
    above = _area(cover, Kind.ABOVE, power, about, about, np.where(is_heavy, about, top))
    if not is_heavy.any():
        return above - below
    above = where(is_heavy, _from_whole_loss(cover, power, about), above)
    if np.any(cancels := is_heavy & ~(above.error < layer.tolerance / 10 * above.value)):
        far_out = _far_out(cover, power, about, np.where(cancels, top, about))
        above = where(cancels & ~(far_out.error > above.error), far_out, above)
    return above - below


def _from_whole_loss(cover: Cover, power: int, about: Array) -> Measured:
    """The area above `about`, as E g(S) less all the rest."""
    loss, deductible, _ = cover
    mean, *higher = loss.measured_cumulants(power)
    terms = [mean - deductible - about, *higher]
    scaled = [each / float(factorial(n)) for n, each in enumerate(terms, 1)]
    whole = Series([0.0, *scaled]).exp(1.0, 1.0).terms[-1] * float(factorial(power))
    low = loss.facts.support.low - deductible
    middle = np.clip(loss.bulk[0] - deductible, low, about)
    return (
        whole
        - Measured(middle - about) * (middle - about) ** (power - 1)
        + _area(cover, Kind.BELOW, power, about, low, middle)
        - _area(cover, Kind.ABOVE, power, about, middle, about)
    )


def _far_out(cover: Cover, power: int, about: Array, top: Array) -> Measured:
    inverter = inverter_of(cover.loss)
    level = _DEEPEST * inverter.value(Kind.ABOVE, cover.deductible + about, Goal(0.1)).number
    last = quantiles(inverter, np.fmax(level, 1e-200), True, 1e-2).x
    return _area(cover, Kind.ABOVE, power, about, about, top, (last, np.log(level.min()) - 20))


def _area(
    cover: Cover,
    kind: Kind,
    power: int,
    about: Array,
    low: Array,
    high: Array,
    deepest: tuple[Array, float] | None = None,
) -> Measured:
    """Of g' times a tail, between two payments. `deepest` is a last loss, and its log error."""
    tails, rows = Inverted(kind, cover.loss, deepest and deepest[1]), about.size
    if not np.any(low < high):
        return Measured(0 * about)
    stretch = stretch_of(cover, tails, low, high)
    if deepest:
        furthest = np.log(deepest[0] - cover.deductible - stretch.offset)
        stretch = stretch._replace(shape=stretch.shape._replace(furthest=furthest))
    mesh = mesh_of([stretch], rows, Demand(FULL_TOLERANCE, factor=power_of(power - 1, about)))
    weights = np.where(mesh.weights == 0, 0.0, mesh.weights * np.exp(mesh.log_scale))
    errors = np.fmax(np.exp(mesh.log_error), 0)
    area, error = (np.bincount(mesh.owner, each, rows) for each in (weights.sum(axis=0), errors))
    return Measured(area, error) * power
