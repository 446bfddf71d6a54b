"""What every part of a model offers to the evaluators.

A model is a tree of parts. A part says what its variable is, and knows nothing of solvers. A pass
that needs to know what kind of part it has, such as one that makes claims into points, says so with
`match` in its own file.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from spa_gen.runtime.backends.run import fused_when_long
from spa_gen.runtime.numerics.arrays import Array, pick, row_chunks
from spa_gen.runtime.numerics.caching import cached, with_known
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.numerics.elementary import (
    Number,
    exp,
    if_any,
    log_add,
    real_of,
    value_of,
    where,
)
from spa_gen.runtime.numerics.kernels import every, look_up, loop, some
from spa_gen.runtime.numerics.measured import Measured, joined_by_order
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.central_atom import Atom, among, at_edge, mass_inside, surrounds_zero
from spa_gen.runtime.parts.facts import Facts
from spa_gen.runtime.parts.fused import Fused
from spa_gen.runtime.parts.points.law import Law
from spa_gen.runtime.parts.rows import Node, for_each_row
from spa_gen.runtime.parts.split import EXACT, NOTHING, Split, View, deficit_of
from spa_gen.runtime.parts.structure import Structure, made_of

_MEASURED_AT_ONCE = 1 << 14
"""Rows, few enough to stay in cache."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_LOG_NODES, _WEIGHTS = np.log((1 + _NODES) / 2), _WEIGHTS / 2
"""Gauss's rule on (0, 1). Six nodes give every digit over a tenth of the way to a singularity."""


