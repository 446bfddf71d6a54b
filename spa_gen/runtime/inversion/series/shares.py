"""Each row's share of a book's tail, from the series that found its quantile.

E[S_i; S > x] is the tail's own series with K_i'(z) in each term. For a row of weighted points that
is the sum of weight * y * P(S > x - y) over its own points: the adjoint of the transform that
pooled them. Listed atoms then correct what the filter did to them.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from spa_gen.runtime.inversion.estimate import Kind
from spa_gen.runtime.inversion.series.listed import Listed, circle
from spa_gen.runtime.inversion.series.maker import Solution
from spa_gen.runtime.inversion.series.plan import Plan
from spa_gen.runtime.inversion.series.route import on_kink
from spa_gen.runtime.inversion.series.settle import LUMP_MARGIN, settle
from spa_gen.runtime.inversion.series.solve import Found, search
from spa_gen.runtime.inversion.series.spectrum import Spectrum, Value, filters
from spa_gen.runtime.inversion.series.task import Task, Verdict
from spa_gen.runtime.numerics.arrays import EPS, Array
from spa_gen.runtime.numerics.elementary import exp
from spa_gen.runtime.numerics.fourier import RealSeries
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import sectors_for_shares, share_count
from spa_gen.runtime.parts.counts import MixedPoisson
from spa_gen.runtime.parts.linear import Sector
from spa_gen.runtime.parts.points.chunks import over_chunks
from spa_gen.runtime.parts.points.condense import through_cells
from spa_gen.runtime.parts.points.integrals import integral_of, power_of
from spa_gen.runtime.parts.points.multiples import LogSeries
from spa_gen.runtime.parts.points.pool import Batch, Resolution
from spa_gen.runtime.parts.points.rule import Rule
from spa_gen.runtime.parts.points.streamed import Streamed
from spa_gen.runtime.parts.split import ATOMS

SHARE_TOLERANCE = 10
"""Shares get this many times the total's tolerance."""


def allowed_errors(shares: Array, rtol: float) -> Array:
    return SHARE_TOLERANCE * rtol * (abs(shares) + _least_share(shares))


def _least_share(shares: Array) -> float:
    """A share under 1e-4 of the average needs no more digits than one of that size."""
    finite = abs(shares[np.isfinite(shares)])
    return 1e-4 * finite.sum() / max(finite.size, 1)


class Functional(NamedTuple):
    """Re(sum of weights * f(z)) + constant * f(0) for a transform f, or else for that of its atoms.

    The nodes z climb evenly. A second line of weights gives the first one's error.
    """

    z: Array
    weights: Array
    constant: Array
    atoms_only: bool = False

    def times(self, transform: Array, mass: float = 1.0) -> Functional:
        return self._replace(weights=self.weights * transform[:, 0], constant=self.constant * mass)

    def of_points(self) -> Any:
        """The function that gives its value for a unit mass at each of some places."""
        series, (c, step) = RealSeries(self.weights), (self.z[0, 0].real, self.z[1, 0].imag)

        def at(places: Array, are_tilted: bool = False) -> Array:
            values = series.at(places * (-step / (2 * np.pi)))
            if not are_tilted:
                values *= np.exp(c * places)
                values[0] += self.constant
            return values

        return at


class Boundary(NamedTuple):
    """Where the worst outcomes begin, and the share `tie` of an atom there that is among them."""

    x: Array
    is_kink: Array
    tie: Array
    jump: Array
    """The atom's mass, if the level is surely within it. Then the tie makes up for any blur."""


