"""From a plan to its spectrum: the points, the transform at the nodes, the atoms and the bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from spa_gen.runtime.inversion.estimate import Goal, Kind
from spa_gen.runtime.inversion.piece import Piece, atoms_piece
from spa_gen.runtime.inversion.routes import evaluate
from spa_gen.runtime.inversion.series.linked_outcomes import likeliest_linked
from spa_gen.runtime.inversion.series.listed import Listed, lattice_length, lattice_near, of_atoms
from spa_gen.runtime.inversion.series.lone import lones_of
from spa_gen.runtime.inversion.series.outcomes import Outcomes, likeliest, round_rows_of
from spa_gen.runtime.inversion.series.plan import NOISE, Plan, Sketch
from spa_gen.runtime.inversion.series.revivals import WATCHED, under_envelope
from spa_gen.runtime.inversion.series.scan import (
    FIRST_SCAN,
    LONGEST_SCAN,
    ModulusBound,
    peaks_in_turn,
)
from spa_gen.runtime.inversion.series.spectrum import Bounds, Revivals, Spectrum, nodes
from spa_gen.runtime.inversion.terms.route import expand
from spa_gen.runtime.numerics.arrays import EPS, Array, unless_nan
from spa_gen.runtime.numerics.caching import kept, with_known
from spa_gen.runtime.numerics.effort import spend
from spa_gen.runtime.numerics.elementary import exp
from spa_gen.runtime.numerics.series import Series
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import lattice_step, members_of, sectors_for_shares
from spa_gen.runtime.parts.combinators import Compound
from spa_gen.runtime.parts.extent import NOWHERE
from spa_gen.runtime.parts.points.claim import Points
from spa_gen.runtime.parts.points.pool import Resolution
from spa_gen.runtime.parts.points.recap import claims_in
from spa_gen.runtime.parts.points.streamed import Streamed
from spa_gen.runtime.parts.split import ATOMS

LISTS_OUTCOMES_FROM = 1024
"""Terms. Scattered atoms are listed only once a short series has failed."""
_LONE_FROM = 4096
"""Terms. A shorter series is quicker than the quadratures of its lone claims."""
_BESIDE_A_LATTICE = 2048
"""Terms that are enough once every atom within half a period is listed."""
SHALLOW = 9e-5
"""From this level up, one sketch serves for all. It takes in 1 - 0.9999, once rounded."""
_LONG_TABLE = 300
_RESOLVED = 0.65
"""The share of the terms that the points resolve in full. Later ones have faded or died away."""
_QUADRATURE_SHARE = 0.03
"""Of the tolerance, for each panel of the claims' points."""


class Solution(NamedTuple):
    """A spectrum with what it was made from. `lattice` is the step of its listed atoms, if any."""

    spectrum: Spectrum
    points: Part
    resolution: Resolution
    lattice: Array
    outcomes: Outcomes | None
    atoms_matter: Array
    """If not, they all weigh far less than the error that the plan allows."""


def sketch_of(part: Part, rows: int, level: float) -> Sketch:
    """One that holds every claim with a chance above `level`. One row's are kept."""
    floor = 1e-6 ** np.ceil(np.log10(level) / -6 + (0.3 if level >= SHALLOW else 1))

    def made() -> Sketch:
        points = Resolution(rows, level=max(floor, 1e-300), is_sketch=True).applied(part)
        return Sketch.of(points, *part.facts.support[:2], rows)

    return made() if part.rows else kept(part, ("sketch", floor), made)


def resolution_for(plan: Plan, count: int, rtol: float) -> Resolution:
    tolerance = _QUADRATURE_SHARE * rtol / (1 - np.log(plan.level.min()) / 20)
    frequency = np.hypot(_RESOLVED * 2 * np.pi * count / plan.period, plan.c)
    return Resolution(
        plan.c.size,
        plan.low,
        plan.high,
        tolerance=tolerance,
        level=plan.level,
        frequency=frequency,
        headroom=plan.headroom,
        footroom=plan.footroom,
        scanned=9 * FIRST_SCAN / plan.scale.min(),
    )


def _kept(part: Part, name: str, resolution: Resolution, make: Callable[[Resolution], Any]) -> Any:
    """A book's last points are kept, as its shares start from the same ones as its quantile."""
    if not part.structure.book_rows:
        return make(resolution)
    fields = (
        resolution.low,
        resolution.high,
        resolution.footroom,
        resolution.level,
        resolution.frequency,
    )
    key = np.r_[*fields, resolution.tolerance].tobytes()
    last: dict[bytes, Any] = kept(part, name, dict)
    if (found := last.get(key)) is None:
        last.clear()
        found = last[key] = make(resolution)
    return found


