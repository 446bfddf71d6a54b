"""The kernels of one closed-form leaf."""

from dataclasses import dataclass
from functools import lru_cache

from sympy import Expr, S, Symbol, Tuple, log, oo, series
from sympy import Function as SympyFunction

from spa_gen.declare.formula import node_count, substitute
from spa_gen.declare.model import PAIR, VARIABLE, Leaf
from spa_gen.declare.own_formulas import (
    is_finite,
    lattice_step,
    limit_at,
    logs_expanded,
    singular_bases,
)
from spa_gen.derive.difference import Difference, Singular, with_log1p
from spa_gen.errors import SpecError

BASE, RISE = Symbol("_q", positive=True), Symbol("_c", positive=True)
_PATCH_ORDER = 11


class patched(SympyFunction):
    """A formula that is 0/0 at s = 0, with its Taylor coefficients there."""


@dataclass(frozen=True)
class LeafKernels:
    """Formulas in the leaf's own arguments. The runtime's `Formula` parts say what each is for."""

    stable: Expr
    increment: Expr | None = None
    margins: tuple[Expr, ...] = ()
    step: int = 1
    atom: tuple[Expr, Expr] | None = None
    excess: Expr | None = None


def leaf_kernels(leaf: Leaf) -> LeafKernels:
    return _kernels(leaf.cgf, leaf.stable, leaf.lattice, leaf.opaque, Tuple(*leaf.support))


@lru_cache(maxsize=256)
def _kernels(
    cgf: Expr, stable: Expr | None, lattice: bool, opaque: bool, support: Tuple
) -> LeafKernels:
    stable = stable_form(cgf) if stable is None else stable
    margins = tuple(singular_bases(cgf)) if opaque else ()
    if lattice:
        return LeafKernels(stable, _increment(cgf), margins, lattice_step(cgf))
    atom, excess = _edge_atom(cgf, *support) if opaque else (None, None)
    return LeafKernels(stable, margins=margins, atom=atom, excess=excess)


def stable_form(cgf: Expr) -> Expr:
    zero = dict.fromkeys(PAIR, S.Zero)
    try:
        return Difference(lambda formula: substitute(formula, zero), {v: v for v in PAIR})(cgf)
    except Singular:
        if node_count(cgf) > 60 or cgf.has(PAIR[0]):
            raise SpecError(
                "This formula is 0/0 at 0, and too long to expand there. Declare its parts one by one."
            ) from None
        taylor = series(cgf, VARIABLE, 0, _PATCH_ORDER).removeO().expand()
        return patched(
            VARIABLE,
            with_log1p(cgf),
            Tuple(*(taylor.coeff(VARIABLE, n).factor() for n in range(1, _PATCH_ORDER))),
        )


def _increment(cgf: Expr) -> Expr | None:
    z = Symbol("_z", positive=True)
    try:
        change = Difference(
            lambda formula: substitute(formula, {z: BASE}), {z: RISE}, {z: BASE + RISE}, small=True
        )
        return change(substitute(cgf, {VARIABLE: log(z)}))
    except Singular:
        return None


def _edge_atom(cgf: Expr, low: Expr, high: Expr) -> tuple[tuple[Expr, Expr] | None, Expr | None]:
    """An atom at a finite end of the support, with the CGF's excess over it."""
    for place, end in ((low, -oo), (high, oo)):
        if not is_finite(place):
            continue
        centred = logs_expanded(cgf) - place * VARIABLE
        log_mass = limit_at(centred, end)
        if log_mass is not None and is_finite(log_mass):
            try:
                change = Difference(
                    lambda formula, end=end: limit_at(formula, end), {VARIABLE: VARIABLE}
                )  # type: ignore[misc]
                return (place, with_log1p(log_mass)), change(centred)
            except Singular:
                return (place, with_log1p(log_mass)), None
    return None, None
