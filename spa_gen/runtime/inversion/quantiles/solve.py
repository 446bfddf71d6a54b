"""Exact quantiles: the least x whose lower tail reaches a probability.

A quantile is on an atom if the cdf jumps over the level there. Otherwise Newton's method finds it
on the Taylor series that one contour gives, and failing that a search on values of the tail does.
Inner steps work to a tenth or a hundredth of the tolerance, as a margin for their errors to add.
"""

from functools import partial

import numpy as np

from spa_gen.runtime.inversion.contour.route import Integral, integrate
from spa_gen.runtime.inversion.estimate import Estimate, Goal
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.quantiles.first_guess import first_guess
from spa_gen.runtime.inversion.quantiles.newton import TAYLOR_ORDER, follow_tail
from spa_gen.runtime.inversion.quantiles.search import by_search
from spa_gen.runtime.inversion.quantiles.target import Target
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import EPS, Array, filled, pick, put
from spa_gen.runtime.numerics.kernels import every
from spa_gen.runtime.numerics.search import inside, least_index
from spa_gen.runtime.parts.bands import Bands, jumps, paid
from spa_gen.runtime.parts.extent import NOWHERE


def quantiles(inverter: Inverter, q: Array, upper: bool, rtol: float) -> Answer:
    """For lower probabilities `q`, or upper ones, strictly between 0 and 1."""
    target = Target(np.minimum(q, 1 - q), (q > 0.5) != upper, np.spacing(q) / 2)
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
    guess = first_guess(inverter.part, target.p, target.upper)
    result = Answer(guess, np.full(guess.size, np.inf), np.ones(guess.size, bool))
    facts, support = inverter.part.facts, inverter.part.facts.support
    low, high = filled(support.low, guess), filled(support.high, guess)
    pending = np.ones(guess.size, bool)

    def problem(rows: Array) -> tuple[Inverter, Target, Array, Array, Array, float]:
        return (
            inverter.take(rows),
            pick(target, rows),
            result.value[rows],
            low[rows],
            high[rows],
            rtol,
        )

    if facts.atoms is not NOWHERE:
        weighty = ~facts.atoms.empty & ~np.isnan(facts.atoms.step)
        if facts.density is not NOWHERE:  # Atoms far lighter than the tolerance cannot matter.
            weighty = weighty & (inverter.atoms.log_mass > np.log(target.p * rtol / 100))
        if (rows := np.flatnonzero(weighty & pending)).size:
            lowest = facts.density is not NOWHERE and every(
                (facts.atoms.step == 0) & (facts.atoms.low <= facts.density.low)
            )
            search = _on_lowest_atom if lowest else _among_atoms
            found, on_atom, previous = search(
                inverter.take(rows), pick(target, rows), result.value[rows], rtol
            )
            put(result, rows[on_atom], pick(found, on_atom))
            pending[rows[on_atom]] = False
            low[rows], high[rows] = np.fmax(low[rows], previous), np.fmin(high[rows], found.value)
        if (rows := np.flatnonzero(np.isnan(facts.atoms.step) & pending)).size:
            place, on_atom = _on_central_atom(inverter.take(rows), pick(target, rows), rtol)
            put(result, rows[on_atom], Answer(place[on_atom], 0.0, False))
            pending[rows[on_atom]] = False
    if facts.density is not NOWHERE and inverter.part.structure.is_analytic:
        simple = np.asarray(facts.atoms.step == 0) | facts.atoms.empty
        if (rows := np.flatnonzero(pending & simple)).size:
            found = _on_contour(*problem(rows))
            put(result, rows[found.met], pick(found, found.met))
            pending[rows] = found.poor
    if (rows := np.flatnonzero(pending)).size:
        put(result, rows, by_search(*problem(rows)))
    return result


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


def _decisive_tail(inverter: Inverter, x: Array, target: Target, goal: Goal) -> Estimate:
    """The tail at atoms, precise enough to compare with the target.

    A density has its kinks there, where every digit is costly. So rough values are tried first.
    """
    if inverter.part.facts.density is NOWHERE or inverter.part.structure.is_analytic:
        return inverter.tail(x, target.upper, goal)
    tail, rows = Estimate.unknown(x.size), np.arange(x.size)
    for rtol in (0.03, 1e-3, goal.rtol):
        rough = Goal(rtol, np.log(target.p[rows] * rtol / 10))
        tail.put(rows, inverter.take(rows).tail(x[rows], target.upper[rows], rough))
        if not (rows := np.flatnonzero(~target.decided_by(tail))).size:
            break
    return tail


def _on_lowest_atom(
    inverter: Inverter, target: Target, guess: Array, rtol: float
) -> tuple[Answer, Array, Array]:
    """As `_among_atoms`, for one atom below all else, such as that of no claims."""
    place = filled(inverter.part.facts.atoms.low, guess)
    on_atom = target.reached(inverter.tail(place, target.upper, target.goal(rtol)), rtol)
    found = Answer(np.where(on_atom, place, np.inf), np.zeros(guess.size), ~on_atom)
    return found, on_atom, place


