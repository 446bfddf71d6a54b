"""Outcomes in which just one claim falls in its density, and any others on their atoms.

Those give a total's density its jumps and its poles, which a series resolves only slowly. So they
are taken out of the series, as listed atoms are, and are found by quadrature. Each further claim
from a density smooths the rest.

With a Poisson count they are exactly the listed atoms, each moved by one claim at its rate. With
another, that claim makes its fellows more or less likely, so it has its own list of atoms. In a
book it shares the rough one. That is harmless, as what is taken out is also added back.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spa_gen.runtime.inversion.estimate import Kind
from spa_gen.runtime.inversion.of_law import value_of_law
from spa_gen.runtime.inversion.series.listed import Listed, lattice_near
from spa_gen.runtime.inversion.series.plan import Plan
from spa_gen.runtime.numerics.arrays import Array, concatenated, row_chunks
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part, derivatives_at, log_masses
from spa_gen.runtime.parts.combinators import Affine, Compound, Sum
from spa_gen.runtime.parts.counts import poisson_mean
from spa_gen.runtime.parts.points.integrals import integral_of
from spa_gen.runtime.parts.points.law import Law
from spa_gen.runtime.parts.points.pool import Resolution
from spa_gen.runtime.parts.split import ATOMS
from spa_gen.runtime.parts.subordinated import Subordinated
from spa_gen.runtime.parts.total import Total

_MOST_ROWS, _MOST_ATOMS = 512, 128
"""Work limits. Each value takes a quadrature for every row, and for every atom just below it."""
_MOST_CLAIMS = 8
"""With more of them expected, one alone is too rare to matter."""
_NO_MASS = -230.0
"""The log of a chance that a generating function cannot tell from 0."""


@dataclass(frozen=True, eq=False)
class Lone:
    """`laws` are the claims' densities times their rates, each with its count of rows.

    `points` stands for all of them, with the `atoms` as its partner.
    """

    laws: list[tuple[Law, int]]
    points: Listed
    atoms: Listed
    top: float
    tolerance: float

    def share(self, kind: Kind, x: Array) -> Array:
        places, masses = self.atoms.places, self.atoms.masses
        mass, moment = replace(self.points, partner=None).whole
        # On a kink, a density is its limit from the right.
        y, reach = x - places, self.atoms.reach(x)
        y = np.where(abs(y) <= reach, 0.0, y + reach * (kind is Kind.DENSITY))
        if_below, if_above = {
            Kind.DENSITY: (0.0, 0.0),
            Kind.BELOW: (0.0, mass),
            Kind.ABOVE: (mass, 0.0),
            Kind.EXCESS: (moment - y * mass, 0.0),
            Kind.LIMITED: (y * mass, moment),
        }[kind]
        values, is_inside = np.where(y < 0, if_below, if_above), (y >= 0) & (y < self.top)
        if is_inside.any():
            values[is_inside] = self._of_claims(kind, y[is_inside])
        return ((values + places * mass * (kind is Kind.LIMITED)) * masses).sum(axis=0)

    def _of_claims(self, kind: Kind, y: Array) -> Array:
        values = np.zeros(y.size)
        for law, rows in self.laws:
            for chunk in row_chunks(y.size, rows, 4096):
                each = law.take(np.tile(np.arange(rows), y[chunk].size))
                found = value_of_law(each, kind, np.repeat(y[chunk], rows), self.tolerance)
                values[chunk] += np.nan_to_num(found.number, posinf=np.inf).reshape(-1, rows).sum(1)
        return values


class _Claim(NamedTuple):
    """`rates` are the chances of one such claim over that of none."""

    law: Law
    rates: Array
    total: Compound
    scale: Array
    copies: Array
    """The whole holds so many of `scale` times the claim's own total."""


def lones_of(
    part: Part, points: Part, listed: Listed, step: Array, plan: Plan, resolution: Resolution
) -> list[Lone]:
    """For a part with one row, if they would help. `step` is that of a listed lattice, or 0."""
    if part.structure.book_rows > _MOST_ROWS or listed.partner or not listed.masses.any():
        return []
    shared, found = [], []
    for claim in filter(None, _claims(part, 1.0, 1.0)):
        if part.structure.book_rows or not step.all() or poisson_mean(claim.total.count)[1]:
            shared.append(claim)
            continue
        transform = partial(_atoms_beside, claim, points)
        own = lattice_near(transform, part.facts.atoms, plan, step, np.True_)
        found.append(_lone(part, [claim], own, plan, resolution))
    return list(filter(None, [*found, _lone(part, shared, listed, plan, resolution)]))


