"""Exact quantiles: the least x whose lower tail reaches a probability."""

from typing import NamedTuple

import numpy as np

from spa_gen.runtime.arrays import EPS, Array, filled, pick
from spa_gen.runtime.exact.contour import integrate
from spa_gen.runtime.exact.estimate import Estimate, Goal
from spa_gen.runtime.exact.guess import first_guess
from spa_gen.runtime.exact.law import Law
from spa_gen.runtime.extent import NOWHERE
from spa_gen.runtime.search import inside, least_index, solve_for_point

_TAYLOR_ORDER = 12


class Target(NamedTuple):
    """The smaller tail's probability, which tail that is, and the rounding of the input."""

    p: Array
    upper: Array
    rounding: Array

    def overshoot(self, tail: Estimate) -> Array:
        """Rises with x, and is 0 at the quantile."""
        return np.where(self.upper, -1.0, 1.0) * (tail.log - np.log(self.p))

    def reached(self, tail: Estimate, rtol: float) -> Array:
        """Whether the cdf is at the probability or above. A tie within the error counts."""
        doubt = np.nan_to_num(
            np.minimum(tail.error / abs(tail.value), rtol) + tail.slack / abs(tail.value), posinf=0
        )
        return self.overshoot(tail) >= -(
            doubt + self.rounding / self.p + 4 * EPS * (1 - np.log(self.p))
        )


class Quantiles(NamedTuple):
    x: Array
    error: Array
    met: Array

    def put(self, rows: Array, other: "Quantiles") -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine[rows] = theirs


def quantiles(law: Law, q: Array, upper: bool, rtol: float) -> Quantiles:
    """For lower probabilities `q`, or upper ones, strictly between 0 and 1."""
    target = Target(np.minimum(q, 1 - q), (q > 0.5) != upper, np.spacing(q) / 2)
    result = Quantiles(
        first_guess(law.part, target.p, target.upper),
        np.full(q.size, np.inf),
        np.zeros(q.size, bool),
    )
    support, facts = law.part.facts.support, law.part.facts
    low, high = filled(support.low, q), filled(support.high, q)
    pending = np.ones(q.size, bool)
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


def _among_atoms(
    law: Law, target: Target, guess: Array, rtol: float
) -> tuple[Quantiles, Array, Array]:
    """The first atom at or past the quantile, whether that is the quantile, and the atom before."""
    atoms, goal = law.part.facts.atoms, _goal(target, rtol)
    step = np.where(atoms.step > 0, atoms.step, 1.0)
    first, last = (filled(np.rint((end - atoms.origin) / step), guess) for end in atoms[:2])
    reaching, short = Estimate.unknown(guess.size), Estimate.unknown(guess.size)

    def reached(index: Array, rows: Array) -> Array:
        here = pick(target, rows)
        tail = law.take(rows).tail(
            pick(atoms.origin, rows) + index * pick(step, rows), here.upper, pick(goal, rows)
        )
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
        if (
            rows := np.flatnonzero(on_atom & ~lowest & (before.uncertainty > rtol * target.p))
        ).size:
            left = x[rows] - np.maximum(
                16 * np.spacing(abs(x[rows])), 1e-30 * pick(law.part.bulk[1], rows)
            )
            before.put(rows, law.take(rows).tail(left, target.upper[rows], pick(goal, rows)))
        on_atom &= ~(target.overshoot(before) > 0) | lowest
        on_atom |= np.isfinite(x) & law.part.facts.density.empty
    # A tail too rough to decide between neighbours leaves the answer open by as many steps.
    doubt = np.zeros(guess.size)
    for tail, probed in ((reaching, np.isfinite(x)), (short, index > first)):
        rough = probed & ~goal.met(tail) & ~(abs(tail.number - target.p) > tail.uncertainty)
        doubt = np.where(rough, np.maximum(doubt, tail.uncertainty), doubt)
    gap = np.fmax(abs(reaching.number - short.number), 1e-300)
    error = np.where(doubt > 0, step * np.ceil(doubt / gap), 0.0)
    return Quantiles(x, error, error <= rtol * abs(x)), on_atom, previous


