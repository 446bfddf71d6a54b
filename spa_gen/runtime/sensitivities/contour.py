"""Exact derivatives of probabilities and densities, for a model with a closed-form CGF.

Each is an integral of the transform. Its derivative in a parameter is the integral of the
transform's derivative, along the same contour. Dual numbers give that at every node.

Results are lines over the points: the value's log, a bound on the error of that log's derivatives,
and then each of those. NaN stands where no contour serves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spa_gen.runtime.backends.run import run
from spa_gen.runtime.inversion.contour.circle import lattice_kernel, log_kernel_size
from spa_gen.runtime.inversion.contour.path import Path
from spa_gen.runtime.inversion.contour.route import lay_out, refined
from spa_gen.runtime.inversion.contour.sums import node
from spa_gen.runtime.inversion.piece import Piece
from spa_gen.runtime.inversion.tilt import Tilt, find_tilt
from spa_gen.runtime.numerics.arrays import EPS, Array, pick
from spa_gen.runtime.numerics.elementary import exp, joined
from spa_gen.runtime.numerics.kernels import every, some, sum_over
from spa_gen.runtime.numerics.lifted.dual import Dual, NotDifferentiable
from spa_gen.runtime.numerics.runs import unrolled
from spa_gen.runtime.parts.base import Part, log_masses
from spa_gen.runtime.parts.combinators import Compound
from spa_gen.runtime.parts.leaves import Point

POLES = {"loglik": 0, "pdf": 0, "pmf": 0, "sf": 1, "cdf": 1, "stop_loss": 2}
"""The calls that it serves, and the power of z that divides the transform in each."""
_BARRIER = 3.0
"""As in `find_tilt`."""
_MARGIN = 10.0
"""A derivative of the transform is more singular, and decays more slowly, than it does itself."""

Route = Callable[["Twins", Array], Array]

_MOST_COUNTS = 400
"""A work limit on the counts that are taken one by one."""


@dataclass(frozen=True)
class Twins:
    """A part, and the same part with dual numbers for its `free` parameters."""

    part: Part
    dual: Part
    free: int
    tolerance: float

    @classmethod
    def of(cls, part: Part, dual: Part, free: int, tolerance: float) -> Twins:
        for own, twin in zip(part.walk(), dual.walk(), strict=True):
            vars(twin)["facts"] = own.facts
        return cls(part, dual, free, tolerance)

    def take(self, rows: Any) -> Twins:
        return replace(self, part=self.part.take(rows), dual=self.dual.take(rows))

    def terms(self, value: Any, size: int) -> Array:
        """A value and its derivatives, as lines."""
        terms = value.terms if isinstance(value, Dual) else [value, *[0.0] * self.free]
        return np.array([term + np.zeros(size) for term in terms])


def log_slopes(
    model: Any,
    part: Part,
    values: Mapping[str, Array],
    units: Mapping[str, Array],
    name: str,
    x: Array,
    tolerance: float,
) -> Array:
    """For a call's name, in each parameter that has a unit. `part` is the model at the values."""
    found = np.full((2 + len(units), x.size), np.nan)
    structure = part.structure
    if model.means or model.factors or not structure.is_analytic or structure.is_tabulated:
        return found
    duals = {
        key: Dual([values[key], *(unit if key == other else 0.0 for other in units)])
        for key, unit in units.items()
    }
    with suppress(NotDifferentiable):
        twins = Twins.of(part, model.parts(*{**values, **duals}.values()), len(units), tolerance)
        for chosen, route in _routes(part, name, x):
            if (rows := np.flatnonzero(chosen)).size:
                found[:, rows] = route(twins.take(rows) if rows.size < x.size else twins, x[rows])
    return found