def make(
    part: Part,
    sketch: Sketch,
    plan: Plan,
    count: int,
    resolution: Resolution,
    rtol: float,
    pole: int,
) -> Solution:
    """For a functional with this order of pole. The count of terms is 2 or 3 times a power of 2."""
    spend(7000 + count * plan.c.size)
    resolution, points = _kept(part, "points", resolution, lambda own: (own, own.applied(part)))
    matters = _atoms_matter(part, sketch, plan, rtol)
    listed, lattice, outcomes = _heavy_atoms(
        part, sketch, plan, count, points, resolution, rtol, matters
    )
    if lattice.all() and np.all(part.facts.density.empty) and not sectors_for_shares(part):
        # Only atoms far from x are left. A book keeps all its terms, for its rows' derivatives.
        # A try with more terms than the listing needed shows that those were too few.
        spare = int(2 * count / lattice_length(part.facts.atoms, plan).max())
        count = min(count, _BESIDE_A_LATTICE << spare.bit_length())
    (level, left_level, right_level), mean, slope, whole = _sampled(
        points, plan, z := nodes(plan, count)
    )
    has_lone = count >= _LONE_FROM and not part.rows and part.structure.is_tabulated
    lones = lones_of(part, points, listed, lattice, plan, resolution) if has_lone else []
    for each in (listed, *(lone.points for lone in lones)):
        if each.masses.any():  # What is taken out but not there would fold back too.
            of_listed = each.levels_at(np.array([plan.left, plan.right]))
            left_level, right_level = np.maximum([left_level, right_level], of_listed)
    cut_off = (0.0, 0.0)
    if pole == 2:
        cut_off = _kept(part, "cut off", resolution, partial(cut_off_by, part, sketch, plan))
    noisy = np.zeros((1, level.size)) + sum(each.noisy_claims(z) for each in claims_in(points))
    if _streams_in(points):  # Streamed rows do not show their claims.
        noisy = noisy + 3 * sketch.claims  # Like rows err alike, at every node.
    noise = 4 * NOISE * (1 + noisy + abs(level) + abs(plan.c * slope))
    unsettled = sum(each.error for each in claims_in(points)) * np.sqrt(1 + sketch.claims)
    bounds = Bounds(
        sketch.low,
        sketch.high,
        left_level,
        right_level,
        noise=noise + 4 * EPS * abs(sketch.centre / sketch.spread),
        quadrature=_error_of_points(part, rtol) + unsettled + np.zeros(level.size),
        revivals=Revivals.none(level.size),
        step=lattice_step(part) * (lattice == 0),
        window=_window(part, listed, lattice, plan),
        is_lumpy=bool(np.all(part.facts.density.empty)) and not lattice.all(),
        kink_step=part.facts.density.step + np.zeros(level.size),
    )
    # The filter is flat at its ends to a thousandth of the tolerance.
    steepness = 2 * np.sqrt(np.ceil(-np.log(rtol * 1e-4)) + 6 * (plan.level.min() < 1e-4))
    spectrum = Spectrum(plan, level, mean, whole, listed, bounds, steepness, cut_off, lones)
    made = Solution(spectrum, points, resolution, lattice, outcomes, matters)
    are_all_out = lattice > 0
    if not (
        pole or lattice.all() or part.facts.atoms is NOWHERE or np.all(part.facts.density.empty)
    ):
        # A filter would blur atoms into the density, so all of them are taken out.
        rest = whole - exp(points.split(z, ATOMS).atomic - level)
        for lone in lones:
            rest -= lone.points.transform(plan.c, plan.period, count, level)
        with_known(spectrum, rest=rest)
        are_all_out = np.ones(level.size, bool)
    # Set in place, as the terms that the revivals are judged by are cached on this spectrum.
    revivals = _revivals(part, sketch, made, rtol ** (1 / max(pole, 1)), are_all_out)
    with_known(spectrum, bounds=bounds._replace(revivals=revivals))
    return made


def _error_of_points(part: Part, rtol: float) -> float:
    """Claims from a list are their own points, unless a book has condensed them."""
    structure = part.structure
    is_exact = np.all(part.facts.density.empty) and not (
        structure.is_tabulated or structure.book_rows
    )
    return 1e-13 if is_exact else 3 * _QUADRATURE_SHARE * rtol


