"""Derivatives and cumulants as an author gives them: outright if short, else through named parts.

Each kind of part has one rule: its CGF K, or its moment generating function M, in terms of those
of its own parts. Derivatives follow by the chain rule, and cumulants are their values at 0.
"""

from __future__ import annotations

from collections.abc import Callable

from sympy import Add, Expr, S, exp, log

from spa_gen.declare import model as tree
from spa_gen.declare.formula import exponential, node_count
from spa_gen.declare.model import PAIR, VARIABLE, Model
from spa_gen.derive.formulas import Formulas
from spa_gen.derive.plain import Plain
from spa_gen.derive.tidy import tidy
from spa_gen.emit import transforms
from spa_gen.emit.glossary import Glossary, Quantity, variables_of
from spa_gen.emit.notation import Call, Relation, Sign

_MOST_PARTS = 12
_LONGEST = 64
"""In nodes, of a formula that is given outright."""
_LONGEST_UNTIDIED = 200


class _Naming(Plain):
    """Plain formulas in which `name` may give a function to stand for a part."""

    def __init__(self, steps: Steps, name: Callable[[Model], str | None]) -> None:
        super().__init__(steps.model)
        self.steps, self.name = steps, name

    def cgf(self, model: Model, at: tuple[Expr, ...] = (VARIABLE,)) -> Expr:
        letter = self.name(model)
        if letter is None:
            return super().cgf(model, at)
        call = self.steps.function(self.steps.quantity(letter, model))(*at)
        return log(call) if letter == "M" else call

    def mean(self, model: Model) -> Expr:
        mean = super().mean(model)
        if mean.free_symbols <= self.steps.known and node_count(mean) < _LONGEST / 3:
            return mean
        return self.steps.moment(model, 1)

    def zero_mass(self, count: Model) -> Expr:
        mass = self.steps.formulas.plain.zero_mass(count)
        if mass.free_symbols <= self.steps.known and node_count(mass) < _LONGEST:
            return mass
        return Sign(f"P({self.steps.label(count)} = 0)")