def _routes(part: Part, name: str, x: Array) -> Iterator[tuple[Array, Route]]:
    atoms, density, pole = part.facts.atoms, part.facts.density, POLES[name]
    on_atom = atoms.locate(x)[1] & (x >= atoms.low) & (x <= atoms.high)
    is_inside = ~on_atom & (x > density.low) & (x < density.high) & ~np.isnan(atoms.step)
    if name in ("loglik", "pmf"):
        yield on_atom & (atoms.step == 0), _on_only_atom
        yield on_atom & (atoms.step > 0), _on_lattice
    if name in ("loglik", "pdf"):
        yield is_inside, _by_counts if _has_a_kink_for_each_count(part) else _along_contour
    is_between = density.empty & (atoms.step > 0) & (x >= atoms.low) & (x < atoms.high)
    if pole == 1:
        tail = partial(_tail, is_upper=name == "sf")
        yield is_inside & (atoms.step == 0), tail
        yield is_between, partial(tail, on_lattice=True)
    if pole == 2:
        has_room = part.facts.domain[1] > 0
        is_past_atom = is_inside & (atoms.step == 0) & (atoms.high < x)
        yield is_past_atom & has_room, partial(_along_contour, pole=2)
        yield is_between & on_atom & has_room, partial(_on_lattice, pole=2)


def _on_only_atom(twins: Twins, x: Array) -> Array:
    level, *slopes = twins.terms(log_masses(twins.dual).atomic, x.size).real
    lines = np.array([level, 64 * EPS * np.abs(slopes).sum(axis=0), *slopes])
    if not every(twins.part.facts.atoms.low == 0):
        turned = twins.dual.split(1j / (abs(x) + twins.part.bulk[1])).atomic
        lines[2:][twins.terms(turned, x.size)[1:].imag != 0] = np.nan  # The atom moves.
    return lines


def _on_lattice(twins: Twins, x: Array, pole: int = 0, upper: Array = np.True_) -> Array:
    atoms = twins.part.facts.atoms
    index = np.rint((atoms.locate(x)[0] - atoms.origin) / atoms.step)
    lines = _along_contour(twins, index, pole, upper, on_lattice=True)
    lines[0] += np.log(atoms.step) * (pole == 2)
    # A transform's derivative is periodic too, unless the lattice moves with that parameter.
    turned = twins.dual.split(2j * np.pi / atoms.step + 0 * x).atomic
    drift = abs(twins.terms(turned, x.size)[1:].imag)
    lines[2:][~(drift < 1e-9 * (1 + abs(twins.part.bulk[0] / atoms.step) * 1e-4))] = np.nan
    return lines


def _tail(twins: Twins, x: Array, is_upper: bool, on_lattice: bool = False) -> Array:
    """The smaller tail keeps its digits, and the other one follows from it."""
    part = twins.part
    upper = (x > part.bulk[0]) & (part.facts.domain[1] > 0)
    lines = (_on_lattice if on_lattice else _along_contour)(twins, x, 1, upper)
    is_beside = ~part.facts.atoms.empty & ((part.facts.atoms.low > x) == upper)
    if not on_lattice and is_beside.any():
        level, *slopes = twins.terms(log_masses(twins.dual).atomic, x.size).real
        level, slopes = np.where(is_beside, level, -np.inf), np.where(is_beside, slopes, 0.0)
        whole = np.logaddexp(lines[0], level)
        lines[1:] *= np.exp(lines[0] - whole)
        lines[2:] += np.exp(level - whole) * slopes
        lines[0], lines[1] = whole, lines[1] + 64 * EPS * np.abs(slopes).sum(axis=0)
    rest = np.log1p(-np.exp(lines[0]))
    odds = np.exp(lines[0] - rest)
    other = np.array([rest, lines[1] * odds * (1 + odds), *(-odds * lines[2:])])
    return np.where(upper == is_upper, lines, other)


