"""Inverting term by term: each way that the counts can fall is inverted alone, and weighted.

Each term has one peak and at most one kink, and all add with the same sign. So this reaches what
no single contour can: points by a kink, deep valleys between peaks, and atoms on no lattice.
"""

from collections.abc import Callable, Iterator

import numpy as np

from spa_gen.runtime.inversion.estimate import ZERO, Estimate, Goal, Kind
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.terms.expander import MOST_TERMS, Expander, Terms, TooManyTerms
from spa_gen.runtime.numerics.arrays import EPS, Array, pick, row_chunks
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Compound, Sum, unscaled
from spa_gen.runtime.parts.extent import NOWHERE
from spa_gen.runtime.parts.leaves import Point

Evaluate = Callable[[Piece, Kind, Array, Goal], Estimate]
_DEPTHS = (55.0, 110.0, 300.0, 800.0)
"""Terms lighter than exp(-depth) are dropped, at each depth in turn. All that is dropped comes to
exp(-38) at the first, which is under a rounding, and underflows at the last."""
_LOG_MOST_DROPPED = 17.0
"""The log of how many terms may be dropped: 2e7, about as many as the expander may form."""
_MOST_INVERTED = 50_000
"""A work limit on terms that each need an inversion."""
_WEIGHT_ERROR = 1e-13
"""A margin for the relative rounding error of weights that were added up in logs."""


def by_expansion(piece: Piece, kind: Kind, x: Array, goal: Goal, evaluate: Evaluate) -> Estimate:
    """For a piece with one row, measured in money. `evaluate` inverts the terms."""
    result, rows = Estimate.unknown(x.size), np.arange(x.size)
    cap, found = np.inf, np.zeros(x.size)
    if kind in (Kind.DENSITY, Kind.BELOW) and never_negative(piece.part):
        # Terms past every x add nothing. A power of 2 lets later points use the same expansion.
        cap = 2.0 ** np.ceil(np.log2(abs(x).max() * 1.01 + 1e-300))
    for depth in _depths(found, goal):
        expansion = expand(piece, depth, cap, evaluate)
        if expansion is None:
            edge = rows[x[rows] <= piece.extent.low]
            if 0 < edge.size < x.size:  # The lowest atom needs few terms, whatever the rest need.
                result.improve(edge, by_expansion(piece, kind, x[edge], pick(goal, edge), evaluate))
            break
        terms, leaves = expansion
        if leaves:
            estimate = _invert(piece, terms, leaves, kind, x[rows], goal, evaluate)
        else:
            estimate = _add_atoms(terms, kind, x[rows])
        centre, spread = piece.bulk
        # By the pole's order, what a unit of dropped weight could add. The 1e3 is a margin.
        size = {
            0: 1.0 if piece.atomic else 1e3 / spread,
            1: 1.0,
            2: abs(x[rows] - centre) + 1e3 * spread,
        }
        dropped = Estimate(_LOG_MOST_DROPPED - depth, 0.0, size[kind.pole])
        if depth >= _DEPTHS[-1]:  # No term at all, this deep: the point is in a gap.
            dropped = dropped.unless(estimate.value == 0, ZERO)
        result.improve(rows, estimate.plus(dropped))
        found[rows] = estimate.log
        log_dropped = dropped.scale + np.log(dropped.error)
        limited_by_depth = estimate.scale + np.log(estimate.error) < log_dropped
        rows = rows[~pick(goal, rows).met(pick(result, rows)) & limited_by_depth]
        if not rows.size:
            break
    return result


def _depths(found: Array, goal: Goal) -> Iterator[float]:
    """A log may be wanted in a valley too deep for a float. The terms `found` say how deep."""
    yield from _DEPTHS
    if goal.in_logs and (deepest := -found[found > -np.inf].min(initial=0)) > _DEPTHS[-2]:
        yield deepest + _DEPTHS[1]


def never_negative(part: Part) -> bool:
    def is_safe(each: Part) -> bool:
        _, scale, shift = unscaled(each)
        return each.facts.support.low >= 0 and scale == 1 and shift >= 0

    return all(map(is_safe, part.walk()))


