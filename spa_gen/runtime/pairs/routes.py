"""The two routes to a pair's exact values, tried in the order of their cost.

One sums a series over the claim counts, and suits few claims. The other inverts the transform in
both variables, and suits many. Points that the first leaves short of the goal go on to the second.
"""

import numpy as np

from spa_gen.runtime.inversion.estimate import Estimate, Goal
from spa_gen.runtime.inversion.terms.expander import TooManyTerms
from spa_gen.runtime.numerics.arrays import pick
from spa_gen.runtime.pairs.by_counts.refinement import Effort, by_counts
from spa_gen.runtime.pairs.by_counts.summation import Summation
from spa_gen.runtime.pairs.by_transform.section import by_transform
from spa_gen.runtime.pairs.functionals import Question
from spa_gen.runtime.pairs.parts import is_dependent
from spa_gen.runtime.parts.base import Part

_NODES_WORTH_A_SECTION = 20_000
"""Roughly how many nodes of the series cost as much as inverting the transform at one x."""
_COPIES_THAT_SMOOTH = 3
"""Each shared claim smooths the kink on y = x further. How many are enough was found by trial."""


def counts_are_cheaper(pair: Part, question: Question, goal: Goal) -> bool:
    """The series pays for every point, and the transform mostly for every distinct x."""
    try:
        depth = Effort.first(pair, question, goal.rtol).depth.max()
        summation = Summation(pair, depth, 0, goal.rtol)
        nodes = summation.cost(question)
    except TooManyTerms:
        return False
    # A transform that is itself a quadrature is slow to invert twice.
    if not pair.structure.is_analytic:
        return True
    if is_dependent(pair):  # Kinks slow the transform too, unless every likely term smooths them.
        return summation.terms.shared.fewest_copies < _COPIES_THAT_SMOOTH
    return nodes * question.x.size < _NODES_WORTH_A_SECTION * np.unique(question.x).size


def exact_value(pair: Part, question: Question, goal: Goal) -> Estimate:
    """For a pair with one row, at values of X that are possible."""
    result, rows = Estimate.unknown(question.x.size), np.arange(question.x.size)
    routes = [by_counts, by_transform]
    for route in routes if counts_are_cheaper(pair, question, goal) else routes[::-1]:
        if rows.size:
            here = pick(goal, rows)
            result.improve(rows, route(pair, pick(question, rows), here))
            rows = rows[~here.met(pick(result, rows))]
    return result
