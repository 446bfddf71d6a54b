"""Exact quantiles: the least x whose lower tail reaches a probability."""

import numpy as np

from spa_gen.runtime.arrays import Array, filled, pick
from spa_gen.runtime.exact.contour import Integral, integrate
from spa_gen.runtime.exact.estimate import Estimate, Goal
from spa_gen.runtime.exact.guess import first_guess
from spa_gen.runtime.exact.law import Law
from spa_gen.runtime.exact.newton import TAYLOR_ORDER, Quantiles, follow_tail
from spa_gen.runtime.exact.quantile_search import by_search
from spa_gen.runtime.exact.quick import QuickLaw
from spa_gen.runtime.exact.target import Target
from spa_gen.runtime.extent import NOWHERE
from spa_gen.runtime.search import inside, least_index


def quantiles(law: Law, q: Array, upper: bool, rtol: float) -> Quantiles:
    """For lower probabilities `q`, or upper ones, strictly between 0 and 1."""
    target = Target(np.minimum(q, 1 - q), (q > 0.5) != upper, np.spacing(q) / 2)
    guess = first_guess(law.part, target.p, target.upper)
    if not isinstance(law, QuickLaw):
        return _in_general(law, target, guess, rtol)
    result = _on_parabola(law, target, guess, rtol)
    if (rows := np.flatnonzero(~result.met)).size:
        result.put(rows, _in_general(law.take(rows), pick(target, rows), guess[rows], rtol))
    return result


def _on_parabola(law: QuickLaw, target: Target, guess: Array, rtol: float) -> Quantiles:
    on_atom = target.reached(law.tail_at_zero(target.upper), rtol)

    def expand(x: Array, rows: Array) -> Integral:
        here = QuickLaw(law.part.take(rows)) if law.part.rows else law
        return here.expansion(1, x, target.upper[rows], 6 - np.log(rtol), TAYLOR_ORDER)

    low, high = np.zeros(guess.size), np.full(guess.size, np.inf)
    start = inside(guess, low, high, law.part.bulk[1])
    wanted = np.where(on_atom, 0.0, target.p)
    result = follow_tail(expand, wanted, target.doubt, start, low, high, rtol)
    result.put(on_atom, Quantiles(0.0, 0.0, True))
    return result


def _in_general(law: Law, target: Target, guess: Array, rtol: float) -> Quantiles:
    result = Quantiles(guess, np.full(guess.size, np.inf), np.zeros(guess.size, bool))
    support, facts = law.part.facts.support, law.part.facts
    low, high = filled(support.low, guess), filled(support.high, guess)
    pending = np.ones(guess.size, bool)
    if facts.atoms is not NOWHERE:
        weighty = ~facts.atoms.empty & ~np.isnan(facts.atoms.step)
        if facts.density is not NOWHERE:
            weighty = weighty & (law.atoms.log_mass > np.log(target.p * rtol / 100))
        if (rows := np.flatnonzero(weighty & pending)).size:
            found, on_atom, previous = _among_atoms(
                law.take(rows), pick(target, rows), result.x[rows], rtol
            )
            result.put(rows[on_atom], pick(found, on_atom))
            pending[rows[on_atom]] = False
            low[rows], high[rows] = np.fmax(low[rows], previous), np.fmin(high[rows], found.x)
    if facts.density is not NOWHERE and law.part.noise == 0:
        simple = np.asarray(facts.atoms.step == 0) | facts.atoms.empty
        if (rows := np.flatnonzero(pending & simple)).size:
            found = _on_contour(
                law.take(rows), pick(target, rows), result.x[rows], low[rows], high[rows], rtol
            )
            result.put(rows[found.met], pick(found, found.met))
            pending[rows] = ~found.met
    if (rows := np.flatnonzero(pending)).size:
        result.put(
            rows,
            by_search(
                law.take(rows), pick(target, rows), result.x[rows], low[rows], high[rows], rtol
            ),
        )
    return result


