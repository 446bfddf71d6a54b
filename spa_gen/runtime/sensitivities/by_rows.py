"""The rows of a model, each at its own point: along their contours, and else by differences."""

from __future__ import annotations

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from spa_gen import pickles
from spa_gen.runtime.backends.choice import call_of_size
from spa_gen.runtime.methods.query import OF_PROBABILITY, flat_block, rows_in
from spa_gen.runtime.numerics.answer import Answer
from spa_gen.runtime.numerics.arrays import Array, pick
from spa_gen.runtime.numerics.reporting import log_served
from spa_gen.runtime.sensitivities.calls import asked
from spa_gen.runtime.sensitivities.contour import POLES, log_slopes
from spa_gen.runtime.sensitivities.parameters import Parameter, is_source, parameters_of
from spa_gen.runtime.sensitivities.question import Question, improve, judged

_ALL = slice(None)


def suits_contour(question: Question) -> bool:
    """A user's own CGF may cross a branch cut, which only the call itself looks for."""
    subject, call = question.subject, question.call
    if not (is_source(subject) and call.method == "exact" and call.points is not None):
        return False
    structure = subject._part.structure
    is_plain = structure.is_analytic and not structure.has_own_formula
    return is_plain and call.name != "limited_mean" and call.points.size > 0


def by_rows(question: Question, parameters: list[Parameter]) -> dict[str, Answer]:
    subject, points = question.subject, question.call.points
    full = np.broadcast_shapes(subject._shape, points.shape)
    model, values = subject._recipe.arguments()[:2]
    if full != subject._shape and prod(subject._shape) > 1:
        rows = flat_block(np.arange(prod(subject._shape)).reshape(subject._shape), full, _ALL)
        values = {name: pick(value, rows) for name, value in values.items()}
    x, names = flat_block(points, full, _ALL), [each.name for each in parameters]
    part = rows_in(subject._part, subject._shape, full, _ALL)
    units = {name: np.where(values[name] == 0, 1.0, abs(values[name]))[()] for name in names}

    def slopes(name: str, at: Array) -> Array:
        with call_of_size(at.size * (1 + len(names))):
            return log_slopes(model, part, values, units, name, at, question.tolerance)

    size, doubt, *lines = _changes(question, slopes, x)
    found = {}
    for parameter, name, line in zip(parameters, names, lines, strict=True):
        unit, tolerance = units[name], question.tolerance
        line = np.where(flat_block(_is_inside(parameter), full, _ALL), line, np.nan)
        own = judged(line / unit, doubt / unit, size / unit, tolerance, 0.0)
        log_served("contour", own.met, f", in {name}")
        if (rows := np.flatnonzero(own.poor)).size:
            left = {key: pick(value, rows) for key, value in values.items()}
            source = pickles.distribution(model, left, rows.shape, [])
            rest = replace(question, subject=source, call=question.call.at(x[rows]))
            improve(own, rows, rest.in_own_values(*parameters_of(source, name)))
        found[name] = Answer(*(each.reshape(full) for each in own))
    return found


def _is_inside(parameter: Parameter) -> Array:
    """At an end of its range, what the parameter would bring in may be missing from the tree."""
    nudge = 1e-9 * np.where(parameter.value == 0, 1.0, parameter.value)
    found = parameter.allows(parameter.value + nudge) & parameter.allows(parameter.value - nudge)
    return np.reshape(found, parameter.source._shape if np.ndim(found) else ())


def _changes(question: Question, slopes: Any, x: Array) -> list[Array]:
    """The answer's size, a bound on the errors, and then its change for each parameter's unit."""
    call, subject = question.call, question.subject
    name = call.name if call.name in POLES else call.name.removeprefix("log")
    if name not in OF_PROBABILITY:
        level, *lines = slopes(name, x)
        if call.is_log:
            return [call.size_of(level), *lines]
        value = np.exp(level)
        return [value, *(value * each for each in lines)]
    quantile = asked(subject, "isf" if name == "isf" else "ppf", call.points, 1e-12)
    at = np.ravel(quantile.value)
    level, doubt, *lines = slopes("stop_loss" if name == "tvar" else "sf", at)
    if name == "tvar":
        factor = np.exp(level) / (1 - x)
    else:
        factor = np.exp(level - np.ravel(asked(subject, "logpdf", quantile.value, 1e-12).value))
    # The slopes change over about a standard deviation, or over the way to a pole.
    moved = np.ravel(quantile.error / np.minimum(subject.std(), abs(quantile.value)))
    doubt = doubt + (1e-11 + 10 * moved) * np.abs(lines).max(axis=0)
    size = abs(at + factor) if name == "tvar" else abs(at)
    return [size, factor * doubt, *(factor * each for each in lines)]