class Steps(Glossary):
    """Defines quantities, and then the quantities that those definitions use."""

    def __init__(self, formulas: Formulas) -> None:
        super().__init__(formulas)
        self._outright = _Naming(self, lambda part: "M" if self.has_no_formula(part) else None)
        self.known = {*self.model.parameters, *self.model.means, *formulas.factors}
        self._outright_forms: dict[tuple[int, tuple[int, ...], bool], Expr | None] = {}
        self._cumulants: dict[tuple[int, int], list[Expr]] = {}

    def moment(self, part: Model, order: int) -> Expr:
        return self.symbol(Quantity("M", self.label(part), (order,), True))

    def has_no_formula(self, part: Model) -> bool:
        return any(part is each for each in self.formulas.plain.named)

    def undifferentiated(self) -> list[Quantity]:
        """K of the whole, its count and its claim, and every other function in use."""
        wanted = [
            self.quantity("K", part) for part in list(self.parts.values())[: self._first_named]
        ]
        for label, part in self.parts.items():
            used = {each.letter for each in self._meanings.values() if each.label == label}
            wanted += [self.quantity(letter, part) for letter in sorted(used)]
            if not used and not isinstance(part, tree.Density | tree.FromSciPy):
                wanted.append(self.quantity("K", part))
        return wanted

    def defined(self, wanted: list[Quantity]) -> list[Relation]:
        """The wanted quantities and all of their kind that they rest on, the whole's first."""
        pending, found = list(wanted), dict[Quantity, Expr]()
        while pending:
            if (quantity := pending.pop(0)) not in found:
                outright = self._formula(quantity)
                found[quantity] = self._step(quantity) if outright is None else outright
                used = self.used_in(found[quantity])
                pending += [each for each in used if _is_like(each, wanted[0])]
        walk = [id(part) for part in self.model.walk()]

        def place(quantity: Quantity) -> tuple[object, ...]:
            orders = quantity.orders
            position = walk.index(id(self.parts[quantity.label]))
            rank = (all(orders), not orders[0]) if quantity.at_zero else ()
            return position, quantity.letter, rank, sum(orders), orders[::-1]

        return [Relation(self.symbol(each), found[each]) for each in sorted(found, key=place)]

    def brief_cgf(self, part: Model, at: tuple[Expr, ...]) -> Expr:
        """The part's CGF at a point if that is short, and else its name."""
        if (
            part.size <= _MOST_PARTS
            and node_count(cgf := self._outright.cgf(part, at)) < _LONGEST / 3
        ):
            return cgf
        return self.function(self.quantity("K", part))(*at)

    def brief_mean(self, part: Model) -> Expr:
        return self._outright.mean(part)

    def _formula(self, quantity: Quantity) -> Expr | None:
        """The quantity outright, or None if that is long."""
        part = self.parts[quantity.label]
        if quantity.letter == "M":
            return None
        formula = self._of_part(part, quantity.orders, quantity.at_zero)
        is_short = formula is not None and node_count(formula) <= _room(quantity)
        return formula if is_short or _is_indivisible(part) else None

    def _of_part(self, part: Model, orders: tuple[int, ...], at_zero: bool) -> Expr | None:
        """A derivative of its K. None for a sum that is better given term by term."""
        key = id(part), orders, at_zero
        if key not in self._outright_forms:
            is_whole = part.size <= _MOST_PARTS and not _goes_by_terms(part)
            self._outright_forms[key] = self._derived(part, orders, at_zero) if is_whole else None
        return self._outright_forms[key]

    def _derived(self, part: Model, orders: tuple[int, ...], at_zero: bool) -> Expr | None:
        variables, indivisible = variables_of(part), _is_indivisible(part)
        if not any(orders):
            return self._outright.cgf(part, variables)
        axis = max(i for i, n in enumerate(orders) if n)
        if at_zero and sum(orders) == orders[axis]:
            cumulants = self._cumulants_of(part, axis)
            return cumulants[orders[axis] - 1] if orders[axis] <= len(cumulants) else None
        previous = self._of_part(part, tuple(n - (i == axis) for i, n in enumerate(orders)), False)
        if previous is None or not indivisible and node_count(previous) > _LONGEST * 1.5:
            return None
        slope = previous.diff(variables[axis])
        if at_zero:
            slope = self.at_zero(slope)
        if slope.has(S.NaN, S.ComplexInfinity) and not indivisible:
            return None
        return tidy(slope) if indivisible or node_count(slope) <= _LONGEST_UNTIDIED else None

    def _cumulants_of(self, part: Model, axis: int) -> list[Expr]:
        """As many as are likely to be short: tidying long ones is slow."""
        if (key := (id(part), axis)) not in self._cumulants:
            plain = self.formulas.plain
            single = plain.marginal(part, axis) if part.is_pair else part
            inside = list(part.walk())
            order = 2 if any(map(_adds_transforms, inside)) or single.depth > 3 else 4
            cumulants = (
                [] if any(map(self.has_no_formula, inside)) else plain.cumulants(single, order)
            )
            self._cumulants[key] = [c for c in cumulants if c.free_symbols <= self.known]
        return self._cumulants[key]

    def _term(self, part: Model, quantity: Quantity) -> Expr:
        """A sum's term by its name, if it has one or is long, and else outright."""
        formula = None if part.label else self._of_part(part, quantity.orders, quantity.at_zero)
        if formula is not None and node_count(formula) <= _LONGEST * 1.5:
            return formula
        return self.symbol(quantity._replace(label=self.label(part)))

    def _step(self, quantity: Quantity) -> Expr:
        part = self.parts[quantity.label]
        if quantity.letter == "M" and self.has_no_formula(part):
            if isinstance(part, tree.WithFactors):
                given = self.symbol(quantity._replace(label=self.label(part.parts[0])))
                return transforms.averaged(given)
            return transforms.derivative(part, self.label, quantity.orders[0], quantity.at_zero)
        if quantity.letter == "K" and _goes_by_terms(part):
            return Add(*(self._term(each, quantity) for each in part.parts))
        if isinstance(part, tree.Ladder) and quantity.letter == "M" and quantity.at_zero:
            claim, order = part.parts[0], quantity.orders[0] + 1  # Its rule is 0/0 there.
            return self.moment(claim, order) / (order * self.moment(claim, 1))
        along = list(zip(variables_of(part), quantity.orders, strict=True))
        terms = []
        for term in Add.make_args(self._rule(quantity.letter, part)):
            for variable, order in along:
                for _ in range(order):
                    term = term.diff(variable)
            term = self.at_zero(term) if quantity.at_zero else term
            terms.append(_collected(term) if any(quantity.orders) else term)
        return Add(*terms)

    def _rule(self, letter: str, part: Model) -> Expr:
        variables = variables_of(part)
        by_transform = _adds_transforms(part) or self.has_no_formula(part)
        if letter == "K" and by_transform:
            return log(self.symbol(self.quantity("M", part)))
        if letter == "M" and not by_transform and not self._is_short_product(part):
            return exp(self.symbol(self.quantity("K", part)))
        linear = letter == "M" or _has_poisson_count(part)

        def name(inner: Model) -> str | None:
            if inner is part or _is_written_in(inner, part) and not self.has_no_formula(inner):
                return None
            return "M" if linear else "K"

        cgf = _Naming(self, name).cgf(part, variables)
        return exponential(cgf) if letter == "M" else cgf

    def _is_short_product(self, part: Model) -> bool:
        """Whether M is best given as a product with that of a density, layer or table."""
        additive = isinstance(part, tree.Sum | tree.Affine | tree.Placed)
        return additive and part.size <= 6 and any(map(self.has_no_formula, part.walk()))


