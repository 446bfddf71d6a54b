"""All that a standalone module computes from its model, as formulas."""

from collections.abc import Iterator
from dataclasses import replace

from sympy import Expr, Integral, S, Symbol, oo

from spa_gen.declare import model as tree
from spa_gen.declare.counting import drifts, has_density, may_count
from spa_gen.declare.formula import substitute
from spa_gen.declare.model import Model, Rule
from spa_gen.derive.formulas import Formulas
from spa_gen.derive.fused import fused_steps
from spa_gen.derive.linear import averaged, linear_form
from spa_gen.derive.plain import Plain, has_closed_form
from spa_gen.derive.process import expected_count
from spa_gen.derive.rest import Unsupported, rest_of
from spa_gen.derive.values import lattice_of, support
from spa_gen.errors import SpecError
from spa_gen.names import next_name

_LONGEST_TABLE = 60


class Standalone:
    """In `model`, each argument of a family is a number, a parameter or a key of `derived`."""

    def __init__(self, formulas: Formulas) -> None:
        self.formulas, self.derived = formulas, dict(formulas.means)
        try:
            self._derive()
        except Unsupported as error:
            part = error.part if error.part.written.name else formulas.spec.model
            raise SpecError(
                f"A standalone module cannot be made, as {part!r:.80} {error.reason}. "
                "The default target takes any model."
            ) from None

    def _derive(self) -> None:
        formulas, whole = self.formulas, _closed_form(self.formulas)
        self.rules = list(dict.fromkeys(self._rules(whole)))
        leaves = (part for part in whole.walk() if isinstance(part, tree.Leaf))
        values = (value for leaf in leaves for value in leaf.arguments.values())
        self.rates = list(dict.fromkeys(each for each in values if isinstance(each, Integral)))
        """Integrals of rates, which must not be negative at any time."""
        self.model = self._with_symbols(whole, "")
        self.rest, self.lattice = rest_of(self.model), lattice_of(whole)
        if self.rest.split.rest is None or isinstance(whole, tree.Point):
            raise Unsupported(whole, "is a constant")
        if (stray := self.rest.split.stray) and not self.lattice:
            kind = "other than 0, beside a density" if has_density(whole) else "on no lattice"
            raise Unsupported(stray, f"gives the total atoms {kind}")
        if (fused := fused_steps(self.model, formulas.variables)) is None:
            raise Unsupported(whole, "is too large")
        self.fused, self.conditions = fused, Plain(self.model).conditions(self.model)
        self.support = tuple(map(formulas.unsigned, support(whole, formulas.signed)))
        amounts = dict.fromkeys(each for each in self.rest.amounts if not each.is_number)
        self.rules += [Rule(each, "not 0", "") for each in amounts]
        if self.lattice:
            self.lattice = self.lattice._replace(
                step=formulas.unsigned(formulas.signed(self.lattice.step))
            )
            self.rules += [
                Rule(each, "a whole number or infinite", "") for each in self.lattice.wholes
            ]

    def _rules(self, whole: Model) -> Iterator[Rule]:
        """The runtime checks a count's values. Here the formulas that make them are checked."""
        models = (whole, self.formulas.declared, *(mean.model for mean in whole.means))
        for rule in (rule for model in models for rule in model.all_rules()):
            if not rule.value.has(*self.formulas.factors):
                yield rule._replace(subject="")
        for part in whole.walk():
            if type(part) in (tree.Compound, tree.ZeroTruncated):
                yield from _count_rules(part.parts[0])
            if isinstance(part, tree.MixedPoisson | tree.Subordinated | tree.Ladder):
                yield Rule(support(part.parts[0], S)[0], "at least 0", "")

    def _with_symbols(self, part: Model, role: str) -> Model:
        if isinstance(part, tree.Leaf):
            values = {
                key: self._symbol(value, part, role, key) for key, value in part.arguments.items()
            }
            return replace(part, arguments=values, shown=None)
        roles = ("count", "claim") if type(part) is tree.Compound else [role] * len(part.parts)
        return replace(part, parts=tuple(map(self._with_symbols, part.parts, roles)))

    def _symbol(self, value: Expr, leaf: tree.Leaf, role: str, key: Symbol) -> Expr:
        if (value := expected_count(value, stable=True)).has(Integral):
            raise Unsupported(leaf, "has a rate whose integral needs quadrature")
        if value.is_Symbol or value.is_number:
            return value
        value = substitute(value, self.formulas.means)
        known = {formula: symbol for symbol, formula in self.derived.items()}
        name = next_name(
            f"{role or leaf.name}_{key.name.strip('_')}", {s.name[1:] for s in self.derived}
        )
        self.derived[symbol := known.get(value, Symbol(f"_{name}", real=True))] = value
        return symbol

    @property
    def has_own_formula(self) -> bool:
        return any(getattr(part, "opaque", False) for part in self.model.walk())

    @property
    def bends(self) -> bool:
        """Whether the contour may bend. Fixed amounts and normal claims grow too fast for it."""
        leaves = [
            part for part in self.model.walk() if isinstance(part, tree.Leaf) and not part.lattice
        ]
        whole = self.model.parts[0] if isinstance(self.model, tree.Affine) else self.model
        is_slow = any(leaf.opaque or leaf.domain != (-oo, oo) for leaf in leaves)
        return is_slow and not self.lattice and not _has_amounts(whole)


def _closed_form(formulas: Formulas) -> Model:
    """The model with its factors averaged out."""
    model = formulas.declared
    if model.is_pair:
        raise Unsupported(model, "is a pair")
    for mean in model.means:
        if mean not in formulas.means:
            raise Unsupported(mean.model, "has no closed form for its mean")
    for part in reversed(list(formulas.model.walk())):
        if not has_closed_form(part, _LONGEST_TABLE):
            is_factor = isinstance(part, tree.WithFactors)
            raise Unsupported(
                part, "needs quadrature over a factor" if is_factor else "has no closed-form CGF"
            )
    if isinstance(model, tree.WithFactors):
        model = _with_shifts(averaged(model, linear_form(model, stable=True)))
    return model


def _with_shifts(model: Model) -> Model:
    """A factor's copies of a fixed amount are a multiple of the factor."""
    if isinstance(model, tree.Sum):
        return replace(model, parts=tuple(map(_with_shifts, model.parts)))
    if not isinstance(model, tree.Subordinated):
        return model
    factor, unit = model.parts
    if isinstance(unit, tree.Point):
        return tree.Affine(parts=(factor,), scale=unit.value, shift=S.Zero, rules=unit.rules)
    is_whole = any(rule.condition == "a whole number from 0" for rule in unit.all_rules())
    if drifts(unit) or is_whole and not may_count(factor):
        raise Unsupported(factor, "needs quadrature as a factor")
    return model


def _count_rules(count: Model) -> Iterator[Rule]:
    yield Rule(support(count, S)[0], "at least 0", "")
    for part in count.walk():
        if isinstance(part, tree.Point | tree.Affine):
            yield from (Rule(each, "a whole number or infinite", "") for each in part.formulas())


def _has_amounts(part: Model) -> bool:
    """Whether a count or a fixed amount is a term of the total or of a claim."""
    match part:
        case tree.Leaf():
            return part.lattice
        case tree.Point():
            return part.value != 0
        case tree.Compound():
            return _has_amounts(part.parts[1])
        case tree.Affine() | tree.Sum() | tree.Mixture() | tree.Ladder():
            return getattr(part, "shift", 0) != 0 or any(map(_has_amounts, part.parts))
    return True
