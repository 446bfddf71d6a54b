"""What kind of model a tree of parts is: all that choosing a solver needs, beside its facts.

It is worked out once, from the leaves up. It holds for every row, and so costs nothing for each.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Structure:
    """The defaults are those of a leaf with a closed-form CGF."""

    tolerance: float = 1e-10
    """The default relative tolerance of exact values. See also `books.tolerance_of`."""
    noise: float = 0.0
    """The relative error of the transform, where that exceeds a rounding."""
    left_out: float = 0.0
    """The probability that its transform may leave out, as a list of atoms must end."""
    has_transform: bool = True
    """A largest claim has none. Nor have terms on it, or on a book with too many atoms to list."""
    is_analytic: bool = True
    """Whether its transform is a formula, which holds along a bent contour too."""
    is_tabulated: bool = False
    """Whether a claim in it has no closed form, and is known by its law."""
    can_discretise: bool = True
    """Whether weighted points can stand for all such claims."""
    has_own_formula: bool = False
    """Whether a user's own CGF is in it, whose singularities may lie off the real axis."""
    longest_table: int = 0
    """The most values in any table that it draws on."""
    book_rows: int = 0
    """How many rows its books add up, at any depth."""
    is_pair: bool = False

    @property
    def is_inverted(self) -> bool:
        """Whether a claim's law comes from inverting a total. No other leaves out so much."""
        return self.left_out > 1e-100


def made_of(children: Sequence[Structure]) -> Structure:
    """That of a part which is made of these, unless it says otherwise."""
    is_tabulated = any(each.is_tabulated for each in children)
    return Structure(
        tolerance=max((each.tolerance for each in children), default=Structure.tolerance),
        noise=max((each.noise for each in children), default=0.0),
        left_out=max((each.left_out for each in children), default=0.0),
        has_transform=all(each.has_transform for each in children),
        is_analytic=all(each.is_analytic for each in children),
        is_tabulated=is_tabulated,
        can_discretise=not is_tabulated,
        has_own_formula=any(each.has_own_formula for each in children),
        longest_table=max((each.longest_table for each in children), default=0),
        book_rows=sum(each.book_rows for each in children),
        is_pair=any(each.is_pair for each in children),
    )