class Generator(np.random.Generator):
    """Random numbers, and a way to draw a part with no sampler. `methods/draws.py` makes one."""

    def by_inversion(self, part: Part, copies: Array) -> Array:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Part(Node):
    """A random variable with a value of each argument for every row.

    The methods here treat the part as purely atomic; parts with a density override `_split`.
    """

    # What the variable is.

    def cgf(self, z: Number) -> Number:
        """K(z), for z within the domain or off the real axis."""
        raise NotImplementedError

    def _facts(self) -> Facts:
        raise NotImplementedError

    def draw(self, rng: Generator, copies: Array) -> Array:
        """For each element of `copies`, the total of that many draws."""
        raise NotImplementedError

    def flaws(self) -> Iterator[tuple[Array, str]]:
        """Rules that only evaluation can check: the rows that break each, and its wording."""
        yield from ()

    @cached
    def facts(self) -> Facts:
        return self._facts()

    @cached
    def structure(self) -> Structure:
        return self._structure(made_of([child.structure for child in self.children]))

    def _structure(self, inherited: Structure) -> Structure:
        return inherited

    # Its transform, split into that of the atoms and that of the rest.

    def split(self, z: Number | Split, view: View = EXACT) -> Split:
        """The transform at z. A count also takes a claim's split transform in place of z."""
        spend(50 + (0.04 * z.size if type(z) is np.ndarray else 0))
        return view.settle(self._split(z, view))

    @cached
    def _log_masses(self) -> Split:
        return _split_at(self, zero_point(self))

    def _split(self, z: Number | Split, view: View) -> Split:
        if not isinstance(z, Split):
            return Split.of_atoms(self._guarded(self._seen(z, view), view))
        z = view.flatten_claim(z, self._reach)
        total = self._guarded(z.total, view)
        if z.rest is NOTHING:
            return Split.of_atoms(total)
        if z.atomic is NOTHING:
            if self.log_zero is NOTHING:
                return Split.of_density(total)
            atomic = self.log_zero
        else:
            absent = real_of(z.atomic) == -np.inf
            atomic = where(absent, self.log_zero, self._guarded(z.atomic, view))
        # At most one claim leaves its rest apart from its atoms, which may be far the larger.
        is_single = self.facts.atoms.high == 1
        if not some(is_single):
            return self._with_rest(z, total, atomic, view)
        rest = z.rest + np.log(-np.expm1(self.log_zero))
        if not every(is_single):
            rest = where(is_single, rest, self._with_rest(z, total, atomic, view).rest)
        return Split(total, atomic, rest)

    def _with_rest(self, z: Split, total: Number, atomic: Number, view: View) -> Split:
        """For a count: the rest of its total, which is all that the claims' atoms leave."""
        gain = total - atomic
        cancels = _size(gain) <= view.cancelling * _size(atomic)
        if not (some(cancels) and some(cancels := cancels & np.isfinite(value_of(atomic)))):
            return Split.from_gain(total, atomic, gain)

        def without_cancellation() -> tuple[Number, Array]:
            base, rise, scale = z.atomic, z.rest, np.maximum(real_of(z.atomic), 0)
            if some(never_zero := self.facts.atoms.low > 0):
                # Near 0 such a count's PGF is a power, so only the ratio of the two matters.
                lift = np.maximum(-100 - np.maximum(real_of(base), real_of(rise)), 0)
                base, rise = (each + np.where(never_zero, lift, 0.0) for each in (base, rise))
                scale = np.where(never_zero, real_of(base), scale)
            deficit = deficit_of(rise - scale)
            return self._gain(base, rise - deficit), deficit

        careful, deficit = if_any(cancels, without_cancellation)
        gain, deficit = where(cancels, careful, gain), where(cancels, deficit, 0.0)
        return Split.from_gain(total, atomic, gain, deficit)

    def _keeps_phase(self, z: Number | Split, view: View) -> Array:
        """Whether the view's envelope at z has dropped no phase, and so is the transform itself."""
        exact = self.split(z, replace(view, winding=None)).total
        return abs(self.split(z, view).total - exact) <= 1e-9 * (1 + abs(exact))

    def _seen(self, z: Number, view: View) -> Number:
        """The point at which the view takes the transform of these atoms."""
        return view.flatten(z, self._reach)

    def _guarded(self, z: Number, view: View) -> Number:
        """The CGF. In an envelope it is NaN at real points outside the domain."""
        if view.winding is not None:
            low, high = self.facts.domain
            if not every(np.isinf(low) & np.isinf(high)):
                z = np.where((z.imag == 0) & ((z.real > high) | (z.real < low)), np.nan, z)
        return self.cgf(z)

    def _gain(self, base: Number, rise: Number) -> Number:
        """log G(exp(base) + exp(rise)) - log G(exp(base)) for a count with the PGF G.

        Over a short rise this is the integral of the slope, which no cancellation spoils.
        """
        total, atomic = self.cgf(log_add(base, rise)), self.cgf(floored(base))

        def slope(log_share: Array) -> Array:
            z = log_add(value_of(base), value_of(rise) + log_share)
            return self.cgf(Series.variable(z, 1)).terms[1] * exp(value_of(rise) - z)

        integral = mean_on_unit_interval(slope, np.iscomplexobj(value_of(total)))
        direct = total - atomic
        short = real_of(rise) < np.log(0.1) + np.maximum(0, real_of(base))
        value = np.where(short, integral, value_of(direct))
        return Series([value, *direct.terms[1:]]) if isinstance(direct, Series) else value

    @cached
    def log_zero(self) -> Array:
        """log P(N = 0), for a count."""
        positive = np.asarray(self.facts.atoms.low > 0)
        if positive.all():
            return NOTHING
        return np.where(positive, -np.inf, _cgf_at(self, floored(NOTHING) + zero_point(self))[0])

    @cached
    def central_atom(self) -> Atom:
        """The atom nearest 0, with a lower bound on its mass."""
        atom, atoms = self._central_atom(), self.facts.atoms
        inside = surrounds_zero(atoms) & (atoms.step > 0)
        if not some(inside) or not some(inside := inside & atoms.locate(0.0)[1]):
            return atom
        step, (mean, spread) = np.where(inside, atoms.step, 1.0), self.bulk
        mass = mass_inside(step, mean**2 + spread**2, lambda z: self.split(z).atomic)
        log_mass = np.log(mass if self.rows else mass[0])
        better = inside & (log_mass > atom.log_mass)
        return Atom(np.where(better, 0.0, atom.place), np.where(better, log_mass, atom.log_mass))

    def _central_atom(self) -> Atom:
        atoms = self.facts.atoms
        if not every((atoms.step >= 0) & ~surrounds_zero(atoms)) and self.take(0).listed_atoms():
            return for_each_row(self, lambda row: among(row.listed_atoms()))
        return at_edge(atoms, lambda s: _split_at(self, s + zero_point(self)).atomic)

    @property
    def _reach(self) -> Array:
        """The distance whose phase decides when an envelope treats the atoms as in step."""
        return 1.0

    # Its derivatives on the real axis.

    @cached
    def _fused(self) -> Fused | None:
        """The kernels that were emitted for the whole model, if this part is the root."""
        return None

    def taylor(self, s: Array, order: int, unit: Array = 1.0) -> list[Array]:
        """The coefficients of K(s + unit * h) in powers of h, from order 0."""
        variable = Series.variable(s, order, unit)
        return variable.like(self.cgf(variable)).terms

    def cumulants(self, order: int, unit: Array = 1.0) -> list[Array]:
        """Cumulants of `unit` times the variable, from order 1. Infinite ones come out finite."""
        return list(_derivatives_at(self, zero_point(self), order, unit))

    def measured_cumulants(self, order: int, unit: Array = 1.0) -> list[Measured]:
        """As `cumulants`, with their errors."""
        if self.rows > _MEASURED_AT_ONCE:
            chunks = row_chunks(self.rows, 1, _MEASURED_AT_ONCE)
            found = (self.take(rows).measured_cumulants(order, pick(unit, rows)) for rows in chunks)
            return joined_by_order(np.concatenate, found)
        variable = Series.variable(np.float64(0), order, Measured(unit))
        zero = np.zeros(self.rows or ())
        return [
            Measured.of(each) + zero for each in variable.like(self.cgf(variable)).derivatives()[1:]
        ]

    @cached
    def bulk(self) -> tuple[Array, Array]:
        """A centre and a spread: the mean and standard deviation, where they are of use."""
        mean, variance = self.cumulants(2)
        if every((variance > 1e-290) & (variance < 1e290)):
            return mean, np.sqrt(variance)
        unit = 1 / np.where(np.isfinite(mean) & (mean != 0), abs(mean), 1.0)
        if every((variance > 1e-290) & (variance < 1e290) | (variance == 0) & (unit < 1e100)):
            return mean, np.sqrt(variance)
        return mean, np.sqrt(self.cumulants(2, unit)[1]) / unit

    # As one claim.

    @property
    def law(self) -> Law | None:
        """Its atoms and densities, if it is one claim and they are known."""
        return None

    def _up_to_tilt(self, reach: Array) -> Part:
        """A part with a quicker CGF: the same at real points up to `reach`, or at 0 a rough one."""
        if not self.structure.is_tabulated:
            return self
        return self.rebuilt(lambda child: child._up_to_tilt(reach))

    def listed_atoms(self) -> tuple[Array, Array] | None:
        """The places and weights of the atoms, if it has one row and lists them."""
        return None

    def is_finite_at(self, point: Any) -> Array:
        """Whether the CGF is finite at a real point: s, or for a pair (t, s)."""
        if self.structure.is_pair:
            return reduce(np.logical_and, (child.is_finite_at(point) for child in self.children))
        low, high = self.facts.domain
        return (point >= low) & (point <= high)


