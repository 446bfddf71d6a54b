"""The first try of a series: where a quantile may be, and how many terms it may need.

A second try costs a book another pass over its rows. So a book's sketch is asked more closely.
"""

import numpy as np

from spa_gen.runtime.inversion.series.listed import lattice_length
from spa_gen.runtime.inversion.series.maker import LISTS_OUTCOMES_FROM
from spa_gen.runtime.inversion.series.plan import Plan, Sketch, first_guess, plan_for
from spa_gen.runtime.inversion.series.solve import search
from spa_gen.runtime.inversion.series.spectrum import Spectrum, error_of_steps, nodes
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.books import first_summands, has_scattered_atoms, sectors_of
from spa_gen.runtime.parts.combinators import count_and_claim, unscaled
from spa_gen.runtime.parts.counts import poisson_mean
from spa_gen.runtime.parts.points.caps import as_claims
from spa_gen.runtime.parts.points.tiler import can_tile

FIRST_COUNT, _FIRST_COUNT_ALONE = 64, 512
"""Terms in a first try. For one row, more terms cost less than another try."""
_SHORT_COUNTS = np.array([24, 32, 48, 64, 96, 128])
_FEW_CLAIMS, _MANY_CLAIMS, _FEW_ROWS, _LONGEST_LATTICE = 6, 20, 64, 1 << 20
_MANY_ROWS = 4096
"""From so many, making a book's points is most of the work of a short series."""


def first_point(part: Part, sketch: Sketch, p: Array, upper: Array) -> Array:
    """With few claims Chernoff's point may be twice too far, so a rough series corrects it.

    So it does for a lattice that will be listed, whose many digits need a plan that is close.
    """
    x = first_guess(sketch, p, upper)
    if np.all(part.facts.density.empty):  # Beside the last atom, the caps would leave no room.
        x = np.fmax(x, sketch.low + (sketch.centre - sketch.low) / 8)
        x = np.fmin(x, sketch.high - (sketch.high - sketch.centre) / 8)
    if not part.structure.book_rows:
        return x
    is_listed = part.facts.density.empty and not has_scattered_atoms(part)
    if sketch.claims[0] > _MANY_CLAIMS and not is_listed:
        return x
    plan = plan_for(sketch, x, p, 1e-2)
    spectrum = Spectrum.rough(plan.capped(sketch.part), sketch, plan)
    closer = search(spectrum, x, p, upper, 1.0).x
    closer += 0.05 * (closer - sketch.centre)
    return np.where((closer > sketch.low) & (closer < sketch.high), closer, x)


def first_count(part: Part, sketch: Sketch, plan: Plan, rtol: float) -> int:
    if not part.structure.book_rows:
        return FIRST_COUNT if part.rows else _FIRST_COUNT_ALONE
    step, length = part.facts.atoms.step, lattice_length(part.facts.atoms, plan)[0]
    shows_steps = part.facts.density.empty and error_of_steps(step, plan)[0] > rtol
    if shows_steps and length < _LONGEST_LATTICE and not has_scattered_atoms(part):
        return rounded_count(length / 4 + 1)  # Enough for the lattice to be listed.
    z = nodes(plan, 1) + 2j * np.pi / plan.period * (0.75 * _SHORT_COUNTS[:, None])
    levels = (plan.capped(sketch.part).cgf(z).real - plan.c * plan.x)[:, 0]
    if (has_died := levels < np.log(rtol * plan.level / 10)).any():
        return int(_SHORT_COUNTS[has_died][0])
    if part.structure.book_rows <= _FEW_ROWS:
        return LISTS_OUTCOMES_FROM
    count = FIRST_COUNT if rtol > 1e-8 else 4 * FIRST_COUNT
    if not is_all_tiled(part):  # The kinks of limited claims seldom settle for the fewest.
        is_limited = part.structure.is_tabulated and np.any(part.facts.density.step != 0)
        return max(count, 2 * FIRST_COUNT) if is_limited else count
    # Twice the terms cost tiles an eighth more. Shared limits and few claims each call for more.
    return count * (8 if step > 0 else 4) * (2 if sketch.claims[0] < _FEW_CLAIMS else 1)


def is_all_tiled(book: Part) -> bool:
    """Whether a book's points cost about the same for any frequency. Its first row decides."""
    if book.structure.book_rows < _MANY_ROWS:
        return False
    shapes = []
    for summand in (each for sector in sectors_of(book) for each in first_summands(sector.total)):
        pair = count_and_claim(unscaled(as_claims(summand))[0])
        if pair is None or not np.all(poisson_mean(pair[0])[1]) or (law := pair[1].law) is None:
            return False
        shapes += [each.shape for each in law.stretches]
    return bool(shapes) and all(map(can_tile, shapes))


def rounded_count(terms: float) -> int:
    """Up to 2 or 3 times a power of 2."""
    power = 1 << max(int(np.nan_to_num(terms) - 1).bit_length(), 5)
    return power * 3 // 4 if terms <= power * 3 // 4 else power