def _sampled(points: Part, plan: Plan, z: Array) -> tuple[Array, Array, Array, Array]:
    """The CGF at the plan's three tilts, the mean, the CGF's slope at its own tilt, and `whole`."""
    tilts = np.array([0 * plan.c, plan.c, plan.left, plan.right])
    variable = Series.variable(tilts, 1)
    for each in _streams_in(points):
        each.work_ahead(variable, z)
    levels, slopes = points.cgf(variable).terms
    levels = np.where(points.is_finite_at(tilts), levels, np.nan)[1:]
    return levels, slopes[0], slopes[1], exp(points.cgf(z) - levels[0])


def cut_off_by(part: Part, sketch: Sketch, plan: Plan, resolution: Resolution) -> tuple[Array, ...]:
    """The mean of what the lower cap cuts off, and of what the upper one does."""
    least = np.maximum(plan.level * plan.scale / (10 + 10 * sketch.claims), 1e-300)
    return tuple(
        resolution.cut_off(side, least).of(part) if np.isfinite(end).any() else 0.0
        for side, end in ((-1, np.fmax(plan.low, -plan.footroom)), (1, plan.high))
    )


def _atoms_matter(part: Part, sketch: Sketch, plan: Plan, rtol: float) -> Array:
    if (atoms := part.facts.atoms) is NOWHERE:
        return np.zeros(plan.c.size, bool)
    log_mass = np.real(sketch.part.split(np.zeros((1, plan.c.size)), ATOMS).atomic)
    return (log_mass > np.log(1e-3 * rtol * plan.level)).reshape(-1) & ~atoms.empty


def _heavy_atoms(
    part: Part,
    sketch: Sketch,
    plan: Plan,
    count: int,
    points: Part,
    resolution: Resolution,
    rtol: float,
    matters: Array,
) -> tuple[Listed, Array, Outcomes | None]:
    atoms, zero = part.facts.atoms, np.zeros(plan.c.size)
    nothing = Listed.nothing(zero.size), zero, None
    if not matters.any():
        return nothing
    step: Array = np.where(atoms.step == 0, plan.period, atoms.step)
    short: Array = matters & (lattice_length(atoms, plan) <= max(256, 4 * count))
    if short.any():
        listed = lattice_near(of_atoms(points), atoms, plan, step, short)
        return listed, np.where(short, step, 0.0), None
    is_atomic = np.all(part.facts.density.empty)
    is_cheap = part.structure.book_rows or is_atomic
    if part.rows or count < LISTS_OUTCOMES_FROM * (1 if is_cheap else 8):
        return nothing
    tilts = np.array([plan.left / 2, plan.c, plan.right / 2])
    tilted = np.real(plan.capped(sketch.part).split(tilts, ATOMS).atomic)
    if np.any(tilted - tilts * plan.x < np.log(1e-3 * rtol * plan.level)):  # None is near x.
        return nothing
    if members := members_of(part):
        rounds = round_rows_of(members, resolution, plan, 4 * count) if is_atomic else None
        most = max(count, 2 * members.rows)
        outcomes = likeliest(members, resolution, max(plan.c[0], 0), most, rounds)
        return (outcomes.listed, zero, outcomes) if outcomes else nothing
    if part.structure.book_rows and (
        outcomes := likeliest_linked(part, max(plan.c[0], 0), 8 * count)
    ):
        return outcomes.listed, zero, outcomes
    return _two_claims(part, points) or _expanded(part, plan, count, rtol) or nothing[0], zero, None


def _window(part: Part, listed: Listed, lattice: Array, plan: Plan) -> tuple[Array, Array]:
    """The range of a listed lattice, with no end on a side where it has every atom."""
    if not lattice.any():
        return -np.inf, np.inf
    atoms, first = part.facts.atoms, listed.places[0]
    last = np.fmin(first + np.ceil(plan.period / lattice) * lattice, listed.places[-1])
    return (
        np.where((lattice > 0) & (first > atoms.low + lattice / 2), first, -np.inf),
        np.where((lattice > 0) & (last < atoms.high - lattice / 2), last, np.inf),
    )


def _two_claims(part: Part, points: Part) -> Listed | None:
    """For claims from a long table: all outcomes with one or two, as a list and its partner."""
    is_random_sum = type(part) is Compound and type(points) is Compound
    if not is_random_sum or part.structure.longest_table <= _LONG_TABLE:
        return None
    count, claim = points.children
    if not isinstance(claim, Points):
        return None
    one, two = evaluate(
        Piece(count, atomic=True), Kind.DENSITY, np.array([1.0, 2.0]), Goal(1e-9)
    ).number
    if not two > 1e-3 * one:
        return None
    # (a + T)**2 has the right multiples of T and T**2. What it puts at 0 is of no matter.
    places = np.r_[0, claim.places[:, 0]]
    masses = np.r_[one / (2 * two), (claim.weights * (claim.blurs == 0))[:, 0]] * np.sqrt(two)
    order = np.argsort(places, kind="stable")
    half = Listed(places[order, None], masses[order, None])
    return replace(half, partner=half)