def expand(
    piece: Piece,
    depth: float,
    cap: float,
    evaluate: Evaluate,
    keep_leaves: bool = True,
    most: int = MOST_TERMS,
) -> tuple[Terms, list[Part]] | None:
    """The terms and the leaves that they repeat, or None if there are too many."""

    def log_masses(part: Part, values: Array) -> Array:
        # More is asked for than is needed, which is 3e-11: inside the default tolerance of 1e-10.
        goal = Goal(1e-11, -depth - 30)
        masses = evaluate(Piece(part, atomic=True), Kind.DENSITY, values, goal)
        if not goal._replace(rtol=3e-11).met(masses).all():
            raise TooManyTerms
        return masses.log

    if (
        (key := ("terms", depth, cap)) not in piece.memory
        or piece.memory[key] is None
        and most < MOST_TERMS
    ):
        lone = _lone_lattice_claim(piece) if keep_leaves else None

        def keep(part: Part) -> bool:
            return part is lone if piece.atomic else part.facts.density is not NOWHERE

        most = min(most, MOST_TERMS) if piece.atomic and lone is None else _MOST_INVERTED
        expander = Expander(keep, log_masses, depth, cap, most)
        try:
            piece.memory[key] = expander.whole(piece.part), expander.leaves
        except TooManyTerms:
            piece.memory[key] = None
    return piece.memory[key]


def listed_places(piece: Piece) -> Array:
    """The longest list of its atoms that has been made so far."""
    made = (found for key, found in list(piece.memory.items()) if key[0] == "terms" and found)
    return max((terms.shift for terms, leaves in made if not leaves), key=len, default=np.empty(0))


def _lone_lattice_claim(piece: Piece) -> Part | None:
    """The only lattice formula among the claims: its n-fold sums invert faster than they list."""
    parts = list(piece.part.walk())
    counts = {each for part in parts if type(part) is Compound for each in part.count.walk()}
    leaves = (part for part in parts if not part.children and part not in counts)
    claims = [leaf for leaf in leaves if leaf.facts.density is NOWHERE and not leaf.listed_atoms()]
    return claims[0] if piece.whole and len(claims) == 1 and counts else None


def _invert(
    piece: Piece,
    terms: Terms,
    leaves: list[Part],
    kind: Kind,
    x: Array,
    goal: Goal,
    evaluate: Evaluate,
) -> Estimate:
    result, count = ZERO.like(x), terms.shift.size
    for chunk in row_chunks(x.size, count) if count else []:
        points = x[chunk, None]
        gap = points - terms.shift
        gap = np.where(abs(gap) <= 4 * EPS * abs(points), 0.0, gap)
        copies = np.tile(terms.copies, len(points))
        part = Sum(tuple(Compound(Point(n), leaf) for n, leaf in zip(copies, leaves, strict=True)))
        each_goal = goal._replace(rtol=goal.rtol / 2, floor=-np.inf)
        each = evaluate(Piece(part, piece.atomic), kind, gap.ravel(), each_goal)
        if kind is Kind.LIMITED:
            everywhere = np.full(gap.size, np.inf)
            whole = evaluate(Piece(part, piece.atomic), Kind.BELOW, everywhere, each_goal)
            each = each.plus(whole.times(np.tile(terms.shift, len(points))))
        lines = Estimate(*(field.reshape(gap.shape).T for field in each.like(gap.ravel())))
        found = lines._replace(scale=lines.scale + terms.log_weight[:, None]).summed()
        error = found.error + _WEIGHT_ERROR * np.nan_to_num(abs(found.value), posinf=0)
        result.put(chunk, found._replace(error=error))
    return result


def _add_atoms(terms: Terms, kind: Kind, x: Array) -> Estimate:
    """Sums over listed atoms, which are sorted."""
    places, log_weights = terms.shift, terms.log_weight
    # A point is on an atom within 16 roundings of itself or, with both signs, 2 of the largest.
    cancelling = 0 if places.min(initial=0) >= 0 else abs(places).max() / 8
    reach = 16 * EPS * np.maximum(abs(x), cancelling)
    after = np.searchsorted(places, x + reach, "right")
    if kind is Kind.DENSITY:
        on_atom = after > np.searchsorted(places, x - reach)
        log_value = np.where(on_atom, np.r_[-np.inf, log_weights][after], -np.inf)
    elif kind is Kind.BELOW:
        log_value = np.r_[-np.inf, np.logaddexp.accumulate(log_weights)][after]
    else:
        log_above = np.r_[np.logaddexp.accumulate(log_weights[::-1])[::-1], -np.inf]
        log_value = log_above[after]
    if kind is Kind.EXCESS:
        strips = np.r_[log_above[1:-1] + np.log(np.diff(places)), -np.inf, -np.inf]
        beyond = np.logaddexp.accumulate(strips[::-1])[::-1][after]
        log_value = np.logaddexp(beyond, log_value + np.log(np.r_[places, x.max() + 1][after] - x))
    estimate = Estimate.of_log(log_value)
    if kind is Kind.LIMITED:
        below = np.r_[0, np.cumsum(places * np.exp(log_weights))][after]
        estimate = estimate.times(x).plus(Estimate.of(below))
    return estimate._replace(error=estimate.error + 2 * _WEIGHT_ERROR * abs(estimate.value))