def _on_contour(
    law: Law, target: Target, x: Array, low: Array, high: Array, rtol: float
) -> Quantiles:
    """Newton's method on the tail's Taylor series, which one contour's nodes give to high order."""
    piece, atoms = law.density, law.part.facts.atoms
    result = Quantiles(
        inside(x, low, high, piece.bulk[1]), np.full(x.size, np.inf), np.zeros(x.size, bool)
    )
    wanted = target.p
    if atoms is not NOWHERE:
        in_tail = ~atoms.empty & ((atoms.origin > result.x) == target.upper)
        wanted = wanted - np.where(in_tail, np.exp(law.atoms.log_mass), 0.0)
    # Invert the smaller of the density's own two tails.
    rest = np.exp(piece.log_mass) - wanted
    upper, rounding = target.upper != (rest < wanted), 4 * EPS * target.p + target.rounding
    wanted, rows = np.minimum(wanted, rest), np.flatnonzero((wanted > 0) & (rest > 0))
    for _ in range(6):
        if not rows.size:
            break
        start, shift = result.x[rows], pick(law.shift, rows)
        tail, taylor, unit = integrate(
            piece.take(rows), 1, start - shift, upper[rows], rtol / 10, _TAYLOR_ORDER
        )
        aim = np.log(wanted[rows]) - tail.scale
        move, slope, miss = _follow_series(np.vstack([tail.value, taylor[:-1]]), aim)
        remainder = taylor[-1] * abs(move) ** _TAYLOR_ORDER + abs(miss) * np.exp(aim)
        error = (2 * tail.error + remainder) / abs(slope) * unit
        slack = (tail.slack + np.exp(np.log(rounding[rows]) - tail.scale)) / abs(slope) * unit
        slack += 64 * EPS * abs(tail.value / slope) * unit
        far = ~(remainder < 1e-3 * tail.value)
        # Too far for the series: a Newton step on the log tail, in the log distance to the edge.
        leap = (aim - np.log(tail.value)) * tail.value / taylor[0] * unit
        room = np.where(leap < 0, start - low[rows], high[rows] - start)
        leap = np.where(
            np.isfinite(room), np.sign(leap) * -room * np.expm1(-abs(leap) / room), leap
        )
        moved = start + np.where(far, leap, move * unit)
        usable = (moved > low[rows]) & (moved < high[rows]) & (tail.error < 1e-3 * tail.value)
        met = usable & ~far & (error <= rtol * abs(moved) + slack)
        result.put(rows, Quantiles(np.where(usable, moved, start), error + slack, met))
        rows = rows[usable & ~met & ~(remainder <= tail.error)]
    return result


def _follow_series(taylor: Array, aim: Array) -> tuple[Array, Array, Array]:
    """Where the polynomial's log equals `aim`; its slope there; and the log's last miss."""
    powers, move = np.arange(len(taylor))[:, None], np.zeros(aim.size)
    slopes = taylor[1:] * powers[1:]
    for _ in range(8):
        monomials = np.cumprod(np.where(powers == 0, 1.0, move), axis=0)
        value, slope = (taylor * monomials).sum(axis=0), (slopes * monomials[:-1]).sum(axis=0)
        miss = np.log(value) - aim
        if not np.any(abs(miss) > 4 * EPS * (1 + abs(aim))):
            break
        move = move - miss * value / slope
    return move, slope, miss


def _by_search(
    law: Law, target: Target, x: Array, low: Array, high: Array, rtol: float
) -> Quantiles:
    goal, tails = _goal(target, rtol), Estimate.unknown(x.size)
    centre, spread = law.part.bulk

    def overshoot(points: Array, rows: Array) -> tuple[Array, Array]:
        here = pick(target, rows)
        tail = law.take(rows).tail(points, here.upper, pick(goal, rows))
        tails.put(rows, tail)
        return here.overshoot(tail), np.fmin((tail.error / 4 + tail.slack) / abs(tail.value), 1e-3)

    root = solve_for_point(overshoot, inside(x, low, high, spread), low, high, spread, rtol / 100)
    relative = (tails.error + tails.slack) / abs(tails.value)
    error = np.fmin(
        (abs(root.residual) + relative) / root.slope, root.bracket + relative / root.slope
    )
    slack = (tails.slack / abs(tails.value) + target.rounding / target.p + 64 * EPS) / root.slope
    accurate = goal.met(tails)
    met = (error <= rtol * abs(root.x) + slack) | accurate & (
        np.fmin(root.bracket, abs(root.residual) / root.slope)
        <= rtol * np.maximum(abs(root.x), 1e-3 * spread * (low < 0))
    )
    met |= accurate & (abs(root.x) < 1e-300)
    return Quantiles(
        _snapped(law, root.x, root.bracket), np.nan_to_num(error + slack, nan=np.inf), met
    )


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