def zero_point(part: Part) -> Array:
    """The point 0. With one for each row, formulas of it can be compiled."""
    return np.zeros(part.rows) if part.rows and part.structure.is_analytic else np.float64(0)


def log_masses(part: Part) -> Split:
    """Those of the whole, of the atoms and of the rest."""
    return part._log_masses


def kernels_of(part: Part) -> Any:
    """Its `Fused` kernels, or None."""
    return part._fused


def with_kernels(part: Part, fused: Fused | None) -> Part:
    return with_known(part.rebuilt(lambda child: child), _fused=fused)


def derivatives_at(part: Part, s: Array) -> tuple[Array, ...]:
    """K, K' and K'' at s. The tree serves where the emitted kernel overflows."""

    def from_tree() -> tuple[Array, ...]:
        level, slope, half_curvature = part.taylor(s, 2)
        return level, slope, 2 * half_curvature

    if part._fused is None:
        return from_tree()
    quick = part._fused.derivatives(s)
    if every(finite := np.isfinite(quick[0] + quick[1] + quick[2])):
        return quick
    return tuple(map(where, [finite] * 3, quick, if_any(~finite, from_tree)))


@fused_when_long
def _cgf_at(part: Part, s: Array) -> tuple[Array]:
    return (part.cgf(s),)


@fused_when_long
def _split_at(part: Part, s: Array) -> Split:
    return part.split(s)


@fused_when_long
def _derivatives_at(part: Part, s: Array, order: int, unit: Array) -> list[Array]:
    return Series(part.taylor(s, order, unit)).derivatives()[1:]


def mean_on_unit_interval(function: Callable[[Array], Array], is_complex: bool) -> Array:
    """Of a smooth function, which takes the log of its argument."""

    def add_node(index: Array, sums: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        term = look_up(_WEIGHTS, index) * function(look_up(_LOG_NODES, index))
        return (sums[0] + term.real, sums[1] + term.imag), np.False_

    real, imaginary = loop(add_node, (0.0, 0.0), _WEIGHTS.size)
    return real + 1j * imaginary if is_complex else real


def _size(z: Number) -> Array:
    value = value_of(z)
    if isinstance(value, np.generic) or not np.iscomplexobj(value):
        return abs(value)
    return abs(value.real) + abs(value.imag)


def floored(z: Number) -> Number:
    """z, but no further left than where exp(z) counts for nothing."""
    return where(real_of(z) < -700, -700.0, z)


def adds_up_rows(part: Part) -> bool:
    """Whether its `taylor` is one pass over a book, so that a search should ask for it seldom."""
    return getattr(part, "adds_up_rows", False)