def tail_means(book: Part, p: float, rtol: float) -> tuple[Array, Array]:
    """Each row's mean over the worst 1 - p of outcomes, times 1 - p, and the errors."""
    best = [np.full(share_count(book), np.nan), np.full(share_count(book), np.inf)]
    level, upper = np.array([min(p, 1 - p)]), np.array([p > 0.5])
    allowed, tail_misses = SHARE_TOLERANCE * rtol * (1 - p) / 3, [1e5]

    def judge(solution: Solution, *_: Array) -> Verdict:
        spectrum = solution.spectrum
        found = search(spectrum, spectrum.plan.x, level, upper, rtol)
        boundary, tail = _boundary(book, spectrum, found)
        blur, floor = tail.blur / allowed, tail.floor / allowed
        # The shares cost a pass over the rows, so they wait until the tail itself is nearly right.
        worst = np.where(found.is_outside, np.inf, blur + floor)
        if not (worst[0] < 1 or worst[0] < tail_misses[-1] / 5 and spectrum.count > 256):
            error = np.maximum(worst, 2)
            return Verdict(found.x, error, 1.0, blur, floor, found.next_point, found.is_outside)
        tail_misses.append(worst[0])
        shares, errors = _shares(book, solution, boundary)
        # They must add up to the tail's mean, which comes from another series.
        whole = found.x * (1 - p) + spectrum.value(Kind.EXCESS, found.x, boundary.is_kink).value
        excess = (whole - shares.sum()) * abs(shares) / abs(shares).sum()
        # Scattered atoms at the boundary belong to some rows more than to others.
        of_tail = (tail.error + 2 * tail.blur * spectrum.bounds.is_lumpy) / (1 - p)
        errors += abs(excess) + abs(shares) * (of_tail + spectrum.bounds.quadrature)
        shares = shares + excess + _cut_off(book, solution.resolution)
        if not book.facts.density.empty:  # A row that hardly counts has only rough points.
            errors += SHARE_TOLERANCE * spectrum.bounds.quadrature * _least_share(shares)
        if not errors.sum() > best[1].sum():
            best[:] = shares, errors
        worst = np.max(np.nan_to_num(errors / allowed_errors(shares, rtol)), keepdims=True)
        blur = np.where(floor < 0.5, worst, blur)
        return Verdict(found.x, worst, 1.0, blur, floor, found.next_point)

    settle(book, Task(judge, rtol, 1, level * np.nan, level, 0 * level, upper, spans_caps=True))
    shares, errors = best
    if book.facts.density.empty and not np.all(errors <= allowed_errors(shares, rtol)):
        # Among scattered atoms each error is noise, and may be small by chance.
        errors = LUMP_MARGIN * np.fmax(
            errors, abs(shares) * np.nanmedian(np.r_[errors / abs(shares), 0])
        )
    is_nil = (shares < 0) & (shares > -errors) & (book.facts.support.low >= 0)
    return np.where(is_nil, 0.0, shares), errors - np.where(is_nil, shares, 0.0)


def _boundary(book: Part, spectrum: Spectrum, found: Found) -> tuple[Boundary, Value]:
    """Also the tail there, with what it misses the level by as part of its blur."""
    is_kink, jump = on_kink(book, found.x), spectrum.listed.share(Kind.DENSITY, found.x)
    tail = spectrum.tail(found.x, found.upper, is_kink)
    missing = np.where(found.upper, found.p - tail.value, tail.value - found.p)
    tie = np.clip(np.nan_to_num(missing / jump), 0, 1)
    is_within = (missing > tail.error) & (jump - missing > tail.error)
    # Atoms that are not listed may be on the very same place, and the tie does not share those out.
    blur = (
        tail.blur * (spectrum.bounds.is_lumpy | ~is_within) + abs(missing - tie * jump) * ~is_within
    )
    return Boundary(found.x, is_kink, tie, jump * is_within), tail._replace(blur=blur)


def _cut_off(book: Any, resolution: Resolution) -> Array:
    """A claim past the upper cap is always in the tail, and one past the lower cap never is."""
    if not np.isfinite(resolution.high).all():
        return 0.0
    means = np.zeros(share_count(book))
    for sector in sectors_for_shares(book):
        caps = _within(resolution.cut_off(), sector)
        if sector.terms is None:
            means += np.concatenate([*caps.of_members(sector.total.members)])
        else:
            np.add.at(means, sector.terms, [caps.of(each)[0] for each in sector.total.parts])
    if book.facts.tail_index[1] > 1:
        return means
    return np.where(book.marginals.facts.tail_index[1] <= 1, np.inf, means)


def _within(caps: Any, sector: Sector) -> Any:
    return caps.repeated(MixedPoisson(sector.factor)) if sector.factor else caps


