"""Exact quantiles: the least x whose lower tail reaches a probability."""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import EPS, Array, filled, pick
from spa_gen.runtime.exact.contour import Integral, integrate
from spa_gen.runtime.exact.estimate import Estimate, Goal
from spa_gen.runtime.exact.guess import first_guess
from spa_gen.runtime.exact.law import Law
from spa_gen.runtime.exact.newton import TAYLOR_ORDER, Quantiles, follow_tail
from spa_gen.runtime.exact.quick import QuickLaw
from spa_gen.runtime.extent import NOWHERE
from spa_gen.runtime.search import inside, least_index, solve_for_point

_TIE = 1e-11


class Target(NamedTuple):
    """The smaller tail's probability, which tail that is, and the rounding of the input."""

    p: Array
    upper: Array
    rounding: Array

    @property
    def doubt(self) -> Array:
        return 4 * EPS * self.p + self.rounding

    def overshoot(self, tail: Estimate) -> Array:
        """Rises with x, and is 0 at the quantile."""
        return np.where(self.upper, -1.0, 1.0) * (tail.log - np.log(self.p))

    def decided_by(self, tail: Estimate) -> Array:
        return abs(tail.number - self.p) > 2 * tail.uncertainty

    def reached(self, tail: Estimate, rtol: float) -> Array:
        """Whether the cdf is at the probability or above. A tie within the error counts."""
        doubt = np.nan_to_num(
            np.minimum(tail.error / abs(tail.value), rtol) + tail.slack / abs(tail.value), posinf=0
        )
        return self.overshoot(tail) >= -(
            doubt + self.rounding / self.p + 4 * EPS * (1 - np.log(self.p))
        )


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
    log_zero = law.focus.log_zero
    at_zero = Estimate.of_log(np.where(target.upper, np.log(-np.expm1(log_zero)), log_zero))
    on_atom = target.reached(at_zero, rtol)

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
            _by_search(
                law.take(rows), pick(target, rows), result.x[rows], low[rows], high[rows], rtol
            ),
        )
    return result


def _goal(target: Target, rtol: float) -> Goal:
    return Goal(rtol / 2, np.log(target.p) + np.log(rtol / 100))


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
    atoms, goal = law.part.facts.atoms, _goal(target, rtol)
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


def _by_search(
    law: Law, target: Target, x: Array, low: Array, high: Array, rtol: float
) -> Quantiles:
    goal, tails = _goal(target, rtol), Estimate.unknown(x.size)
    centre, spread = law.part.bulk

    def overshoot(points: Array, rows: Array) -> tuple[Array, Array]:
        here = pick(target, rows)
        tail = law.take(rows).tail(points, here.upper, pick(goal, rows))
        tails.put(rows, tail)
        residual = here.overshoot(tail)
        tied = (abs(residual) < _TIE) & here.reached(tail, rtol)
        return np.where(tied, np.maximum(residual, 0), residual), np.fmin(
            (tail.error / 4 + tail.slack) / abs(tail.value), 1e-3
        )

    root = solve_for_point(overshoot, inside(x, low, high, spread), low, high, spread, rtol / 100)
    relative = (tails.error + tails.slack) / abs(tails.value)
    error = np.fmin(
        (abs(root.residual) + relative) / root.slope, root.bracket + relative / root.slope
    )
    slack = (tails.slack / abs(tails.value) + target.rounding / target.p + 64 * EPS) / root.slope
    accurate = goal.met(tails)
    reach = np.fmin(root.bracket, np.where(root.residual == 0, 0, abs(root.residual) / root.slope))
    near = reach <= rtol * np.maximum(abs(root.x), 1e-3 * spread * (low < 0))
    underflows = (abs(root.x) < 1e-300) & (root.residual >= 0)
    met = (error <= rtol * abs(root.x) + slack) | goal.met(tails) & (near | underflows)
    x, bracket = root.x, root.bracket
    error = np.where(np.isnan(error + slack), np.where(met, reach, np.inf), error + slack)
    if (rows := np.flatnonzero(abs(root.residual) < _TIE)).size:
        here = pick(target, rows)
        x[rows], bracket[rows] = _start_of_flat(law.take(rows), here, x[rows], low[rows], rtol)
    return Quantiles(_snapped(law, x, bracket), error, met)


def _start_of_flat(
    law: Law, target: Target, x: Array, low: Array, rtol: float
) -> tuple[Array, Array]:
    """The cdf may equal the level all across a gap. Gives the gap's start, and how well it is known."""
    goal, unit = (
        _goal(target, rtol),
        np.spacing(abs(x)) + EPS * np.minimum(law.part.bulk[1], x - low),
    )

    def reached(steps: Array, rows: Array) -> Array:
        here, at = pick(target, rows), x[rows] + steps * unit[rows]
        return here.reached(law.take(rows).tail(at, here.upper, pick(goal, rows)), rtol)

    first_step = np.full(x.size, np.floor(-max(1e-6, 100 * rtol) / EPS))
    flat = np.flatnonzero(reached(first_step, np.arange(x.size)) & (x + first_step * unit > low))
    x, bracket = x.copy(), np.zeros(x.size)
    if flat.size:
        lowest = np.ceil((low - x) / unit)[flat]
        steps = least_index(
            lambda at, rows: reached(at, flat[rows]),
            first_step[flat],
            lowest,
            0 * lowest,
            -first_step[flat],
        )
        x[flat], bracket[flat] = (
            x[flat] + steps * unit[flat],
            (4 + 4 * EPS * abs(steps)) * unit[flat],
        )
    return x, bracket


def _snapped(law: Law, x: Array, bracket: Array) -> Array:
    """A search that closed on a jump has found an atom, and the listed atoms say exactly where."""
    for key, expansion in law.atoms.memory.items():
        if (
            key[0] == "terms"
            and expansion is not None
            and not expansion[1]
            and expansion[0].shift.size
        ):
            places = expansion[0].shift
            reach = np.minimum(bracket, 1e-9 * abs(x) + 1e-300) + 32 * EPS * abs(x)
            nearest = places[np.minimum(np.searchsorted(places, x - reach), places.size - 1)]
            x = np.where(abs(nearest - x) <= reach, nearest, x)
    return x
