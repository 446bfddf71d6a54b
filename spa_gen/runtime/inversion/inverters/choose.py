"""The routing table: which inverter serves a part.

The first line that applies wins. The first few take the part apart, and send what is inside it
back to this table. The last two invert its transform; `routes.py` lists the ways of the very last.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spa_gen.errors import MethodError
from spa_gen.runtime.inversion.inverters.base import Inverter, SelfSolving
from spa_gen.runtime.inversion.inverters.by_cases import ByCases, cases_of
from spa_gen.runtime.inversion.inverters.by_series import SeriesInverter, suits_series
from spa_gen.runtime.inversion.inverters.cover import CoverInverter
from spa_gen.runtime.inversion.inverters.moved import Moved
from spa_gen.runtime.inversion.inverters.single_claim import SingleClaim, is_single_claim
from spa_gen.runtime.inversion.inverters.truncated import TruncatedInverter
from spa_gen.runtime.numerics.effort import allow_for_rows, spend
from spa_gen.runtime.numerics.kernels import some
from spa_gen.runtime.numerics.reporting import log_choice
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import Affine, scaled, unscaled
from spa_gen.runtime.parts.extent import NOWHERE
from spa_gen.runtime.parts.of_loss import Payment, Restriction

_ROWS_IF_INVERTED = 250
"""A row whose law comes from inverting its own total costs as much as so many plain ones."""


class Choice(NamedTuple):
    name: str
    applies: Callable[[Part], Any]
    make: Callable[[Any], Inverter]


def _is_payment(part: Part) -> bool:
    inner, scale, shift = unscaled(part)
    return isinstance(inner, Payment) and bool(np.all((scale > 0) & (shift == 0)))


def _through_terms(part: Part) -> Inverter:
    inner, scale, _ = unscaled(part)
    assert isinstance(inner, Payment)
    bands = inner.bands if inner is part else tuple(band.scaled(scale) for band in inner.bands)
    return CoverInverter(part, bands, inverter_of(scaled(inner.loss, scale)))


def _is_moved_total(part: Part) -> bool:
    """Any other model takes its scale and shift into its transform at no cost.

    Rows of claims with no closed form do not, as only an atom at 0 is found for all rows at once.
    """
    if not isinstance(part, Affine):
        return False
    loss, scale, shift = unscaled(part)
    if np.all(scale < 0):  # Left in a series, a shift would only cost digits.
        return bool((loss.structure.book_rows or loss.structure.is_tabulated) and np.any(shift))
    has_moved_rows = part.rows and loss.structure.is_tabulated and np.any(shift != 0)
    moves_atoms = has_moved_rows and loss.facts.atoms is not NOWHERE
    while isinstance(loss, Payment):
        loss = unscaled(loss.loss)[0]
    is_dear = moves_atoms or loss.structure.book_rows or isinstance(loss, SelfSolving)
    return bool(is_dear and np.all(scale > 0))


def _moved(part: Part) -> Inverter:
    loss, scale, _ = unscaled(part)
    return Moved(part, inverter_of(loss if np.all(scale > 0) else Affine(loss, -1.0)))


def _suits_one_quadrature(part: Part) -> bool:
    """Several atoms would be inverted a row at a time, which a mixture's cases avoid."""
    if not is_single_claim(part):
        return False
    return not (part.rows and np.any(part.facts.atoms.step != 0) and cases_of(part))


def _is_truncated_total(part: Part) -> bool:
    if not isinstance(part, Restriction) or part.structure.is_analytic:
        return False
    return not part.has_plain_loss


TABLE = (
    Choice("its own method", lambda part: isinstance(part, SelfSolving), lambda p: p.inverter()),
    Choice("terms on a loss", _is_payment, _through_terms),
    Choice("moved total", _is_moved_total, _moved),
    Choice(
        "truncated total", _is_truncated_total, lambda p: TruncatedInverter(p, inverter_of(p.loss))
    ),
    Choice("single claim", _suits_one_quadrature, SingleClaim),
    Choice("cases", cases_of, lambda part: ByCases(part, inverter_of)),
    Choice("series", suits_series, SeriesInverter),
    Choice("transform", lambda part: True, Inverter),
)


def inverter_of(part: Part, for_shares: bool = False) -> Inverter:
    """Shares come from a series wherever one can serve."""
    allow_for_rows(
        part.structure.book_rows * (_ROWS_IF_INVERTED if part.structure.is_inverted else 1)
    )
    spend(400)
    if for_shares and suits_series(part, for_shares):
        return SeriesInverter(part)
    choice = next(each for each in TABLE if each.applies(part))
    log_choice(choice.name)
    return choice.make(part)


def require_light_tail(part: Part) -> None:
    """One claim alone needs no transform, and so may have any tails."""
    low, high = part.facts.domain
    if some((low == 0) & (high == 0)) and not (
        isinstance(unscaled(part)[0], SelfSolving) or is_single_claim(part)
    ):
        raise MethodError(
            "The exact method needs one light tail, and both of this model's are heavy. "
            "Put a limit on the claims of one side with Layer, or use method='simulation'."
        )
