"""Reading a part as a book: its rows, its sectors, and the tolerance that they allow."""

from typing import Any

import numpy as np

from spa_gen.runtime.numerics.arrays import Array
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.numerics.kernels import every, some
from spa_gen.runtime.parts.base import Part
from spa_gen.runtime.parts.combinators import summands_of
from spa_gen.runtime.parts.linear import Addition, LinearTotal, Sector
from spa_gen.runtime.parts.total import Total

LONG_LATTICE = 3e4
"""Steps in a standard deviation. A circle for such a lattice takes about a million nodes."""
_FEW_ROWS = 8
_ROUGH = 1e-6


def members_of(part: Part) -> Part | None:
    """The rows that it adds up, if it is itself the total of independent ones."""
    return part.members if isinstance(part, Total) else None


def first_summands(part: Part) -> list[Part]:
    """Those of its first row, which stands for the form of all. Only a book has any."""
    members = members_of(part)
    return list(summands_of(members.take(slice(1)))) if members else []


def sectors_of(part: Part) -> list[Sector]:
    """The totals of independent rows that it is made of, if it is itself a book."""
    match part:
        case Total():
            return [Sector(part)]
        case LinearTotal():
            return part.sectors
    return []


def has_scattered_atoms(part: Part, longest: float = LONG_LATTICE) -> bool:
    """Whether it has only atoms, on no lattice that is short enough to be of use."""
    facts = part.facts
    return every(facts.density.empty) and not some(part.bulk[1] <= longest * facts.atoms.step)


def lattice_step(part: Part) -> Array:
    """0, unless it has only evenly spaced atoms."""
    _, atoms, density, _ = part.facts
    return np.where(density.empty & (atoms.step > 0), atoms.step, 0.0)[()]


def tolerance_of(part: Part) -> float:
    """The default relative tolerance. A book of scattered atoms has too many sums to list."""
    structure = part.structure
    if not structure.book_rows or structure.tolerance >= _ROUGH:
        return structure.tolerance
    return kept(part, "tolerance", lambda: max(structure.tolerance, _ROUGH * _is_rough(part)))


def _is_rough(part: Part) -> bool:
    rows = part.structure.book_rows
    if not rows:
        return False
    if (rows > _FEW_ROWS or isinstance(part, LinearTotal)) and has_scattered_atoms(part):
        return True
    return not isinstance(part, Total) and bool(np.any([*map(_is_rough, part.children)]))


def share_count(book: Any) -> int:
    """Its rows, or the terms of a sum."""
    if isinstance(book, Addition):
        return 1 + max(each.terms.max() for each in book.sectors)
    return book.structure.book_rows


def sectors_for_shares(book: Part) -> list[Sector]:
    return book.sectors if isinstance(book, Addition) else sectors_of(book)