def _shares(book: Part, solution: Solution, boundary: Boundary) -> tuple[Array, Array]:
    spectrum, x = solution.spectrum, boundary.x
    tail = _filtered_tail(spectrum, x, boundary.is_kink)
    # What the error of the tail would add to it, the tie would take away.
    blur = (tail.weights[1] @ spectrum.rest[:, 0]).real
    tie = np.array([boundary.tie, np.where(boundary.jump > 0, -blur / boundary.jump, 0.0)])
    functionals = [tail.times(spectrum.whole)]
    # The weights are for transforms over exp(level), which a single place's is not.
    blurred = tail._replace(weights=tail.weights * np.exp(-spectrum.level))
    if solution.lattice.any():
        functionals.append(_on_lattice(solution, blurred, x, tie))
    alone = spectrum.listed.share(Kind.DENSITY, np.zeros(1))[0]
    shares = np.zeros((2, share_count(book)))
    for index, sector in enumerate(sectors_for_shares(book)):
        own, lone, points = functionals, alone, solution.points.children[index]
        if sector.factor:  # Its rows' slopes count as often as the tilted factor has on average.
            points = points.children[1]
            own = [each.times(*_slopes(sector, points, each)) for each in functionals]
            at_zero = points.split(np.full((1, 1), -1e300), ATOMS).atomic
            lone = alone * np.nan_to_num(sector.slope(np.real(at_zero)).item())
        if sector.terms is None:
            resolution = _within(solution.resolution, sector)
            shares += _of_rows(sector.total.members, resolution, own, blurred, x, lone)
        else:
            np.add.at(
                shares.T, sector.terms, [_of_part(each, 1, own)[:, 0] for each in points.parts]
            )
    if solution.outcomes:
        shares += _of_outcomes(book, solution, blurred, x, tie)
    return shares[0], abs(shares[1]) + 64 * EPS * abs(shares[0])


def _slopes(sector: Sector, points: Part, functional: Functional) -> tuple[Array, float]:
    """At the functional's nodes, and at 0."""
    z = functional.z
    levels = points.split(z, ATOMS).atomic if functional.atoms_only else points.cgf(z)
    return np.nan_to_num(sector.slope(levels)) + 0 * z, sector.slope(np.float64(0))


def _of_rows(
    members: Part,
    resolution: Resolution,
    functionals: list[Functional],
    blurred: Functional,
    x: Array,
    alone: float,
) -> Array:
    batches, shifts = resolution.batches_of(members)
    shares = np.outer(
        sum(each.weights.sum(axis=1).real + [each.constant, 0] for each in functionals), shifts
    )
    for batch in batches:
        of_batch = resolution.for_batch(batch)
        if batch.kind == "pooled":
            own = _of_pooled(batch, of_batch, functionals, blurred, x, alone)
        elif batch.kind == "multiples":
            own = _of_multiples(of_batch.streamed(batch), functionals)
        else:
            own = _streamed(of_batch.streamed(batch), functionals)
        shares[:, batch.indices] += own
    return shares


def _filtered_tail(spectrum: Spectrum, x: Array, kink: Array) -> Functional:
    """Lone claims stay in the rows' series, so the way of summing must suit those too."""
    with_lone = replace(spectrum, lones=()) if spectrum.lones else spectrum
    (way,), z, period = with_lone.best_sum(1, x, kink)[2], spectrum.z, spectrum.plan.period
    weights = 2 / period * exp(spectrum.level - z * x)[:, 0] / z[:, 0]
    weights[0] /= 2
    factors = filters(spectrum.count, spectrum.steepness)[way]
    return Functional(z, factors * weights, -1 / np.expm1(spectrum.plan.c * period)[0])


def _on_lattice(solution: Solution, blurred: Functional, x: Array, tie: Array) -> Functional:
    """What the filter misses at each atom of a listed lattice."""
    listed = solution.spectrum.listed
    places = listed.places[:, 0]
    misses = -blurred.of_points()(places)
    misses += np.where(abs(places - x) <= listed.reach(x), tie, [[1], [0]] * (places > x))
    return _round_circle(solution.points, listed, solution.lattice, solution.spectrum.plan, misses)


def _round_circle(
    points: Part, listed: Listed, step: Array, plan: Plan, values: Array
) -> Functional:
    """Values at the atoms of a lattice, as weights round the circle that listed them."""
    places, length = listed.places[:, 0], max(len(listed.places), 2)
    values = np.where(listed.masses[:, 0] == 0, 0.0, values * np.exp(-plan.c * (places - plan.x)))
    z, weights = circle(plan.c, step, length), fft.rfft(values, length) / length
    weights[:, 1:-1] *= 2
    levels = points.split(z, ATOMS).atomic - plan.c * plan.x - 1j * z.imag * places[0]
    return Functional(z, weights * exp(levels)[:, 0], 0.0, atoms_only=True)


