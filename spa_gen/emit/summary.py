"""The formulas in a module's docstring."""

from sympy import Derivative, Expr, Function, Subs
from sympy.core.function import AppliedUndef

from spa_gen.declare.formula import node_count
from spa_gen.declare.model import Model, WithFactors
from spa_gen.declare.text import formula_text
from spa_gen.derive.formulas import Formulas

_MOST_PARTS = 16
_LONGEST_FORMULA = 120


def summary_lines(formulas: Formulas) -> list[str]:
    """K, its derivatives and the saddlepoint where they are short, and what each M stands for."""
    if formulas.model.size > _MOST_PARTS or node_count(formulas.cgf) > _LONGEST_FORMULA:
        return []
    variables = [formulas.symbols[variable].name for variable in formulas.variables]
    at = f"({', '.join(variables)})"
    rows = [(f"K{at}", formulas.cgf)]
    if not formulas.model.is_pair:
        rows.append((f"K'{at}", formulas.gradient[0]))
        if node_count(formulas.gradient[0]) <= _LONGEST_FORMULA:  # K'' is longer, and costly.
            rows.append((f"K''{at}", formulas.hessian[0][0]))
    rows += [
        (f"saddlepoint {v}", f) for v, f in zip(variables, formulas.saddlepoint or (), strict=False)
    ]
    plain, used = formulas.plain, {call.func for call in formulas.cgf.atoms(AppliedUndef)}
    parts = {plain.transform(part): part for part in plain.named if plain.transform(part) in used}
    letters = {each: f"M_{i}" if len(parts) > 1 else "M" for i, each in enumerate(parts, 1)}
    return [
        f"{name} = {formula_text(_with_primes(formulas.shown(formula), letters))}"
        for name, formula in rows
        if node_count(formula) <= _LONGEST_FORMULA
    ] + [
        f"{letters[each]} is the moment generating function of {_described(part)}."
        for each, part in parts.items()
    ]


def _described(part: Model) -> str:
    return "the model, averaged over its factors" if isinstance(part, WithFactors) else repr(part)


def _with_primes(node: Expr, letters: dict[Function, str]) -> Expr:
    """M''(2*s) for SymPy's Subs(Derivative(M(x), (x, 2)), x, 2*s)."""
    if not node.has(AppliedUndef):
        return node
    if isinstance(node, Subs):
        points = (_with_primes(point, letters) for point in node.point)
        values = dict(zip(node.variables, points, strict=True))
        return _with_primes(node.expr, letters).xreplace(values)
    call, order = (node.expr, node.derivative_count) if isinstance(node, Derivative) else (node, 0)
    head = Function(letters[call.func] + "'" * order) if call.func in letters else call.func
    return head(*(_with_primes(argument, letters) for argument in call.args))
