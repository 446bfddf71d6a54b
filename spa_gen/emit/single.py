"""One formula of a derivation on its own, to paste into a paper."""

from itertools import combinations_with_replacement

from sympy import Expr, S

from spa_gen.derive.formulas import Formulas
from spa_gen.emit import textbook
from spa_gen.emit.appendix import Appendix
from spa_gen.emit.glossary import Quantity
from spa_gen.emit.notation import Relation, Row, Sign, with_primes
from spa_gen.emit.readable import FamiliarSums
from spa_gen.errors import MethodError, suggestion

NAMES = (
    "cgf",
    "gradient",
    "hessian",
    "saddlepoint",
    "w",
    "u",
    "density",
    "tail",
    "adjustment_coefficient",
)


def rows_of(formulas: Formulas, name: str) -> list[Row]:
    """A pair's has a row for each entry, and a tail comes with its w and u."""
    if name not in NAMES:
        advice = suggestion(str(name), NAMES) or f"They are {', '.join(NAMES)}."
        raise MethodError(f"There is no formula called {name!r:.60}. {advice}")
    appendix, familiar = Appendix(formulas), FamiliarSums([formulas.cgf])
    if not (rows := _rows(appendix, name)):
        raise MethodError(f"No closed form was found for this model's {name.replace('_', ' ')}.")
    for index, row in enumerate(rows):
        if isinstance(row, Relation):
            right = row.right if name == "cgf" else familiar(row.right)
            rows[index] = row._replace(right=with_primes(right))
    return list(map(appendix.finished, rows))


def _rows(appendix: Appendix, name: str) -> list[Row]:
    formulas = appendix.formulas
    if name in NAMES[:3]:
        return [
            Relation(appendix.steps.symbol(Quantity("K", "", orders)), formula)
            for orders, formula in _derivatives(formulas, NAMES.index(name)).items()
        ]
    if name == "saddlepoint":
        roots, positive = formulas.saddlepoint or ((), ())
        return [
            *map(Relation, appendix.tilts, roots),
            *(Relation(each, S.Zero, ">") for each in positive),
        ]
    if name == "adjustment_coefficient":
        rate = formulas.adjustment_coefficient
        return [] if rate is None else [Relation(Sign("R"), rate)]
    if (found := formulas.approximation) is None:
        return []
    if name == "tail":
        return [textbook.UPPER_TAIL, *_rows(appendix, "w"), *_rows(appendix, "u")]
    return [appendix.approximated(name, getattr(found, name))]


def _derivatives(formulas: Formulas, order: int) -> dict[tuple[int, ...], Expr]:
    """By their orders in each variable."""
    axes = range(len(formulas.variables))
    found = {}
    for along in combinations_with_replacement(axes, order):
        formula = getattr(formulas, NAMES[order])
        for axis in along:
            formula = formula[axis]
        found[tuple(map(along.count, axes))] = formula
    return found
