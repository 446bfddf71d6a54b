"""How a book's tail responds to each row, from one series for the whole book.

The total's transform is M = exp(K), so to first order a change in one row's CGF changes M by M
times that. The series' own weights, applied to M times the row's CGF, give the row's response. Its
differences between two values of a parameter are those of the total's value, for all rows at once.
`shares.py` applies the same weights to the slope of each row's CGF.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spa_gen.runtime.inversion.contour.circle import lattice_kernel
from spa_gen.runtime.inversion.series.maker import Solution
from spa_gen.runtime.inversion.series.route import on_kink
from spa_gen.runtime.inversion.series.settle import settle
from spa_gen.runtime.inversion.series.shares import Functional
from spa_gen.runtime.inversion.series.spectrum import (
    FILTERED,
    Spectrum,
    Value,
    error_of_steps,
    filters,
)
from spa_gen.runtime.inversion.series.task import Task, Verdict
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.elementary import exp
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import lattice_step
from spa_gen.runtime.parts.points.caps import NoPoints
from spa_gen.runtime.parts.points.condense import through_cells
from spa_gen.runtime.parts.points.multiples import LogSeries
from spa_gen.runtime.parts.points.pool import Resolution
from spa_gen.runtime.parts.points.rule import Rule
from spa_gen.runtime.parts.points.streamed import Streamed

_BLUR = 30
"""In tolerances: what a derivative in a row's size may take from the filter."""


class Form(NamedTuple):
    """A weighted sum of densities (pole 0), upper tails (1) or stop losses (2) at the points x.

    A second line of weights gives the error of the form itself, where it stands for an integral.
    """

    pole: int
    x: Array
    weights: Array
    doubt: float = 0.0
    """A relative error of the form that the second line does not show."""


class Reading(NamedTuple):
    """A form as weights on a series. Each line has a constant, for the mean's change."""

    functional: Functional
    resolution: Resolution
    of_cut_off: Array
    """What multiplies a change in the mean that the caps cut off."""
    doubt: float
    """The relative error that its second line does not show."""
    of_atoms: float
    """The form's error from filtering listed atoms, all of which may belong to one rare row."""


def readings(book: Part, form: Form, levels: Array, rtol: float) -> Iterator[Reading]:
    """One for each series that the points need. `levels` are the smaller tails there."""
    best: list[Solution | None] = [None] * form.x.size
    misses, errors, of_atoms = np.full((3, form.x.size), np.inf)
    sizes = abs(form.weights[0]) * levels
    allowed = _BLUR * rtol * np.fmin(levels * np.fmax(sizes.mean() / sizes, 1), 1)

    def judge(solution: Solution, rows: Array, _: Array) -> Verdict:
        spectrum, x = solution.spectrum, form.x[rows]
        # A change in a row's size is one order rougher than the value is.
        rough = _terms(book, spectrum, form.pole - 1, x) @ _fades(spectrum)[1]
        tail, gap = _tail_error(book, spectrum, x)
        blur = np.fmax(abs(rough.real) * spectrum.plan.scale ** (2.0 - form.pole), tail.blur)
        blur, floor = blur / allowed[rows], tail.floor / allowed[rows]
        for row, miss, *own in zip(rows, blur + floor, tail.error, gap, strict=True):
            if miss < misses[row]:
                best[row], misses[row], (errors[row], of_atoms[row]) = solution, miss, own
        return Verdict(x, blur + floor, 1.0, blur, floor, x)

    least = allowed / _BLUR
    settle(book, Task(judge, rtol, 1, form.x, levels, 0 * levels, spans_caps=True, least=least))
    if any(each is None for each in best):
        raise NoPoints
    for solution in {id(each): each for each in best if each}.values():
        own = np.array([each is solution for each in best])
        spectrum, weights = solution.spectrum, form.weights[:, own]
        sums, fades = weights @ _terms(book, spectrum, form.pole, form.x[own]), _fades(spectrum)
        lines = np.array([sums[0] * fades[0], sums[0] * fades[1] + sums[1] * fades[0]])
        whole = weights.sum(axis=1) * (form.pole == 2)
        constants = -whole / np.expm1(spectrum.plan.c * spectrum.plan.period)
        doubt = abs(weights[0]) @ errors[own] / sizes[own].sum()
        filtered = abs(weights[0]) @ of_atoms[own] * (form.pole == 1)
        functional = Functional(spectrum.z, lines, constants)
        yield Reading(functional, solution.resolution, whole, doubt, filtered)