def _atoms_beside(claim: _Claim, points: Part, z: Array) -> Array:
    """The log transform of the atoms that come with one such claim."""
    level = claim.total.claim.split(claim.scale * z, ATOMS).atomic + 0 * z
    rate = _rate(claim.total.count, np.where(level.real > _NO_MASS, level, _NO_MASS))
    return points.split(z, ATOMS).atomic + np.log(claim.copies * rate / claim.rates)


def _lone(
    part: Part, claims: list[_Claim], listed: Listed, plan: Plan, resolution: Resolution
) -> Lone | None:
    laws, pools, top = [], [], 0.0
    for law, rates, *_ in claims:
        law, rows = law.slopes().between(0.0, resolution.high[0]), rates.size
        if law.stretches:
            own = replace(resolution.for_members(rows), is_certain=False, is_bounded=False)
            blocks = own.weighted(rates).rule(law, is_summed=True).densities(rates)
            pools += [(places.ravel(), weights.ravel()) for places, weights, _ in blocks]
            laws.append((law.weighted(rates), rows))
            top = max(top, np.max(-law.affine(-1.0, 0.0).least))
    if not pools or not 0 < sum(weights.sum() for _, weights in pools) < _MOST_CLAIMS:
        return None
    # The series counts on nothing folding back from beyond the support.
    places = listed.places[:, 0]
    masses = listed.masses[:, 0] * (
        places + top <= part.facts.support.high + listed.reach(top + places)
    )
    if not masses.any():
        return None
    tilted = np.log(masses) + max(plan.c[0], 0) * np.minimum(places, plan.x)
    heavy = np.argsort(-tilted)[: min(_MOST_ATOMS, np.count_nonzero(masses))]
    atoms = Listed(listed.places[np.sort(heavy)], listed.masses[np.sort(heavy)])
    places, weights = (each[:, None] for each in concatenated(pools))
    return Lone(laws, Listed(places, weights, atoms), atoms, top, resolution.tolerance / 100)


def density_over_atom(part: Part) -> float:
    """For one row that is never negative: its density at 0, over its mass there. It may be NaN."""
    found = list(_claims(part, 1.0, 1.0))
    each = (
        rates @ value_of_law(law.slopes(), Kind.DENSITY, 0 * rates, 1e-9).number
        for law, rates, *_ in filter(None, found)
    )
    return np.nan if None in found else sum(each)


def _rate(count: Part, level: Array) -> Array:
    """The slope of the log of its generating function, at exp(level)."""
    slope = count.cgf(Series.variable(level, 1)).terms[1]
    return slope * np.exp(-level) * (abs(slope) > 1e-190)


def _claims(part: Part, scale: Array, copies: Array) -> Iterator[_Claim | None]:
    """None stands for any other density."""
    match part:
        case Total():
            yield from _claims(part.members, scale, copies + np.zeros(part.members.rows))
        case Sum():
            for each in part.parts:
                yield from _claims(each, scale, copies)
        case Affine():
            yield from _claims(part.part, scale * part.scale, copies)
        case Subordinated():
            yield None  # The factor is tilted by which atoms come with the claim, so this is rough.
            nothing = np.real(log_masses(part.claim).atomic)
            yield from _claims(part.claim, scale, copies * derivatives_at(part.count, nothing)[1])
        case Compound() if (law := part.claim.law) and np.all(part.count.log_zero > -np.inf):
            rows = max(part.rows, np.size(copies))
            is_nil = integral_of(law.between(-np.inf, 0.0), rows, tolerance=1e-9).number
            rates = copies * _rate(part.count, np.maximum(np.log(is_nil), _NO_MASS))
            yield _Claim(law.affine(scale, 0.0), rates, part, scale, copies)
        case _ if not np.all(part.facts.density.empty):
            yield None
