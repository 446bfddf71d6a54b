"""Exact quantiles: the least x whose lower tail reaches a probability.

An inverter may have a way of its own. Otherwise Newton's method finds a closed form's quantile on
the Taylor series that one contour gives, and a search on values of the tail finds any other.
Inner steps work to a tenth or a hundredth of the tolerance, as a margin for their errors to add.
"""

from functools import partial

import numpy as np

from spa_gen.runtime.inversion.contour.route import Integral, integrate
from spa_gen.runtime.inversion.estimate import Estimate
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.quantiles.newton import TAYLOR_ORDER, follow_tail
from spa_gen.runtime.inversion.quantiles.search import by_search, decisive_tail
from spa_gen.runtime.inversion.quantiles.target import Target
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick, put
from spa_gen.runtime.numerics.kernels import every
from spa_gen.runtime.parts.bands import Bands, jumps, paid
from spa_gen.runtime.parts.central_atom import Atom
from spa_gen.runtime.parts.extent import NOWHERE

_TIE = 1e-8
"""The widest, as a share of the level's tail. More would show where atoms lie close together."""
_FAR_FROM_ATOM = 30
"""In the distances over which the tail changes. A quantile so far above is hardly on the atom."""


def quantiles(inverter: Inverter, q: Array, upper: bool, rtol: float) -> Answer:
    """For lower probabilities `q`, or upper ones, strictly between 0 and 1."""
    target, part = Target.of(q, upper), inverter.part
    if np.any(only_jumps := part.facts.density.empty):
        target = target.eased(only_jumps * min(rtol / 10, part.structure.tolerance / 10, _TIE))
    return quantiles_at(inverter, target, rtol)


def quantiles_at(inverter: Inverter, target: Target, rtol: float) -> Answer:
    if inverter.bands and inverter.loss:
        return _through_terms(inverter.bands, inverter.loss, target, rtol)
    if (result := inverter.quantiles(target.p, target.upper, rtol)) is None:
        return _searched(inverter, target, rtol)
    if inverter.fallback and (rows := np.flatnonzero(result.poor)).size:
        found = _searched(inverter.fallback.take(rows), pick(target, rows), rtol)
        better = found.met | (found.error < result.error[rows]) | np.isnan(result.value[rows])
        put(result, rows[better], pick(found, better))
    return result


def _searched(inverter: Inverter, target: Target, rtol: float) -> Answer:
    facts, result = inverter.part.facts, Answer.unknown(target.p.size)
    known = *inverter.guess(target.p, target.upper), *facts.support[:2]
    x, scale, low, high = (filled(each, target.p) for each in known)
    scale = np.where((scale > 0) & (scale < np.inf), scale, 1.0)
    if (rows := _may_be_on_atom(inverter, target, (x - low) / scale)).size:
        place, reached, on_atom = _central_atom(inverter.take(rows), pick(target, rows), rtol)
        put(result, rows[on_atom], (place[on_atom], 0.0, False))
        low[rows] = np.where(reached == 0, place, low[rows])
        high[rows] = np.where(reached == 1, place, high[rows])
    x = _inside(x, low, high, scale)
    if type(inverter) is Inverter and inverter.part.structure.is_analytic:
        is_simple = ~facts.density.empty & ((facts.atoms.step == 0) | facts.atoms.empty)
        if (rows := np.flatnonzero(result.poor & is_simple)).size:
            found = _on_contour(inverter.take(rows), rtol, *pick((target, x, low, high), rows))
            put(result, rows[found.met], pick(found, found.met))
    if (rows := np.flatnonzero(result.poor)).size:
        own = pick((target, x, scale, low, high), rows)
        put(result, rows, by_search(inverter.take(rows), rtol, *own))
    return result


def _inside(x: Array, low: Array, high: Array, scale: Array) -> Array:
    """x, or else some point between low and high."""
    room = np.minimum(scale, (high - low) / 2)
    other = np.where((x >= high) | (low == -np.inf), high - room, low + room)
    return np.where((x > low) & (x < high), x, np.where(np.isfinite(other), other, 0.0))


