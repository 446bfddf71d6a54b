"""Choosing the law that suits a part's structure."""

import numpy as np

from spa_gen.runtime.arrays import Array
from spa_gen.runtime.exact.cover import Cover
from spa_gen.runtime.exact.focus import focus_of
from spa_gen.runtime.exact.law import Law
from spa_gen.runtime.exact.newton import Quantiles
from spa_gen.runtime.exact.quantile import quantiles
from spa_gen.runtime.exact.quick import QuickLaw
from spa_gen.runtime.exact.single_claim import SingleClaim, unwrapped
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Affine
from spa_gen.runtime.parts.density import Density
from spa_gen.runtime.parts.layer import Layer


def law_of(part: Part) -> Law:
    inner, scale, shift = unwrapped(part)
    if isinstance(inner, Density) and np.all(scale > 0):
        return SingleClaim(part)
    if isinstance(inner, Layer) and np.all((scale > 0) & (shift == 0)):
        loss = inner.loss if inner is part else Affine(inner.loss, scale)
        return Cover(part, Layer(loss, scale * inner.deductible, scale * inner.limit), law_of(loss))
    return Law(part) if focus_of(part) is None else QuickLaw(part)


def quantiles_of(law: Law, q: Array, upper: bool, rtol: float) -> Quantiles:
    if not isinstance(law, Cover):
        return quantiles(law, q, upper, rtol)
    loss = quantiles_of(law.loss, q, upper, rtol / 10)
    paid = law.layer.paid(loss.x)
    error = np.maximum(
        law.layer.paid(loss.x + loss.error) - paid, paid - law.layer.paid(loss.x - loss.error)
    )
    return Quantiles(paid, error, loss.met | (error <= rtol * paid))
