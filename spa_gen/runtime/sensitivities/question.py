"""One call of one distribution, and its derivatives by differences."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.reporting import log_served
from spa_gen.runtime.sensitivities.calls import Call
from spa_gen.runtime.sensitivities.differences import differences, value_tolerance
from spa_gen.runtime.sensitivities.moves import Move, moves_of
from spa_gen.runtime.sensitivities.parameters import Parameter


@dataclass(frozen=True, eq=False)
class Question:
    """The `tolerance` is that of the derivatives."""

    subject: Any
    call: Call
    tolerance: float

    def ask(self, subject: Any) -> Answer:
        return self.call.ask(subject, value_tolerance(self.tolerance))

    @cached
    def centre(self) -> Answer:
        return self.ask(self.subject)

    @cached
    def size(self) -> Array:
        return self.call.size_of(self.centre.value)

    def moved(self, parameter: Parameter, direction: Array, t: float) -> Answer:
        return self.ask(parameter.subject_at(self.subject, parameter.value + t * direction))

    def along(self, parameter: Parameter, move: Move) -> Answer:
        """The derivative in the move's own t. From one side, the values' errors count for more."""
        own = self._finer if move.is_one_sided else self
        function = partial(own.moved, parameter, move.direction)
        share = np.min(abs(move.direction / parameter.value), where=move.direction != 0, initial=1)
        found = differences(function, own.centre, share * own.size, self.tolerance, move)
        log_served("differences", np.isfinite(found.value), f", in {parameter.name}")
        return found

    @cached
    def _finer(self) -> Question:
        return replace(self, tolerance=self.tolerance / 4)

    def in_own_values(self, parameter: Parameter) -> Answer:
        """Where each answer has one value of the parameter, so that all can move at once."""
        values = self.beside_answers(parameter, parameter.value)
        value = np.where(np.isinf(values), 0.0, np.nan) + 0 * self.centre.value
        error, unit = value.copy(), abs(values)
        for move in moves_of(parameter):
            direction, found = (
                self.beside_answers(parameter, move.direction),
                self.along(parameter, move),
            )
            value = np.where(direction != 0, found.value / direction, value)
            error = np.where(direction != 0, found.error / abs(direction), error)
            unit = np.where(unit == 0, self.unit_at_zero(direction), unit)
        return judged(value, error, self.size / unit, self.tolerance, self.centre.value)

    def unit_at_zero(self, direction: Array) -> Array:
        """Stands for a parameter of 0, where value / parameter would let any error pass."""
        return abs(direction) * self.tolerance**0.5

    def beside_answers(self, parameter: Parameter, values: Array) -> Array:
        """For values that are alike within each total, as a factor's are."""
        return values[parameter.examples] if np.ndim(values) else values


def judged(value: Array, error: Array, size: Array, tolerance: float, answer: Array) -> Answer:
    """An answer that is NaN or infinite has no derivative, and that needs no warning."""
    is_defined = np.isfinite(answer) & np.ones(np.shape(value), bool)
    is_close = error <= np.fmax(tolerance * np.fmax(abs(value), size), 1e-300)
    value, error = (np.where(is_defined, each, np.nan) for each in (value, error))
    return Answer(value, error, is_defined & ~(is_close & np.isfinite(value)))


def improve(found: Answer, places: Any, other: Answer) -> None:
    """Takes the other's values in those places where they are the better."""
    is_better = other.met | ~(found.error[places] <= other.error)
    for mine, theirs in zip(found, other, strict=True):
        mine[places] = np.where(is_better, theirs, mine[places])