def _decisive_tail(law: Law, x: Array, target: Target, goal: Goal) -> Estimate:
    """The tail at atoms, precise enough to compare with the target.

    A density has its kinks there, where every digit is costly.
    """
    if law.part.facts.density is NOWHERE or not law.part.noise:
        return law.tail(x, target.upper, goal)
    tail, rows = Estimate.unknown(x.size), np.arange(x.size)
    for rtol in (0.03, 1e-3, goal.rtol):
        rough = Goal(rtol, np.log(target.p[rows] * rtol / 10))
        tail.put(rows, law.take(rows).tail(x[rows], target.upper[rows], rough))
        if not (rows := np.flatnonzero(~target.decided_by(tail))).size:
            break
    return tail


def _among_atoms(
    law: Law, target: Target, guess: Array, rtol: float
) -> tuple[Quantiles, Array, Array]:
    """The first atom at or past the quantile, whether that is the quantile, and the atom before."""
    atoms, goal = law.part.facts.atoms, target.goal(rtol)
    step = np.where(atoms.step > 0, atoms.step, 1.0)
    first, last = (filled(np.rint((end - atoms.origin) / step), guess) for end in atoms[:2])
    reaching, short = Estimate.unknown(guess.size), Estimate.unknown(guess.size)

    def reached(index: Array, rows: Array) -> Array:
        here, x = pick(target, rows), pick(atoms.origin, rows) + index * pick(step, rows)
        tail = _decisive_tail(law.take(rows), x, here, pick(goal, rows))
        verdict = here.reached(tail, rtol)
        reaching.put(rows[verdict], pick(tail, verdict))
        short.put(rows[~verdict], pick(tail, ~verdict))
        return verdict

    stride = np.ceil(law.part.bulk[1] / step / 200)
    index = least_index(reached, np.rint((guess - atoms.origin) / step), first, last, stride)
    x = np.where(index > last, np.inf, np.clip(atoms.origin + index * step, atoms.low, atoms.high))
    previous = np.where(index > first, atoms.origin + (index - 1) * step, -np.inf)
    on_atom = np.isfinite(x)
    if law.part.facts.density is not NOWHERE:
        mass = law.mass_at(np.where(on_atom, x, 0.0), goal).times(np.where(target.upper, 1.0, -1.0))
        before, lowest = reaching.plus(mass), x <= law.part.facts.density.low
        rough = (before.uncertainty > rtol * target.p) & ~target.decided_by(before)
        if (rows := np.flatnonzero(on_atom & ~lowest & rough)).size:
            gap = np.maximum(16 * np.spacing(abs(x[rows])), 1e-30 * pick(law.part.bulk[1], rows))
            here = pick(target, rows)
            before.put(rows, _decisive_tail(law.take(rows), x[rows] - gap, here, pick(goal, rows)))
        on_atom &= ~(target.overshoot(before) > 0) | lowest
        on_atom |= np.isfinite(x) & law.part.facts.density.empty
    # A tail too rough to decide between neighbours leaves the answer open by as many steps.
    doubt = np.zeros(guess.size)
    for tail, probed in ((reaching, np.isfinite(x)), (short, index > first)):
        rough = probed & ~goal.met(tail) & ~target.decided_by(tail)
        doubt = np.where(rough, np.maximum(doubt, tail.uncertainty), doubt)
    gap = np.fmax(abs(reaching.number - short.number), 1e-300)
    error = np.where(doubt > 0, step * np.ceil(doubt / gap), 0.0)
    return Quantiles(x, error, error <= rtol * abs(x)), on_atom, previous


def _on_contour(
    law: Law, target: Target, x: Array, low: Array, high: Array, rtol: float
) -> Quantiles:
    piece, atoms = law.density, law.part.facts.atoms
    x, wanted = inside(x, low, high, piece.bulk[1]), target.p
    if atoms is not NOWHERE:
        in_tail = ~atoms.empty & ((atoms.origin > x) == target.upper)
        wanted = wanted - np.where(in_tail, np.exp(law.atoms.log_mass), 0.0)
    # Invert the smaller of the density's own two tails.
    rest = np.exp(piece.log_mass) - wanted
    upper = target.upper != (rest < wanted)

    def expand(x: Array, rows: Array) -> Integral:
        unshifted = x - pick(law.shift, rows)
        return integrate(piece.take(rows), 1, unshifted, upper[rows], rtol / 10, TAYLOR_ORDER)

    return follow_tail(expand, np.minimum(wanted, rest), target.doubt, x, low, high, rtol)
