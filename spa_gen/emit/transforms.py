"""Transforms with no closed form, as the integrals and sums that define them."""

from collections.abc import Iterator

import numpy as np
import sympy
from sympy import Add, Expr, Float, Integral, Piecewise, S, Sum, exp, oo, pi, sqrt

from spa_gen.declare import model as tree
from spa_gen.declare.formula import node_count, power, substitute
from spa_gen.declare.model import ORDER, VARIABLE, Model
from spa_gen.declare.stable_functions import log_beta
from spa_gen.derive.elementary import elementary_moment, elementary_transform
from spa_gen.derive.tidy import tidy
from spa_gen.emit import terms
from spa_gen.emit.notation import AMOUNT, Labeller, Relation, Row, Sign, function, named

_INDEX, _VALUE, _WEIGHT = (Sign(name) for name in ("i", "v_{i}", r"\pi_{i}"))
_LARGEST = Sign(r"y_{\max}")


def derivative(part: Model, label: Labeller, order: int, at_zero: bool) -> Expr:
    """A derivative of the part's moment generating function; at 0, a moment."""
    s = S.Zero if at_zero else VARIABLE
    if (known := elementary_transform(part)) is not None:
        if at_zero:
            return elementary_moment(part, known, order)
        return known if not order else Add(*map(tidy, Add.make_args(known.diff(s, order))))
    if isinstance(part, tree.Table):
        if at_zero:
            return Float(
                np.average(part.values.astype(np.longdouble) ** order, weights=part.weights)
            )
        size = part.values.size
        return Sum(_WEIGHT * _VALUE**order * exp(s * _VALUE), (_INDEX, 1, size))
    if isinstance(part, tree.Covered | tree.Truncated):
        return terms.derivative(part, label, order, s)
    if isinstance(part, tree.FromSciPy):
        term = AMOUNT**order * exp(s * AMOUNT) * named("f", label(part))(AMOUNT)
        return (Sum if part.is_discrete else Integral)(term, (AMOUNT, -oo, oo))
    assert isinstance(part, tree.Density)
    if at_zero and (index := _tail_index(part)).is_number and order >= index:
        return oo
    if at_zero and part.log_moment is not None and part.shift == 0:
        return _moment(part, part.log_moment, order)
    integrand = AMOUNT**order * exp(s * AMOUNT) * named("f", label(part))(AMOUNT)
    return Integral(integrand, (AMOUNT, *_support(part)))


def averaged(given: Expr) -> Expr:
    """The mean, over the factors, of what is `given` them."""
    return function(r"\operatorname{E}")(given)


def _support(part: tree.Density) -> list[Expr]:
    def placed(end: Expr) -> Expr:
        if end.has(Piecewise):
            return _LARGEST
        return end if end in (oo, -oo) else part.shift + part.scale * end

    return [placed(substitute(S(end), part.arguments)) for end in part.support]


def _tail_index(part: tree.Density) -> Expr:
    """The order of the first infinite moment."""
    return oo if part.upper_tail is None else substitute(S(part.upper_tail[1]), part.arguments)


def _moment(part: tree.Density, log_moment: Expr, order: int) -> Expr:
    ones = {key: value for key, value in part.arguments.items() if value == 1}
    log_moment = substitute(log_moment, ones | {ORDER: S(order)})
    log_moment = log_moment.replace(
        log_beta, lambda a, b: sympy.loggamma(a) + sympy.loggamma(b) - sympy.loggamma(a + b)
    )
    moment = exp(log_moment.replace(sympy.loggamma, lambda x: sympy.log(sympy.gamma(x))))
    # Left as a name, the gamma function of a huge number is not worked out.
    moment = min(moment, sympy.expand_func(moment), key=lambda form: len(form.atoms(sympy.gamma)))
    moment = substitute(moment.replace(sympy.gamma, function(r"\Gamma")), part.arguments)
    return sympy.powsimp(power(part.scale, S(order)) * moment, combine="exp")


def _density(part: tree.Density, label: str, covered: bool) -> Iterator[Row]:
    density = substitute(part.shown, {VARIABLE: AMOUNT})
    # SymPy takes sqrt(2 pi) apart.
    joined = density.xreplace({1 / sqrt(pi): sqrt(2) / sqrt(Sign(r"2\pi", positive=True))})
    yield Relation(named("f", label)(AMOUNT), min(density, joined, key=node_count))
    low, high = _support(part)
    if covered and (low, high) != (-oo, oo):  # No integral shows its support.
        yield "where"
        yield from [Relation(AMOUNT, low, ">")] * (low != -oo)
        yield from [Relation(AMOUNT, high, "<")] * (high != oo)
    if high == _LARGEST:
        yield f"The end of the support, ${_LARGEST.name}$, may be infinite."


def explained(part: Model, label: Labeller, covered: bool) -> Iterator[Row]:
    """What the names in the part's transform stand for. A layer's loss is `covered`."""
    whose = f"${label(part) or 'S'}$"
    if elementary_transform(part) is not None and not covered:
        yield f"Where the transform of {whose} is 0/0, it stands for its limit."
    elif isinstance(part, tree.Table):
        weights = f"$1/{part.values.size}$" if part.weights is None else "its weight"
        yield rf"{whose} takes each value $v_{{i}}$ with a chance $\pi_{{i}}$, which is {weights}."
    elif isinstance(part, tree.Covered | tree.Truncated):
        yield from terms.explained(part, label)
    elif isinstance(part, tree.WithFactors):
        yield (
            rf"${label(part.parts[0])}$ is the model given the factors in its formulas. "
            r"The outer $\operatorname{E}$ averages over those, and has no closed form."
        )
    elif isinstance(part, tree.FromSciPy):
        kind = "mass function" if part.is_discrete else "density"
        yield f"${named('f', label(part)).__name__}$ is the {kind} of {whose}, as SciPy defines it."
    elif isinstance(part, tree.Density):
        yield f"The density of {whose} is"
        yield from _density(part, label(part), covered)


def moments_remark(part: Model, label: str) -> Iterator[Row]:
    """Which of the part's moments exist, where the parameters decide that."""
    if not isinstance(part, tree.Density):
        return
    index = _tail_index(part)
    if index.has(Piecewise) or part.upper_tail is None and oo in map(abs, _support(part)):
        yield f"A moment of ${label or 'S'}$ is infinite where its integral diverges."
    elif not index.is_number:
        yield f"The moment of ${label or 'S'}$ of order $j$ is finite only if"
        yield Relation(Sign("j"), index, "<")
