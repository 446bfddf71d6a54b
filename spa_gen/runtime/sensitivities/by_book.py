"""Parameters of rows that have been summed: which total each enters, and the result's shape."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.progress import counted, task
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, pick, put
from spa_gen.runtime.numerics.reporting import log_served
from spa_gen.runtime.parts.points.caps import NoPoints
from spa_gen.runtime.sensitivities.adjoint import row_responses, slopes_from
from spa_gen.runtime.sensitivities.calls import Call
from spa_gen.runtime.sensitivities.forms import form_of
from spa_gen.runtime.sensitivities.integrals import NoForm
from spa_gen.runtime.sensitivities.moves import moves_of
from spa_gen.runtime.sensitivities.parameters import Parameter, remade, source_at
from spa_gen.runtime.sensitivities.question import Question, improve, judged

MOST_ROWS, _FEW_ROWS = 250, 16
"""Work limits on the rows of a total that go by differences, as each solves it six times. The
second holds where the series is `_NEARLY` right."""
_NEARLY, _NUDGE = 0.01, 1e-7
_STEP = 0.022
"""Times the cube root of the tolerance, this balances a response's bend against its noise."""
_FOR_ALL_ANSWERS = ("rates", "distortion", "func", "order", "conditional")


class Book:
    """The answers, and the rows of one source that enter each.

    Derivatives have a line for each answer and a column for each row. Where each row enters
    one total, the totals share a line.
    """

    def __init__(self, question: Question, parameters: list[Parameter]) -> None:
        self.question, self.parameters = question, parameters
        totals, first = question.subject._shape, parameters[0]
        self.value = question.call.ask(question.subject, question.call.rtol).value
        shape, self.rows = np.shape(self.value), prod(first.source._shape)
        self.lines = shape[: len(shape) - len(totals)]
        self.owners, self._relative_step = first.owners, _STEP * question.tolerance ** (1 / 3)
        if first.owners is None or self.lines + totals != shape:
            self.lines, self.owners = shape, np.zeros(self.rows, int)
        self.answers = np.arange(prod(shape)).reshape(prod(self.lines), -1)
        """The flat index of the answer on each line, for each owner."""

    def derivatives(self) -> dict[str, Answer]:
        found = {}
        for parameter, rows in zip(self.parameters, self._by_series(), strict=True):
            if prod(parameter.shape) == 1:
                found[parameter.label] = self._of_one_value(parameter, rows)
            else:
                found[parameter.label] = self._of_each_value(parameter, rows)
        return found

    def _by_series(self) -> list[Answer]:
        question, shape = self.question, (len(self.answers), self.rows)
        found = [Answer.unknown(shape) for _ in self.parameters]
        if question.call.method not in ("exact", None):
            return found
        steps = [self._steps(each) for each in self.parameters]
        # A row at an end of its range, as a rate of 0 is, is planned for just inside it.
        inside = {
            each.name: each.value + _NUDGE * step * is_one_sided
            for each, (step, is_one_sided) in zip(self.parameters, steps, strict=True)
            if np.any(is_one_sided)
        }
        source = self.parameters[0].source
        planned = remade(question.subject, {source: source_at(source, inside)} if inside else {})
        variants = [planned._part, question.subject._part] + [
            each.subject_at(question.subject, each.value + step * multiple)._part
            for each, (step, is_one_sided) in zip(self.parameters, steps, strict=True)
            for multiple in (1, np.where(is_one_sided, 2, -1))
        ]
        for line, rows, index in self._places():
            with suppress(NoForm, NoPoints):
                (centre, *others), doubt = self._responses(variants, index, rows.size)
                pairs = zip(found, steps, others[::2], others[1::2], strict=True)
                for whole, own, first, second in pairs:
                    step, is_one_sided = (pick(each, rows) for each in own)
                    slope, error, _ = slopes_from(centre, first, second, is_one_sided)
                    error = error + doubt * abs(slope) + centre[3] * self._relative_step
                    put(whole[:2], (line, rows), (slope / step, error / abs(step)))
        for parameter, whole in zip(self.parameters, found, strict=True):
            put(whole[:2], (..., np.isinf(parameter.value) & np.ones(self.rows, bool)), (0.0, 0.0))
        return found

    def _steps(self, parameter: Parameter) -> tuple[Array, Array]:
        moves, zero = moves_of(parameter), np.zeros(np.shape(parameter.value))[()]
        step = sum((move.direction for move in moves), zero) * self._relative_step
        return step, sum((move.direction for move in moves if move.is_one_sided), zero) != 0

    def _places(self) -> Iterator[tuple[int, Array, int]]:
        """Each line, the rows of one owner, and their answer's index."""
        order = np.argsort(self.owners, kind="stable")
        groups = np.split(
            order, np.searchsorted(self.owners[order], range(1, self.answers.shape[1]))
        )
        for (line, owner), index in counted(list(np.ndenumerate(self.answers)), "totals"):
            if groups[owner].size and np.isfinite(self.value.flat[index]):
                yield line, groups[owner], int(index)

    def _responses(self, variants: list[Any], index: int, rows: int) -> tuple[Array, float]:
        """Also the relative error that they all share."""
        subject, shape = self.question.subject, np.shape(self.value)
        totals = np.arange(prod(subject._shape)).reshape(subject._shape)
        total = int(np.broadcast_to(totals, shape).flat[index])
        alone = subject._row(total)
        call, tolerance = _one_of(self.question.call, shape, index), self.question.tolerance
        form = form_of(call, alone, self.value.flat[index], tolerance)
        parts = [each.take(total) for each in variants]
        return row_responses(parts[0], parts[1:], form, rows, tolerance**1.25 / 10)[1:], form.doubt

    def _judged(self, parameter: Parameter, found: Answer, answers: Array, values: Array) -> Answer:
        answer, question = self.value.flat[answers], self.question
        scales = [np.max(question.unit_at_zero(each.direction)) for each in moves_of(parameter)]
        unit = np.where(values == 0, max(scales, default=1.0), abs(values))
        size = question.call.size_of(answer) / unit
        return judged(found.value, found.error, size, question.tolerance, answer)

    def _of_one_value(self, parameter: Parameter, rows: Answer) -> Answer:
        owners = self.answers.shape[1]
        sums = Answer(*(_sums_by(self.owners, each, owners) for each in rows[:2]))
        found = self._judged(parameter, sums, self.answers, parameter.value)
        found = Answer(*(each.reshape(np.shape(self.value)) for each in found))
        log_served("book's series", found.met, f", in {parameter.name}")
        if found.poor.any():
            improve(found, ..., self.question.in_own_values(parameter))
        own = () if self.question.subject._shape else parameter.shape
        return Answer(*(each.reshape(each.shape + own) for each in found))

    def _of_each_value(self, parameter: Parameter, rows: Answer) -> Answer:
        answers = self.answers[:, self.owners]
        found = self._judged(parameter, rows, answers, parameter.value)
        log_served("book's series", found.met, f", in {parameter.name}")
        self._by_differences(parameter, found)
        elements, shape = parameter.elements, parameter.shape
        if np.unique(elements + 1j * self.owners).size > prod(shape):  # One enters several totals.
            elements, shape = np.arange(self.rows), parameter.source._shape
        value, error, poor = (_sums_by(elements, each, prod(shape)) for each in found)
        return Answer(*(each.reshape(self.lines + shape) for each in (value, error, poor > 0)))

    def _by_differences(self, parameter: Parameter, found: Answer) -> None:
        """For the rows that are still poor. One row of each total moves at a time."""
        answers, question = self.answers[:, self.owners], self.question
        is_near = found.error[found.poor].sum() < _NEARLY * abs(found.value[found.poor]).sum()
        most = np.bincount(self.owners, found.poor.any(axis=0)).max(initial=0)
        if most > (_FEW_ROWS if is_near else MOST_ROWS):
            if np.isnan(found.value[found.poor]).all():
                raise MethodError(
                    f"This call has no quick derivatives in each row's '{parameter.label}', and a "
                    f"total may take differences in at most {MOST_ROWS} rows. Leave it out with "
                    "wrt=, or use a parameter that all rows share, such as a common multiple."
                )
            return
        for move in moves_of(parameter):
            left = np.flatnonzero(found.poor.any(axis=0) & (move.direction != 0))
            with task(parameter.name, "rows", left.size) as progress:
                while left.size:
                    rows = left[np.unique(self.owners[left], return_index=True)[1]]
                    direction = np.where(np.isin(range(self.rows), rows), move.direction, 0.0)
                    slope, error, _ = question.along(parameter, move._replace(direction=direction))
                    own, step = answers[:, rows], direction[rows]
                    better = Answer(slope.flat[own] / step, error.flat[own] / abs(step))
                    better = self._judged(parameter, better, own, parameter.value[rows])
                    improve(found, (..., rows), better)
                    left, progress.done = np.setdiff1d(left, rows), progress.done + rows.size


def _one_of(call: Call, shape: tuple[int, ...], index: int) -> Call:
    """The call for one of its answers."""
    own = {
        name: np.broadcast_to(np.asarray(value, float), shape).flat[index]
        for name, value in call.arguments.items()
        if name not in _FOR_ALL_ANSWERS and value is not None
    }
    return replace(call, arguments=call.arguments | own)


def _sums_by(owners: Array, lines: Array, count: int) -> Array:
    return np.array([np.bincount(owners, line, count) for line in lines]).reshape(-1, count)
