"""Claims with two parts."""

from spa_gen.declare import model as tree
from spa_gen.declare.arguments import Single
from spa_gen.declare.family import family
from spa_gen.declare.model import Model


@family("pairs")
def Joint(X: Single, Y: Single) -> Model:
    """The pair (X, Y), independent within one claim."""
    return tree.Sum(
        parts=(tree.Placed(parts=(X,), into=(1, 0)), tree.Placed(parts=(Y,), into=(0, 1)))
    )


@family("pairs")
def Shared(X: Single) -> Model:
    """The pair (X, X). Added to a Joint, it makes the two parts dependent."""
    return tree.Placed(parts=(X,), into=(1, 1))
