"""The adjustment coefficient of a ruin model, where it is a root of a quadratic."""

from sympy import Expr, Poly, factor, fraction, sqrt, together

from spa_gen.declare import model as tree
from spa_gen.declare.formula import exponential, node_count
from spa_gen.declare.model import VARIABLE, Model
from spa_gen.derive.plain import Plain

_MOST_NODES = 80


def adjustment_coefficient(model: Model, plain: Plain) -> Expr | None:
    """The least R > 0 at which a step's transform reaches 1 + loading."""
    if not isinstance(model, tree.Ruin):
        return None
    transform = exponential(plain.cgf(model.parts[1]))
    if node_count(transform) > _MOST_NODES or not transform.is_rational_function(VARIABLE):
        return None
    above, below = fraction(together(transform))
    if below.subs(VARIABLE, 0) == 0:  # It was too long to cancel.
        return None
    # With a constant term of -loading, this rises through 0 at the root that is wanted.
    gap = Poly((above - (1 + model.loading) * below) / below.subs(VARIABLE, 0), VARIABLE)
    if gap.degree() > 2:
        return None
    square, slope = (factor(gap.nth(power)) for power in (2, 1))
    if square == 0:
        return factor(model.loading / slope)
    return 2 * model.loading / (slope + sqrt(factor(slope**2 + 4 * square * model.loading)))
