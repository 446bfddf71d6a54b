"""Reading a tree of parts as a set of claims."""

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.largest.claims import Claims, Either, Listed, One, Repeated, Together
from spa_gen.runtime.largest.linear import AllRows, Copied
from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.parts.bands import paid
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Affine, Mixture, Sum, count_and_claim, unscaled
from spa_gen.runtime.parts.counts import is_count
from spa_gen.runtime.parts.leaves import Point
from spa_gen.runtime.parts.of_loss import Payment, RuinStep
from spa_gen.runtime.parts.subordinated import Subordinated, only_jumps
from spa_gen.runtime.parts.table import Masses, Table
from spa_gen.runtime.parts.total import Total

SHIFTED_TOTAL = (
    "largest() has no meaning here, as an amount added to a total or a count belongs to no "
    "single claim. Add it to each claim, as in Compound(N, X + c), or make it a claim of "
    "its own with Constant(c)."
)


def claims_of(part: Part, whole: bool = False) -> Claims:
    """The claims that add up to the part, or with `whole`, the part as one claim."""
    inner, scale, shift = unscaled(part)

    def placed(child: Part) -> Part:
        return child if inner is part else Affine(child, scale, shift)

    if isinstance(inner, Mixture):
        parts, weights = inner.parts, inner.weights
        return Either(tuple(claims_of(placed(each), whole) for each in parts), weights)
    if whole:
        return _one(part)
    if isinstance(inner, Total) and not np.any(shift):
        return AllRows(claims_of(placed(inner.members)), inner.members.rows)
    if isinstance(inner, Subordinated) and only_jumps(inner.claim) and not np.any(shift):
        return Copied(inner.count, claims_of(placed(inner.claim)))
    if isinstance(inner, Sum) and not np.any(shift):
        return Together(tuple(claims_of(placed(each)) for each in inner.parts))
    if not (isinstance(inner, Sum | Total) or count_and_claim(inner) or is_count(inner)):
        if any(np.any(claims_of(child).outline().most_claims > 1) for child in inner.children):
            raise MethodError(
                "largest() has no meaning here, as terms such as a Layer round a total belong to "
                "no single claim. Put them on the claim, as in Compound(N, Layer(X, ...)), or ask "
                "of the model without them."
            )
        return _one(part)
    if np.any(shift != 0):
        raise MethodError(SHIFTED_TOTAL)
    count, claim = count_and_claim(inner) or (inner, Point(1.0))
    return Repeated(count, claims_of(placed(claim), whole=True))


def _one(claim: Part) -> One:
    if isinstance(unscaled(claim)[0], RuinStep):
        raise MethodError("largest() has no meaning for Ruin, which spans all time.")
    table = None if claim.rows else _table_of(claim)
    return One(claim) if table is None else Listed(claim, Masses(*table))


def _table_of(claim: Part) -> tuple[Array, Array] | None:
    """The values and weights, if it is a table under any scalings and layers."""
    inner, scale, shift = unscaled(claim)
    if isinstance(inner, Payment):
        table = _table_of(inner.loss)
        table = table and (paid(inner.bands, table[0]), table[1])
    else:
        table = inner.listed_atoms() if isinstance(inner, Table) else None
    return table and (scale * table[0] + shift, table[1])