def _of_outcomes(book: Any, solution: Solution, blurred: Functional, x: Array, tie: Array) -> Array:
    """What the filter misses in the listed outcomes, for each row."""
    outcomes = solution.outcomes
    assert outcomes is not None
    plan, count = solution.spectrum.plan, solution.spectrum.count

    def misses(places: Array, others: Listed) -> Array:
        transform = others.transform(plan.c, plan.period, count, 0.0)
        exact = outcomes.in_tail(places, others, x, tie)
        exact[1] -= outcomes.in_tail(places, others, x, 0.0)  # The error's line has the tie alone.
        return exact - blurred.times(transform, others.whole[0][0]).of_points()(places)

    shares = outcomes.by_row(misses)
    if outcomes.round_rows:
        indices, step, points, listed = outcomes.round_rows
        values = misses(listed.places[:, 0], outcomes.halves[1].listed)
        own, rows = _round_circle(points, listed, step, plan, values), book.members.take(indices)
        shares[:, indices] += _of_rows(
            rows, replace(solution.resolution, recalls={}), [own], own, x, 0.0
        )
    return shares


def _of_pooled(
    batch: Batch,
    resolution: Resolution,
    functionals: list[Functional],
    blurred: Functional,
    x: Array,
    alone: float,
) -> Array:
    """The functionals of each row's K', added up. `alone` is the chance of no other claim.

    A claim that comes alone is in the tail just if it exceeds x, which no filter shows sharply.
    So that case is taken out of the densities' series, and integrated as it stands.
    """
    tail, fastest = functionals[0], abs(functionals[0].z[-1, 0])
    readers = [each.of_points() for each in functionals]
    with_others = Functional(
        tail.z, tail.weights - alone * blurred.weights, tail.constant - alone * blurred.constant
    ).of_points()

    def of_claim(places: Array) -> Array:
        return through_cells(with_others, places, fastest, resolution.tolerance / 10) * places

    def of_rule(rule: Rule, rates: Array) -> Array:
        sums = np.zeros((2, rates.size))
        for functional, reader in zip(functionals, readers, strict=True):
            weights = rule.weights * (rule.blurs == 0) if functional.atoms_only else rule.weights
            sums += (reader(rule.places) * (weights * rule.places)).sum(axis=1)
        return (sums + rule.over_densities(of_claim)) * rates

    def of_lone_claims(rows: Any) -> Array:
        law = resolution.law_of(rows.claim).slopes()
        law = law.between(max(x[0], resolution.low[0]), resolution.high[0])
        means = integral_of(law, rows.rows, power_of(1), resolution.tolerance).number
        return means * rows.count.cumulants(1)[0]

    shares = np.concatenate([*resolution.rules(batch, of_rule)], axis=1)
    if alone:
        shares[0] += alone * np.concatenate([*over_chunks(of_lone_claims, batch.rows)])
    return shares


def _of_part(points: Part, rows: int, functionals: list[Functional]) -> Array:
    """The functionals of each row's K', from the slope of its transform at every node."""
    sums = np.zeros((2, rows))
    sums[0] += functionals[0].constant * np.ravel(points.taylor(np.zeros((1, 1)), 1)[1])
    for z, weights, _, atoms_only in functionals:
        variable = Series.variable(z, 1)
        levels = points.split(variable, ATOMS).atomic if atoms_only else points.cgf(variable)
        slopes = np.broadcast_to(variable.like(levels).terms[1], (len(z), rows))
        sums += np.einsum("ln,nr->lr", weights, np.nan_to_num(slopes)).real
    return sums


def _streamed(stream: Streamed, functionals: list[Functional]) -> Array:
    def of_chunk(points: Part, rows: Part) -> Array:
        return _of_part(points, rows.rows, functionals)

    nodes = max(len(each.z) for each in functionals)
    return np.concatenate([*stream.each_chunk(of_chunk, nodes)], axis=1)


def _of_multiples(stream: Streamed, functionals: list[Functional]) -> Array:
    readers = [each.of_points() for each in functionals]

    def of_chunk(points: Part, rows: Part) -> Array:
        sums = np.zeros((2, rows.rows))
        sums[0] += functionals[0].constant * points.cumulants(1)[0]
        for functional, reader in zip(functionals, readers, strict=True):
            series = LogSeries.of(points, functional.z, functional.atoms_only)
            terms = reader(series.places, are_tilted=True) * (series.rates * series.places)
            sums += [np.bincount(series.row, each, rows.rows) for each in terms]
            if series.loans:
                sums[:, series.left] += series.loans.slopes(functional.z, functional.weights)
            elif series.left.size:
                others = Streamed(points.take(series.left))
                sums[:, series.left] += _streamed(others, [functional._replace(constant=0.0)])
        return sums

    return np.concatenate([*stream.over_points(of_chunk)], axis=1)
