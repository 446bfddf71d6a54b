"""SymPy functions that print as the runtime's digit-preserving ones."""

from sympy import Add, Expr, Float, Function, Min, S, exp, log


class log1p(Function):
    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        return S.Zero if x == 0 else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 / (1 + self.args[0])


class expm1(Function):
    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        if x == 0:
            return S.Zero
        if isinstance(x, log1p | anchored):
            return x.args[0]
        if isinstance(-x, log1p):
            return -(-x).args[0] / (1 + (-x).args[0])
        return x.args[1] * cls(x.args[0]) if isinstance(x, log_bernoulli) else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return exp(self.args[0])


class anchored(Function):
    """log(1 + excess), which equals `far`: the first form serves near 0."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return S(argindex - 1)


class logistic(Function):
    def fdiff(self, argindex: int = 1) -> Expr:
        return self * logistic(-self.args[0])


class log_bernoulli(Function):
    """log(1 - p + p exp(s))."""

    def fdiff(self, argindex: int = 1) -> Expr:
        s, p = self.args
        return logistic(s + log(p) - log1p(-p)) if argindex == 1 else expm1(s) * exp(-self)


class softplus(Function):
    """log(1 + exp(x))."""


class log_beta(Function):
    """The log of the beta function."""


class least(Function):
    """The minimum, without SymPy's slow comparisons of symbols."""

    @classmethod
    def eval(cls, *values: Expr) -> Expr | None:
        if len(values) == 1:
            return values[0]
        return Min(*values) if all(value.is_comparable for value in values) else None


class log_add(Function):
    """log(exp(a) + exp(b))."""


class _Guard(Function):
    """Its argument, but for the `stand_in` of one that is smaller than `least`."""

    least: Expr
    stand_in: Expr

    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        return (cls.stand_in if abs(x) < cls.least else x) if x.is_number else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return S.One


class zero_if_rounding(_Guard):
    least, stand_in = Float(1e-15), S.Zero


class never_zero(_Guard):
    least = stand_in = Float(1e-150)


def rounding_removed(weight: Expr) -> Expr:
    """A weight such as 1 - a - b, which is to be exactly 0 at a = 0.9 and b = 0.1."""
    return weight if len(Add.make_args(weight)) < 3 else zero_if_rounding(weight)