def _tail_error(book: Part, spectrum: Spectrum, x: Array) -> tuple[Value, Array]:
    """Listed atoms are filtered here like the rest. That leaves a gap from the true tail."""
    plan, step = spectrum.plan, lattice_step(book)
    upper = np.full(x.size, plan.c[0] > 0)
    series = (_terms(book, spectrum, 1, x) @ _fades(spectrum)[0]).real
    own = np.where(upper, series, -series) - 1 / np.expm1(abs(plan.c) * plan.period)
    between = book.facts.atoms.locate(x)[0] + step / 2 if step else x
    true = spectrum.tail(between, upper, on_kink(book, x))
    # The lattice's own kernel leaves no error from its steps.
    blur = true.blur - error_of_steps(spectrum.bounds.step, plan) * abs(true.value)
    gap = np.maximum(abs(own - true.value) - true.error, 0)
    return Value(own, abs(blur) + gap, true.floor), gap


def _terms(book: Part, spectrum: Spectrum, pole: int, x: Array) -> Array:
    """Of the whole transform, with a line for each x."""
    z, step, x = spectrum.z[:, 0], lattice_step(book), x[:, None]
    kernel = z**-pole
    if step and pole > 0:
        atom = book.facts.atoms.locate(x)[0]
        kernel = step**pole * lattice_kernel(pole, z * step) * (z.imag * step < np.pi)
        if pole == 2:  # It is linear between atoms.
            kernel = kernel * (1 + (x - atom) / step * np.expm1(-z * step))
        x = atom
    terms = exp(spectrum.level - z * x) * (spectrum.whole[:, 0] * kernel)
    terms[:, 0] /= 2
    return terms * (2 / spectrum.plan.period)


def _fades(spectrum: Spectrum) -> Array:
    return filters(spectrum.count, spectrum.steepness)[FILTERED]


def responses(members: Part, resolution: Resolution, functional: Functional) -> Array:
    """The functional of each row's CGF, with its constant times each row's mean."""
    batches, shifts = resolution.batches_of(members)
    of_shift = (functional.weights @ functional.z[:, 0]).real + functional.constant
    found = np.outer(of_shift, shifts)
    for batch in batches:
        own = replace(resolution.for_batch(batch), recalls={})
        if batch.kind == "pooled":
            chunks = own.rules(batch, partial(_of_rule, functional, _reader(functional), own))
        elif batch.kind == "multiples":
            work = partial(_of_multiples, functional, _reader(functional))
            chunks = own.streamed(batch).over_points(work)
        else:
            chunks = iter([_of_stream(own.streamed(batch), functional)])
        found[:, batch.indices] += np.concatenate([*chunks], axis=1)
    return found


def _reader(functional: Functional) -> Any:
    return functional._replace(constant=0.0).of_points()


def _of_rule(
    functional: Functional, reader: Any, resolution: Resolution, rule: Rule, rates: Array
) -> Array:
    """A Poisson row's CGF is the sum of rate * weight * (exp(z y) - 1) over its points."""
    at_zero, fastest = reader(np.zeros(1)), abs(functional.z[-1, 0])

    def of_claim(places: Array) -> Array:
        values = through_cells(reader, places, fastest, resolution.tolerance / 1000)
        values -= at_zero[..., None]
        return values + np.multiply.outer(functional.constant, places)

    of_atoms = np.einsum("lnp,np->lp", of_claim(rule.places), rule.weights)
    return (of_atoms + rule.over_densities(of_claim)) * rates


def _of_multiples(functional: Functional, reader: Any, points: Any, rows: Part) -> Array:
    series = LogSeries.of(points, functional.z, atoms_only=False, multiplies=False)
    terms = reader(series.places, are_tilted=True) * series.rates
    sums = np.outer(
        functional.weights.sum(axis=1).real, points.count.log_zero + np.zeros(rows.rows)
    )
    sums += [np.bincount(series.row, each, rows.rows) for each in terms]
    sums += np.outer(functional.constant, points.cumulants(1)[0])
    if series.left.size:
        sums[:, series.left] = _of_stream(Streamed(points.take(series.left)), functional)
    return sums


def _of_stream(stream: Streamed, functional: Functional) -> Array:
    def of_chunk(points: Part, rows: Part) -> Array:
        levels = np.broadcast_to(points.cgf(functional.z), (len(functional.z), rows.rows))
        # A log must be on the same branch at every value of the parameter.
        levels = levels.real + 1j * np.unwrap(levels.imag, axis=0)
        sums = np.einsum("ln,nr->lr", functional.weights, levels).real
        return sums + np.outer(functional.constant, points.taylor(np.zeros((1, 1)), 1)[1])

    return np.concatenate([*stream.each_chunk(of_chunk, len(functional.z))], axis=1)
