"""A pair's joint pdf, pmf and cdf, by each method. Every array here has a value for each row.

The exact method asks the routes in `pairs`. The saddlepoint density is exp(K - t x - s y) over
2 pi sqrt(det K''), at the (t, s) where K's gradient is (x, y). A simulation counts draws.
"""

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.inversion.estimate import UNDERFLOW, ZERO, Estimate, Goal, Kind
from spa_gen.runtime.methods.exact import Exact
from spa_gen.runtime.methods.query import Method, Query
from spa_gen.runtime.methods.saddlepoint.method import Saddlepoint, by_rows, is_lattice
from spa_gen.runtime.methods.simulation import Simulation
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import LOG_2PI, Array, filled
from spa_gen.runtime.pairs.derivatives import require_spread
from spa_gen.runtime.pairs.functionals import MASS, Functional, Question, log_bound, margin_at
from spa_gen.runtime.pairs.parts import X, Y, marginal, pair_tolerance, swapped
from spa_gen.runtime.pairs.routes import exact_value
from spa_gen.runtime.pairs.saddle import find_pair_saddle
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.rows import alike_rows

_FLOOR = UNDERFLOW + 13
"""The log of an error that is small enough anyway. Floats below it have under 6 digits."""
_IMPOSSIBLE = _FLOOR - 100
"""A marginal whose log is below this makes the joint value 0. The 100 is a margin for densities."""


def joint(pair: Part, method: Method, name: str, x: Array, y: Array) -> Answer:
    """`name` is pdf, pmf or cdf."""
    _require_formula(method, name)
    if name == "pdf":
        require_spread(pair)
    unknown = np.isnan(x) | np.isnan(y)

    def evaluate(rows: Array) -> Answer:
        here = pair.take(rows), name, x[rows], y[rows]
        if unknown[rows[0]]:
            return Answer(np.nan, np.nan)
        if isinstance(method, Simulation):
            return _simulated(method, *here)
        return _exact(method, *here) if isinstance(method, Exact) else _saddlepoint(*here)

    return by_rows(unknown, x, evaluate)


def _require_formula(method: Method, name: str) -> None:
    if isinstance(method, Saddlepoint) and name != "cdf":
        if method != Saddlepoint():
            raise MethodError(f"A pair's saddlepoint {name} takes no options. Leave them out.")
    elif not (isinstance(method, Exact) or isinstance(method, Simulation) and name != "pdf"):
        raise MethodError(f"This method has no formula for a pair's {name}. Use method='exact'.")


def _exact(method: Exact, pair: Part, name: str, x: Array, y: Array) -> Answer:
    for axis, point in ((X, x), (Y, y)):
        Exact().prepared(marginal(pair, axis), Query(name), point)
    goal, found = Goal(method.rtol or pair_tolerance(pair), _FLOOR), ZERO.like(x)
    for rows in alike_rows(pair, x.size):
        one = pair.take(rows[0])
        of_x, of_y = (_functional(marginal(one, axis), name) for axis in (X, Y))
        if name != "pdf" or Kind.DENSITY in (of_x, of_y):
            found.put(rows, _exact_for_one_pair(one, of_x, x[rows], of_y, y[rows], goal))
    value = np.clip(found.number, 0, np.inf if name == "pdf" else 1)
    return Answer(value, found.uncertainty, ~goal.met(found))


def _functional(part: Part, name: str) -> Functional:
    if name == "cdf":
        return Kind.BELOW
    return MASS if name == "pmf" or part.facts.density.empty else Kind.DENSITY


def _exact_for_one_pair(
    pair: Part, of_x: Functional, x: Array, of_y: Functional, y: Array, goal: Goal
) -> Estimate:
    """Each part's own value settles the points where one of them is impossible or certain."""
    first, second = margin_at(pair, of_x, x), margin_at(swapped(pair), of_y, y)
    is_cdf = of_x is Kind.BELOW
    all_of_x = is_cdf & (x >= marginal(pair, X).facts.support.high)
    all_of_y = is_cdf & (y >= marginal(pair, Y).facts.support.high)
    impossible = np.minimum(log_bound(first), log_bound(second)) < _IMPOSSIBLE
    found = first.unless(all_of_x, second).unless(impossible, ZERO).like(x)
    if (rows := np.flatnonzero(~(all_of_x | all_of_y | impossible))).size:
        log_margin = np.clip(log_bound(first), _IMPOSSIBLE, -_FLOOR)
        question = Question(of_x, x[rows], log_margin[rows], of_y, y[rows])
        found.put(rows, exact_value(pair, question, goal))
    return found


def _saddlepoint(pair: Part, name: str, x: Array, y: Array) -> Answer:
    """The approximation inside the support, and the exact value elsewhere."""
    parts = marginal(pair, X), marginal(pair, Y)
    both_on_lattices = is_lattice(parts[X]) & is_lattice(parts[Y])
    inside, cell = both_on_lattices == (name == "pmf"), np.ones(x.size)
    for part, point in zip(parts, (x, y), strict=True):
        Saddlepoint().prepared(part, Query(name), point)
        lattice, facts = is_lattice(part), part.facts
        inside = inside & (point > facts.support.low) & (point < facts.support.high)
        inside &= ~lattice | facts.atoms.locate(point)[1]
        cell *= np.where(lattice, facts.atoms.step, 1.0)
    require_spread(pair)

    def evaluate(rows: Array) -> Answer:
        if not inside[rows[0]]:
            return _exact(Exact(), pair.take(rows), name, x[rows], y[rows])
        t, s, level, determinant = find_pair_saddle(pair.take(rows), x[rows], y[rows])
        density = np.exp(level - t * x[rows] - s * y[rows] - LOG_2PI) / np.sqrt(determinant)
        found = Answer(density * cell[rows], poor=np.isnan(level))
        if (unsolved := rows[found.poor]).size:  # The parts together may rule the point out.
            exact = _exact(Exact(), pair.take(unsolved), name, x[unsolved], y[unsolved])
            found.value[found.poor] = exact.value
            found.poor[found.poor] = exact.value != 0
        return found

    return by_rows(inside, x, evaluate)


def _simulated(method: Simulation, pair: Part, name: str, x: Array, y: Array) -> Answer:
    hits = filled(0, x)
    for rows in alike_rows(pair, x.size):
        sample = pair.take(rows[0]).draw(method.rng, np.ones(method.size))
        for row in rows:
            point = np.array([[x[row]], [y[row]]])
            hit = np.isclose(sample, point, rtol=1e-14, atol=0)  # A sum of draws is rounded.
            if name == "cdf":
                hit |= sample < point
            hits[row] = np.count_nonzero(hit.all(axis=0))
    return method.share(hits)