def _is_indivisible(part: Model) -> bool:
    return isinstance(part, tree.Leaf | tree.PairLeaf | tree.Point)


def _goes_by_terms(part: Model) -> bool:
    """Whether it is a sum of random sums, or of named parts."""
    if not isinstance(part, tree.Sum) or part.is_pair:
        return False
    return any(each.label or isinstance(each, tree.Compound) for each in part.parts)


def _is_like(quantity: Quantity, other: Quantity) -> bool:
    """Whether both are functions, both derivatives, or both cumulants and moments."""
    return (any(quantity.orders), quantity.at_zero) == (any(other.orders), other.at_zero)


def _room(quantity: Quantity) -> float:
    """Readers come for K' and K'', and put up with more there than in a part's K."""
    if not quantity.label and len(quantity.orders) == 1 and not quantity.at_zero:
        return _LONGEST * 1.5
    return _LONGEST if any(quantity.orders) or not quantity.label else _LONGEST * 0.6


def _collected(term: Expr) -> Expr:
    """Among names a plain polynomial reads best."""
    if term.has(Sign, Call) and len(term.free_symbols - term.atoms(Sign) - set(PAIR)) == 0:
        return term.expand()
    return tidy(term)


def _adds_transforms(part: Model) -> bool:
    """Whether M is the simpler of its two functions."""
    return isinstance(part, tree.Mixture | tree.ZeroTruncated | tree.Table | tree.Ladder)


def _has_poisson_count(part: Model) -> bool:
    """Then K is linear in the claim's M."""
    count = part.parts[0] if isinstance(part, tree.Compound) else None
    return isinstance(count, tree.Leaf) and count.cgf.diff(VARIABLE) == count.cgf.diff(VARIABLE, 2)


def _is_written_in(inner: Model, part: Model) -> bool:
    """Whether a part's rule holds this inner one's formula, and not a name for it."""
    if isinstance(part, tree.Compound):
        return inner is part.parts[0] and _has_poisson_count(part)
    if inner.label:
        return False
    if isinstance(inner, tree.Leaf):
        return not inner.opaque
    return isinstance(inner, tree.Point | tree.Placed | tree.Affine)
