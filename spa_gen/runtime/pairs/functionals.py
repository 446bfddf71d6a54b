"""What can be asked of one part of a pair, and arithmetic on the answers.

A functional is one number about a distribution at a point: a density, a mass, a tail or a partial
mean. The arithmetic carries each answer's error along with it.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate, Goal, Kind
from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.inverters.choose import inverter_of
from spa_gen.runtime.numerics.arrays import Array, times
from spa_gen.runtime.pairs.parts import X, marginal
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import tolerance_of

Functional: TypeAlias = Kind | Literal["mass"]
"""`Kind.DENSITY` is the density of the continuous part here, and `MASS` that of an atom."""
MASS: Literal["mass"] = "mass"


class Question(NamedTuple):
    """One functional of X at each x, jointly with one of Y at each y.

    `log_margin` is the log of the first alone. Without `of_y`, Y is left free.
    """

    of_x: Functional
    x: Array
    log_margin: Array
    of_y: Functional | None = None
    y: Array = None


def functional_of(inverter: Inverter, functional: Functional, x: Array, goal: Goal) -> Estimate:
    return inverter.ask(functional if isinstance(functional, Kind) else None, x, goal).like(x)


def margin_at(pair: Part, of_x: Functional, x: Array) -> Estimate:
    """The functional of X alone, with digits to spare for dividing by it."""
    goal = Goal(tolerance_of(pair) / 4, -np.inf)
    return functional_of(inverter_of(marginal(pair, X)), of_x, x, goal)


def product(first: Estimate, second: Estimate) -> Estimate:
    left, right = abs(first.value), abs(second.value)
    error = times(left + first.error, second.error) + times(right, first.error)
    slack = times(left, second.slack) + times(right, first.slack)
    return Estimate(first.scale + second.scale, times(first.value, second.value), error, slack)


def reciprocal(estimate: Estimate) -> Estimate:
    size = abs(estimate.value)
    return Estimate(-estimate.log, 1.0, estimate.error / size, estimate.slack / size)


def log_bound(estimate: Estimate) -> Array:
    """The log of the most that the estimate's size can be."""
    bound = estimate.scale + np.log(abs(estimate.value) + estimate.error)
    return np.where(np.isnan(bound), np.inf, bound)


def sums(addends: Estimate, owners: Array, size: int) -> Estimate:
    """The total of each owner's addends."""
    present = (addends.value != 0) | (addends.error != 0)
    scale = np.where(present, addends.scale, -np.inf)
    top = np.full(size, -np.inf)
    np.maximum.at(top, owners, scale)
    share = np.where(scale == -np.inf, 0.0, np.exp(scale - top[owners]))
    fields = (np.bincount(owners, times(share, field), size) for field in addends[1:])
    return Estimate(top, *(field.astype(float) for field in fields))
