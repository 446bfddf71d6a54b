"""The door to sensitivities: which way serves each parameter, second derivatives, and the warning.

Rows of a closed form go along their contours, and the rows of a book by its series. Whatever those
leave goes by differences.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.reporting import counting_warnings, warn_of
from spa_gen.runtime.scenarios.scheme import TOLERANCE
from spa_gen.runtime.sensitivities.by_book import Book
from spa_gen.runtime.sensitivities.by_rows import by_rows, suits_contour
from spa_gen.runtime.sensitivities.calls import Call
from spa_gen.runtime.sensitivities.differences import value_tolerance
from spa_gen.runtime.sensitivities.moves import can_change, is_held_by_others
from spa_gen.runtime.sensitivities.parameters import Parameter, parameters_of
from spa_gen.runtime.sensitivities.question import Question

_TOLERANCES = 100
"""A derivative gets this many times its value's tolerance."""
_LOOSEST = 0.01


@np.errstate(all="ignore")
def sensitivities(
    subject: Any, call: Call, wrt: Any, order: int, rtol: float
) -> tuple[dict[Any, Array], dict[Any, Array]]:
    """The derivatives and their errors. `rtol` is the value's default tolerance."""
    if order not in (1, 2) or order == 2 and call.name != "loglik":
        raise MethodError("order may be 1, or 2 for loglik.")
    if rtol >= TOLERANCE:
        raise MethodError(
            "Values from scenarios have no sensitivities. Take them without the copula, or with "
            "at most two factors that are not linear."
        )
    question = Question(subject, call, min(_TOLERANCES * (call.rtol or rtol), _LOOSEST))
    with counting_warnings():
        parameters = parameters_of(subject, wrt)
        if not all(prod(each.source._shape) for each in parameters) or np.size(call.points) == 0:
            shape = np.shape(call.ask(subject).value)
            nothing = {
                each.label: np.zeros(shape + each.shape * each.is_summed) for each in parameters
            }
            return nothing, dict(nothing)
        parameters = [each for each in parameters if _is_wanted(each, subject, wrt)]
        found = (_first if order == 1 else _second)(question, parameters)
    _report(found)
    return (
        {name: np.asarray(each.value)[()] for name, each in found.items()},
        {name: np.asarray(each.error)[()] for name, each in found.items()},
    )


def _is_wanted(parameter: Parameter, subject: Any, wrt: Any) -> bool:
    """One that cannot change is left out, unless it was asked for."""
    if not can_change(parameter):
        cause = "the model allows no value near its own, as for a whole number"
    elif is_held_by_others(parameter, subject):
        cause = "another term shares its factor, and does not declare that by the same parameter"
    else:
        return True
    if wrt is None:
        return False
    raise MethodError(
        f"There is no derivative in '{parameter.label}': {cause}. Leave it out of wrt."
    )


def _is_of_each_row(parameter: Parameter) -> bool:
    return parameter.is_summed and not parameter.is_of_factor


def _first(question: Question, parameters: list[Parameter]) -> dict[str, Answer]:
    found, books = dict[str, Answer](), defaultdict(list)
    if parameters and suits_contour(question):
        return by_rows(question, parameters)
    for each in parameters:
        if _is_of_each_row(each) and prod(each.source._shape) > 1:
            books[each.source].append(each)
        else:
            found[each.label] = question.in_own_values(each)
    for own in books.values():
        found |= Book(question, own).derivatives()
    return {each.label: found[each.label] for each in parameters}


@dataclass(frozen=True, eq=False)
class _OfScores(Question):
    """Its answers are the first derivatives in these parameters, down a first axis."""

    parameters: list[Parameter]

    def ask(self, subject: Any) -> Answer:
        own = parameters_of(subject, [each.label for each in self.parameters])
        found = _first(Question(subject, self.call, value_tolerance(self.tolerance)), own).values()
        return Answer(*(np.array(field) for field in zip(*found, strict=True)))

    @cached
    def size(self) -> Array:
        plain = Question(self.subject, self.call, self.tolerance)
        units = (abs(self.beside_answers(each, each.value)) for each in self.parameters)
        sizes = np.array([plain.size / np.where(unit > 0, unit, np.inf) for unit in units])
        return np.fmax(abs(self.centre.value), sizes)


def _second(question: Question, parameters: list[Parameter]) -> dict[Any, Answer]:
    for each in parameters:
        if _is_of_each_row(each) and np.ndim(each.value):
            raise MethodError(
                f"order=2 needs one '{each.name}' for a whole total. Leave it out with wrt=."
            )
    scores = _OfScores(question.subject, question.call, question.tolerance, parameters)
    lines = np.array([scores.in_own_values(each) for each in parameters])
    found = {}
    for (i, first), (j, second) in product(enumerate(parameters), repeat=2):
        # Each mixed derivative was found both ways round, and the better serves for both.
        one, other = lines[min(i, j), :, max(i, j)], lines[max(i, j), :, min(i, j)]
        value, error, poor = np.where((one[1] <= other[1]) | np.isnan(other[1]), one, other)
        found[first.label, second.label] = Answer(value, error, poor > 0)
    return found


def _report(found: dict[Any, Answer]) -> None:
    """The warning marks the answers that have a poor derivative, if all have one shape."""
    poor = {name: np.asarray(each.poor) for name, each in found.items() if np.any(each.poor)}
    names = dict.fromkeys(each for name in poor for each in np.atleast_1d(name))
    are_alike = len({np.shape(each.value) for each in found.values()}) == 1
    warn_of(
        sum(int(each.sum()) for each in poor.values()),
        sum(np.size(each.value) for each in found.values()),
        f"missed the tolerance, in the derivatives in {', '.join(names)}",
        " At a kink or a jump there is none. full_output=True gives each one's error.",
        np.any(list(poor.values()), axis=0)[()] if are_alike else True,
    )
