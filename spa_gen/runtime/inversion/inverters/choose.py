"""Choosing the inverter that suits a part's structure."""

import numpy as np

from spa_gen.runtime.inversion.inverters.base import Inverter
from spa_gen.runtime.inversion.inverters.by_cases import ByCases, cases_of
from spa_gen.runtime.inversion.inverters.by_series import SeriesInverter, suits_series
from spa_gen.runtime.inversion.inverters.cover import CoverInverter
from spa_gen.runtime.inversion.inverters.single_claim import SingleClaim, is_single_claim
from spa_gen.runtime.inversion.inverters.truncated import TruncatedInverter
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Affine, unscaled
from spa_gen.runtime.parts.of_loss import Payment, Restriction


def inverter_of(part: Part, for_shares: bool = False) -> Inverter:
    inner, scale, shift = unscaled(part)
    if isinstance(inner, Payment) and np.all((scale > 0) & (shift == 0)):
        loss = inner.loss if inner is part else Affine(inner.loss, scale)
        bands = inner.bands if inner is part else tuple(b.scaled(scale) for b in inner.bands)
        return CoverInverter(part, bands, inverter_of(loss))
    if (
        isinstance(part, Restriction)
        and not part.structure.is_analytic
        and not part.loss.take(slice(1)).law
    ):
        return TruncatedInverter(part, inverter_of(part.loss))
    if is_single_claim(part):
        return SingleClaim(part)
    if cases := cases_of(part):
        return ByCases(part, cases, inverter_of)
    return SeriesInverter(part) if suits_series(part, for_shares) else Inverter(part)