def _along_contour(
    twins: Twins, x: Array, pole: int = 0, upper: Array = np.True_, on_lattice: bool = False
) -> Array:
    piece, dual = (Piece(each, on_lattice, on_lattice) for each in (twins.part, twins.dual))
    depth = np.log(100 * _MARGIN / twins.tolerance)
    if pole:
        tilt = find_tilt(piece, pole, x + 0.5 * (on_lattice and pole == 1), upper)
        path = lay_out(piece, tilt, pole, x, depth + tilt.cost)
        # The rule is made fine enough for the pole's residue not to count.
        path = refined(path, np.fmax(np.ceil((depth + 5) / (2 * np.pi * abs(path.past_pole))), 1))
    else:
        tilt = find_tilt(piece, 0, x, upper, _BARRIER)
        path = lay_out(piece, tilt, 0, x, depth + tilt.cost)
    cost = np.fmax(path.count, 1)
    arguments = dual, tilt, path, x, pole, twins.free
    sizes, of_slopes, value, *slopes = run(_sums, x.size, *arguments, cost=cost)
    unit = (abs(tilt.c) + tilt.width) ** -pole
    if on_lattice:
        unit = np.exp(log_kernel_size(pole, tilt.c, tilt.width))
    # Next to a kink, a rounding of x alone moves the value, and no other route could do better.
    error = path.error * unit + EPS * sizes * (64 + abs(tilt.c * x) + abs(tilt.level))
    signed = np.where(upper | (pole != 1), value, -value)
    log_value = np.log(signed * tilt.width) + tilt.level - tilt.c * x
    doubt = _MARGIN * error / signed * (of_slopes / sizes + np.abs(slopes).sum(axis=0) / signed)
    is_good = (error < 1e-4 * signed) & (path.count > 0)
    return np.where(is_good, [log_value, doubt, *(each / value for each in slopes)], np.nan)


def _sums(piece: Piece, tilt: Tilt, path: Path, x: Array, pole: int, free: int) -> Sequence[Array]:
    """The kernel, as in `contour/sums.py`.

    It sums the sizes of the terms and of their derivatives, then the terms, then those derivatives.
    """

    def term(index: Array, up: Array, down: Array) -> list[Array]:
        if piece.lattice:
            offset = joined(0.0, (index + 0.5) * path.step)
            factor = 1j * lattice_kernel(pole, tilt.c + offset)
        else:
            offset, factor = node(path, up, down)
            factor = factor / (tilt.c + offset) ** pole if pole else factor
        level, *slopes = piece.transform(Dual([tilt.c + offset, *[0.0] * free])).terms
        value = exp(level - tilt.level - offset * x) * factor * (path.step / tilt.width / np.pi)
        size = abs(value.real) + abs(value.imag)
        changes = [np.where(size > 0, (value * each).imag, 0.0) for each in slopes]
        return [size, sum(map(abs, changes)), value.imag, *changes]

    return tuple(sum_over(term, 3 + free, np.fmax(path.count, 1), path.step))


def _has_a_kink_for_each_count(part: Part) -> bool:
    """As with claims that start above 0. No one contour can then bend round them all."""
    if type(part) is not Compound:
        return False
    facts = part.claim.facts
    return every(facts.atoms.empty & (facts.density.low > 0) & (facts.density.step == 0))


def _by_counts(twins: Twins, x: Array) -> Array:
    """The mean of the derivatives given the count, with the weights of its posterior."""
    count, claim = (
        replace(twins, part=part, dual=dual)
        for part, dual in zip(twins.part.children, twins.dual.children, strict=True)
    )
    usual = count.part.bulk[0] + 12 * count.part.bulk[1] + 30 + 3 * x / claim.part.bulk[0]
    most = np.minimum(np.ceil(x / claim.part.facts.density.low) - 1, count.part.facts.atoms.high)
    most = np.minimum(most, np.ceil(usual)).astype(int)
    if some(most > _MOST_COUNTS) or not most.all():
        return np.full((2 + twins.free, x.size), np.nan)
    row, index = unrolled(most)
    if count.part.rows:
        masses = _on_lattice(count := count.take(row), index + 1.0)
    else:
        masses = _on_lattice(count, np.arange(1.0, most.max() + 1))[:, index]
    each = claim.take(row)
    sums = (Compound(Point(index + 1.0), part) for part in (each.part, each.dual))
    given = Twins.of(next(sums), next(sums), twins.free, twins.tolerance)
    lines = masses + _along_contour(given, x[row])
    counts = count.part.facts.atoms
    is_impossible = ~counts.locate(index + 1.0)[1] | (index + 1 < counts.low)
    lines[:, is_impossible] = np.r_[-np.inf, np.zeros(1 + twins.free)][:, None]
    logs = np.logaddexp.reduceat(lines[0], np.cumsum(most) - most)
    weights = np.exp(lines[0] - pick(logs, row))
    return np.array([logs, *(np.bincount(row, weights * line) for line in lines[1:])])
