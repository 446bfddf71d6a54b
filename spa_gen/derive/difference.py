"""Rewriting f(new) - f(base) so that nothing cancels.

A CGF is its own change from s = 0, so this one rewrite gives every formula, the user's own
included, its `log1p` and `expm1` form.
"""

from collections.abc import Callable

from sympy import Add, Expr, Mul, Pow, S, Symbol, exp, log, sqrt

from spa_gen.declare.formula import is_finite, power, substitute
from spa_gen.declare.stable_functions import anchored, expm1, log1p


class Singular(Exception):
    """A part of the formula is infinite or undefined at the base."""


class Difference:
    """`at_base` evaluates a subexpression at the base. `steps` are the variables' own changes.

    Unless the change is known to be `small`, a log also keeps its plain form for far away.
    """

    def __init__(
        self,
        at_base: Callable[[Expr], Expr | None],
        steps: dict[Symbol, Expr],
        new: dict[Symbol, Expr] | None = None,
        small: bool = False,
    ) -> None:
        self.at_base, self.steps, self.new, self.small = at_base, steps, new or {}, small

    def _base(self, formula: Expr) -> Expr:
        value = self.at_base(formula)
        if value is None or not is_finite(value):
            raise Singular
        return value

    def _new(self, formula: Expr) -> Expr:
        return with_log1p(substitute(formula, self.new))

    def __call__(self, formula: Expr) -> Expr:
        if not formula.has(*self.steps):
            return S.Zero
        if formula in self.steps:
            self._base(formula)
            return self.steps[formula]
        if isinstance(formula, Add):
            return Add(*map(self, formula.args))
        base = self._base(formula)
        if isinstance(formula, log):
            return self._log(formula.args[0])
        if isinstance(formula, Mul):
            constant, varying = formula.as_independent(*self.steps)
            if constant != 1:
                return with_log1p(constant) * self(varying)
        if base == 0 and not self._vanishes_by_cancelling(formula):
            return self._new(formula)
        if isinstance(formula, Mul):
            first, rest = formula.as_two_terms()
            return self(first) * self._new(rest) + self._base(first) * self(rest)
        if isinstance(formula, exp):
            return base * expm1(self(formula.args[0]))
        return self._power(formula, base) if isinstance(formula, Pow) else self._new(formula) - base

    def _vanishes_by_cancelling(self, formula: Expr) -> bool:
        return any(
            part.has(*self.steps) and self.at_base(part) == 0 for part in formula.atoms(Add, log)
        )

    def _power(self, formula: Pow, base: Expr) -> Expr:
        inner, exponent = formula.args
        if exponent.has(*self.steps):
            return base * expm1(self(exponent * log(inner)))
        if self._base(inner) == 0:
            return power(self(inner), exponent)
        if exponent == -1:
            return -self(inner) * base / self._new(inner)
        if exponent == 2:  # No log is needed, and the inner value may change its sign.
            return self(inner) * (self._base(inner) + self._new(inner))
        if exponent == S.Half:
            return self(inner) / (base + sqrt(self._new(inner)))
        return base * expm1(exponent * self._log(inner))

    def _log(self, argument: Expr) -> Expr:
        """The change in log(argument). It is made of ratios, so signs do not matter."""
        if not argument.has(*self.steps):
            return S.Zero
        if isinstance(argument, Mul):
            return Add(*map(self._log, argument.args))
        if isinstance(argument, exp):
            return self(argument.args[0])
        if isinstance(argument, Pow) and not argument.exp.has(*self.steps):
            return argument.exp * self._log(argument.base)
        if (base := self._base(argument)) == 0:
            raise Singular
        excess = self(argument) / with_log1p(base)
        if self.small or argument.is_polynomial(*self.steps):
            return log1p(excess)
        return anchored(excess, with_log1p(log(self._new(argument) / with_log1p(base))))


def with_log1p(formula: Expr) -> Expr:
    return formula.replace(
        lambda e: isinstance(e, log) and S.One in Add.make_args(e.args[0]),
        lambda e: log1p(e.args[0] - 1),
    )