def _may_be_on_atom(inverter: Inverter, target: Target, distance: Array) -> Array:
    """The rows in which `_central_atom` is worth trying. The search finds any that it skips."""
    _, atoms, density, _ = facts = inverter.part.facts
    is_lowest = atoms.low == facts.support.low
    may = ~(
        atoms.empty | density.empty & (atoms.step > 0) | is_lowest & (distance > _FAR_FROM_ATOM)
    )
    if np.any(may & is_lowest):
        log_mass = inverter.guess_log_mass()
        most = np.where(target.upper, np.maximum(1 - 10 * target.p, 0.2), target.p / 3)
        may &= ~(is_lowest & (log_mass > -np.inf) & (log_mass < np.log(most)))
    return np.flatnonzero(may)


def _through_terms(bands: Bands, inverter: Inverter, target: Target, rtol: float) -> Answer:
    """What is paid never falls as the loss rises, so it keeps the loss's quantiles."""
    loss = quantiles_at(inverter, target, rtol / 10)
    at = loss.value
    for place, _, _ in jumps(bands):  # A level that is the cdf at a jump is reached before it.
        at = np.where(loss.met & (abs(at - place) <= loss.error), place, at)
    x = paid(bands, at)
    error = np.maximum(
        paid(bands, loss.value + loss.error) - x, x - paid(bands, loss.value - loss.error)
    )
    return Answer(x, error, loss.poor & ~(error <= rtol * x))


def _central_atom(inverter: Inverter, target: Target, rtol: float) -> tuple[Array, Array, Array]:
    """The lowest atom, or else the one nearest 0, is often far the heaviest, and so is tried first.

    Returns its place; whether the cdf reaches the level there, or NaN; and if it is the quantile.
    """
    facts = inverter.part.facts
    is_lowest = facts.atoms.low == facts.support.low
    place, log_mass = Atom(facts.atoms.low) if every(is_lowest) else inverter.part.central_atom
    place = filled(np.where(is_lowest, facts.atoms.low, place), target.p)
    tail = decisive_tail(inverter, place, target, rtol)
    is_sure = target.decided_by(tail) | target.goal(rtol).met(tail)
    reached = np.where(is_sure, target.reached(tail, rtol), np.nan)
    if not every(is_lowest):
        before = tail.plus(Estimate.of_log(log_mass).times(np.where(target.upper, 1.0, -1.0)))
        is_lowest = is_lowest | (target.overshoot(before) < 0) & target.decided_by(before)
    return place, reached, (reached == 1) & is_lowest


def _on_contour(
    inverter: Inverter, rtol: float, target: Target, x: Array, low: Array, high: Array
) -> Answer:
    piece, atoms = inverter.density, inverter.part.facts.atoms
    wanted = target.p
    if atoms is not NOWHERE:
        in_tail = ~atoms.empty & ((atoms.origin > x) == target.upper)
        wanted = wanted - np.where(in_tail, np.exp(inverter.atoms.log_mass), 0.0)
    # Invert the smaller of the density's own two tails.
    rest = np.exp(piece.log_mass) - wanted
    upper = target.upper != (rest < wanted)

    wanted = np.minimum(wanted, rest)

    def expand(tail_rtol: float, x: Array, rows: Array) -> Integral:
        unshifted = x - pick(inverter.shift, rows)
        return integrate(piece.take(rows), 1, unshifted, upper[rows], tail_rtol, TAYLOR_ORDER)

    found = follow_tail(partial(expand, rtol / 100), wanted, target.doubt, x, low, high, rtol)
    if not found.met.all():  # A quantile close to 0 needs every digit of the tail.
        wanted = np.where(found.met, 0.0, wanted)
        again = follow_tail(
            partial(expand, EPS), wanted, target.doubt, found.value, low, high, rtol
        )
        # So close, and with values of both signs, only an error beside the spread means anything.
        met = again.met | (again.error <= rtol * 1e-3 * piece.bulk[1] * (low < 0))
        put(found, met, pick(again._replace(poor=~met), met))
    return found
