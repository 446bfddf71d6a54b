"""The formulas in a module's docstring."""

from sympy.core.function import AppliedUndef

from spa_gen.declare.formula import node_count
from spa_gen.declare.model import Model, WithFactors
from spa_gen.declare.text import formula_text
from spa_gen.derive.formulas import Formulas
from spa_gen.emit.notation import with_primes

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
    roots = found.roots if (found := formulas.saddlepoint) and not found.positive else ()
    rows += [(f"saddlepoint {v}", f) for v, f in zip(variables, roots, strict=False)]
    plain, used = formulas.plain, {call.func for call in formulas.cgf.atoms(AppliedUndef)}
    parts = {plain.transform(part): part for part in plain.named if plain.transform(part) in used}
    letters = {each: f"M_{i}" if len(parts) > 1 else "M" for i, each in enumerate(parts, 1)}
    return [
        f"{name} = {formula_text(with_primes(formulas.shown(formula), letters))}"
        for name, formula in rows
        if node_count(formula) <= _LONGEST_FORMULA
    ] + [
        f"{letters[each]} is the moment generating function of {_described(part)}."
        for each, part in parts.items()
    ]


def _described(part: Model) -> str:
    return "the model, averaged over its factors" if isinstance(part, WithFactors) else repr(part)
