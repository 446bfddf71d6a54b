"""The kernels of one closed-form leaf."""

from dataclasses import dataclass
from functools import lru_cache, partial

from sympy import Expr, Function, Mul, Symbol, Tuple, cancel, factor, log, oo

from spa_gen.declare.asymptotes import limit_at
from spa_gen.declare.formula import is_finite, node_count, substitute
from spa_gen.declare.model import PAIR, VARIABLE, Leaf
from spa_gen.declare.own_formulas import at_zero, logs_expanded, singular_bases
from spa_gen.derive.difference import Difference, Singular, with_log1p
from spa_gen.derive.taylor import NoSeries, taylor_coefficients
from spa_gen.errors import SpecError

BASE, RISE = Symbol("_q", positive=True), Symbol("_c", positive=True)
_PATCH_TERMS = 10
_MOST_NODES_EXPANDED = 60


class patched(Function):
    """A formula that is 0/0 at s = 0, with its Taylor coefficients there."""


@dataclass(frozen=True)
class LeafKernels:
    """Formulas in the leaf's own arguments. The runtime's `Formula` parts say what each is for."""

    stable: Expr
    increment: Expr | None = None
    margins: tuple[Expr, ...] = ()
    atom: tuple[Expr, Expr] | None = None
    excess: Expr | None = None


def leaf_kernels(leaf: Leaf) -> LeafKernels:
    return _kernels(leaf.cgf, leaf.stable, leaf.lattice, leaf.opaque)


@lru_cache(maxsize=256)
def _kernels(cgf: Expr, stable: Expr | None, lattice: bool, opaque: bool) -> LeafKernels:
    stable = stable_form(cgf) if stable is None else stable
    margins = tuple(singular_bases(cgf)) if opaque else ()
    if lattice:
        return LeafKernels(stable, increment_of(cgf), margins)
    atom, excess = _edge_atom(cgf) if opaque else (None, None)
    return LeafKernels(stable, margins=margins, atom=atom, excess=excess)


def stable_form(cgf: Expr) -> Expr:
    """The CGF in a form that keeps its digits near 0."""
    try:
        return Difference(at_zero, {variable: variable for variable in PAIR})(cgf)
    except Singular:
        return _patched(cgf)


def _patched(cgf: Expr) -> Expr:
    if node_count(cgf) > _MOST_NODES_EXPANDED or cgf.has(PAIR[0]):
        raise SpecError(
            "This formula is 0/0 at 0, and too long to expand there. Declare its parts one by one."
        )
    try:
        coefficients = taylor_coefficients(cgf, _PATCH_TERMS)
    except NoSeries:
        raise SpecError(
            "This formula has no power series at 0. Write a difference of logs as the log of a "
            "ratio, and for a heavy tail use FromDensity."
        ) from None
    return patched(VARIABLE, with_log1p(cgf), Tuple(*coefficients))


def increment_of(cgf: Expr, base: Expr = BASE) -> Expr | None:
    """log G(base + RISE) - log G(base), for the PGF G of a count with this CGF.

    A base of 0 must be given here: the change in z**n is a ratio, which has no value there.
    """
    z = Symbol("_z", positive=True)
    change = Difference(
        partial(substitute, values={z: base}), {z: RISE}, {z: base + RISE}, small=True
    )
    try:
        return change(substitute(cgf, {VARIABLE: log(z)}))
    except Singular:
        return None


def _edge_atom(cgf: Expr) -> tuple[tuple[Expr, Expr] | None, Expr | None]:
    """The place and log mass of an atom at an end of the support, and K's excess over it.

    Such an atom is the straight line that K approaches far out.
    """
    for end in (-oo, oo):
        place = limit_at(logs_expanded(cgf) / VARIABLE, end)
        if not _is_known(place):
            continue
        centred = _with_limits_apart(logs_expanded(cgf) - place * VARIABLE, end)
        log_mass = limit_at(centred, end)
        if not _is_known(log_mass):
            continue
        try:
            excess = Difference(partial(limit_at, end=end), {VARIABLE: VARIABLE})(centred)
        except Singular:
            excess = None
        return (place, with_log1p(log_mass)), excess
    return None, None


def _is_known(limit: Expr | None) -> bool:
    return limit is not None and is_finite(limit)


def _with_limits_apart(formula: Expr, end: Expr) -> Expr:
    """s/(1 - s) as -1 + 1/(1 - s), in which no factor is infinite at the end."""

    def apart(product: Expr) -> Expr:
        limit = limit_at(product, end)
        if not _is_known(limit) or limit == 0:
            return product
        return limit + factor(cancel(product - limit))

    def is_short_ratio(node: Expr) -> bool:
        small = isinstance(node, Mul) and node_count(node) <= _MOST_NODES_EXPANDED
        return small and node.has(VARIABLE) and bool(node.is_rational_function(VARIABLE))

    return formula.replace(is_short_ratio, apart)