def _expanded(part: Part, plan: Plan, count: int, rtol: float) -> Listed | None:
    """One model's heaviest atoms, by conditioning on its counts."""
    piece, found = atoms_piece(part), None
    for depth in np.arange(4.0, 14 - np.log(rtol * plan.level[0]), 3.0)[:20]:
        if (
            expansion := expand(piece, depth, np.inf, evaluate, keep_leaves=False, most=4 * count)
        ) is None:
            break
        found = expansion[0]
    if found is None or not found.shift.size:
        return None
    uncapped = (found.shift < plan.top) & (found.shift > plan.bottom)
    return Listed(found.shift[:, None], (np.exp(found.log_weight) * uncapped)[:, None])


def _revivals(
    part: Part, sketch: Sketch, made: Solution, detail: float, are_all_out: Array
) -> Revivals:
    """Features narrower than `detail`, as a share of the plan's scale, do not matter."""
    spectrum, points, resolution, lattice, *_ = made
    plan, top, count = spectrum.plan, spectrum.top, spectrum.count
    rest = abs(spectrum.terms[0]) * (plan.period / 2)
    seen = np.array([rest[int(a * count) : int(b * count)].max(axis=0) for a, b in WATCHED])
    if not np.all(part.facts.density.empty):
        step = unless_nan(part.facts.atoms.step) + 0 * top
        listed = spectrum.listed.masses.any(axis=0) | are_all_out
        unlisted = partial(_unlisted, sketch, made)
        found = under_envelope(sketch.part, plan, top, step, listed, are_all_out, seen, unlisted)
        # A revival is no wider than the peak at 0, of the whole or of what is left of it.
        widths = np.fmin(abs(spectrum.whole).sum(axis=0), rest.sum(axis=0) / rest[0])
        return found._replace(areas=found.areas * 2 / plan.period * widths)
    if lattice.all() or rest[0] < 1e-14:
        return spectrum.bounds.revivals
    c, width = plan.c[0], 1 / max(sketch.spread[0], plan.scale[0] / 3)
    longest, scanning, members = LONGEST_SCAN, cast(Any, points), members_of(part)
    steepness = max(c, 0) + 10 / plan.scale[0]
    highest = np.fmin(2 * steepness / detail, np.pi / part.facts.atoms.step)
    if members or part.structure.book_rows and highest > 3 * width * FIRST_SCAN:
        bound = ModulusBound.of(part, points, resolution, c)
        if highest > 3 * width * FIRST_SCAN:
            highest = bound.smallest().dies_by(highest, 3 * width * longest, 1e-2 * detail)
    scans = [(scanning, c, longest)]
    if members:
        levels = bound.cgf(1j * top * np.c_[[0.0, *np.mean(WATCHED, axis=1)]])
        scans = [(bound, 0.0, longest)]
        # Where the bound is too loose, the rows themselves are scanned as far as that is cheap.
        if not np.all(np.exp(levels[1:] - levels[0]) < 1e-3 + 3 * seen):
            scans.insert(0, (scanning, c, max(longest * 8 // members.rows, 64)))
    elif part.structure.book_rows and highest > 3 * width * FIRST_SCAN:
        scans = [(replace(resolution, scanned=np.inf).applied(part), c, longest)]
        if _streams_in(points):
            scans = [(scans[0][0], c, max(longest * 8 // part.structure.book_rows, 64))]
            scans.append((bound, 0.0, longest))
    work = len(resolution.work)
    heights, sizes = peaks_in_turn(scans, top[0], width, highest)
    del resolution.work[work:]  # A longer series would not make the scan longer.
    areas = np.minimum(sizes, 2 * rest[0]) * width
    lines = areas[None][..., None]
    return Revivals(np.array([heights] * 2)[..., None], lines, np.zeros((1, 1)))


def _unlisted(sketch: Sketch, made: Solution, c: Array) -> Array:
    """The log of the transform of the atoms that are still in the series."""
    listed, plan = made.spectrum.listed, made.spectrum.plan
    if not listed.masses.any():
        return np.real(plan.capped(sketch.part).split(c[None], ATOMS).atomic)
    atoms = np.real(made.points.split(c[None], ATOMS).atomic)
    left = -np.expm1(listed.levels_at(c[None]) - atoms)
    return atoms + np.log(np.fmax(abs(left), made.resolution.tolerance))


def _streams_in(points: Part) -> list[Streamed]:
    return [each for each in points.walk() if isinstance(each, Streamed)]