def _on_central_atom(inverter: Inverter, target: Target, rtol: float) -> tuple[Array, Array]:
    """Of atoms on no lattice, the one nearest 0 may be far the heaviest: is the quantile on it?"""
    place, log_mass = (filled(each, target.p) for each in inverter.part.central_atom)
    is_lowest, on_atom = place == inverter.part.facts.support.low, np.zeros(place.size, bool)
    if (rows := np.flatnonzero(is_lowest | (log_mass > np.log(target.p / 100)))).size:
        here = pick(target, rows)
        tail = _decisive_tail(inverter.take(rows), place[rows], here, here.goal(rtol))
        before = tail.plus(Estimate.of_log(log_mass[rows]).times(np.where(here.upper, 1.0, -1.0)))
        falls_short = is_lowest[rows] | ~(here.overshoot(before) > 0) & here.decided_by(before)
        on_atom[rows] = here.reached(tail, rtol) & here.decided_by(tail) & falls_short
    return place, on_atom


def _among_atoms(
    inverter: Inverter, target: Target, guess: Array, rtol: float
) -> tuple[Answer, Array, Array]:
    """The first atom at or past the quantile, whether that is the quantile, and the atom before."""
    atoms, goal = inverter.part.facts.atoms, target.goal(rtol)
    step = np.where(atoms.step > 0, atoms.step, 1.0)
    first, last = (filled(np.rint((end - atoms.origin) / step), guess) for end in atoms[:2])
    reaching, short = Estimate.unknown(guess.size), Estimate.unknown(guess.size)
    # Far along a lattice, roundings can leave a point just short of its atom. With no density the
    # tail is the same a little further on.
    is_flat = inverter.part.facts.density.empty & (atoms.step > 0)

    def reached(index: Array, rows: Array) -> Array:
        index = index + 0.25 * (pick(is_flat, rows) & (index < last[rows]))
        here, x = pick(target, rows), pick(atoms.origin, rows) + index * pick(step, rows)
        tail = _decisive_tail(inverter.take(rows), x, here, pick(goal, rows))
        verdict = here.reached(tail, rtol)
        reaching.put(rows[verdict], pick(tail, verdict))
        short.put(rows[~verdict], pick(tail, ~verdict))
        return verdict

    stride = np.ceil(inverter.part.bulk[1] / step / 200)  # About the guess's error, by trial.
    index = least_index(reached, np.rint((guess - atoms.origin) / step), first, last, stride)
    x = np.where(index > last, np.inf, np.clip(atoms.origin + index * step, atoms.low, atoms.high))
    previous = np.where(index > first, atoms.origin + (index - 1) * step, -np.inf)
    on_atom = np.isfinite(x)
    if inverter.part.facts.density is not NOWHERE:
        # The quantile is on the atom only if the tail just before it falls short of the level.
        sign = np.where(target.upper, 1.0, -1.0)
        mass = inverter.mass_at(np.where(on_atom, x, 0.0), goal).times(sign)
        before, lowest = reaching.plus(mass), x <= inverter.part.facts.density.low
        rough = (before.uncertainty > rtol * target.p) & ~target.decided_by(before)
        if (rows := np.flatnonzero(on_atom & ~lowest & rough)).size:
            # Far enough back not to be taken for the atom, even if that is at 0.
            gap = np.maximum(
                16 * np.spacing(abs(x[rows])), 1e-30 * pick(inverter.part.bulk[1], rows)
            )
            here, own_goal = pick(target, rows), pick(goal, rows)
            before.put(rows, _decisive_tail(inverter.take(rows), x[rows] - gap, here, own_goal))
        on_atom &= ~(target.overshoot(before) > 0) | lowest
        on_atom |= np.isfinite(x) & inverter.part.facts.density.empty
    # A tail too rough to decide between neighbours leaves the answer open by as many steps.
    doubt = np.zeros(guess.size)
    for tail, probed in ((reaching, np.isfinite(x)), (short, index > first)):
        rough = probed & ~goal.met(tail) & ~target.decided_by(tail)
        doubt = np.where(rough, np.maximum(doubt, tail.uncertainty), doubt)
    gap = np.fmax(abs(reaching.number - short.number), 1e-300)
    error = np.where(doubt > 0, step * np.ceil(doubt / gap), 0.0)
    return Answer(x, error, ~(error <= rtol * abs(x))), on_atom, previous


def _on_contour(
    inverter: Inverter, target: Target, x: Array, low: Array, high: Array, rtol: float
) -> Answer:
    piece, atoms = inverter.density, inverter.part.facts.atoms
    x, wanted = inside(x, low, high, piece.bulk[1]), target.p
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
