"""Functions that formulas may take of parameters and factors, but not of their own variable."""

from typing import Any

import mpmath
from sympy import Expr, Function, Heaviside, S, digamma, exp, factorial, oo, pi, sqrt


class _OfRealNumber(Function):
    def _eval_is_extended_real(self) -> bool:
        return True

    def _eval_evalf(self, precision: int) -> Expr | None:
        if not (argument := self.args[0]).is_number:
            return None
        # Near 0, 2p - 1 needs as many more bits as a float has exponents.
        with mpmath.workprec(precision + 1100):
            return Expr._from_mpmath(self.at(argument._to_mpmath(precision + 1100)), precision)

    @staticmethod
    def at(x: Any) -> Any:
        raise NotImplementedError


class normal_cdf(_OfRealNumber):
    """The standard normal distribution function, for use in formulas.

    >>> import spa_gen as sg
    >>> print(sg.build(sg.Bernoulli(sg.normal_cdf(-2))).distribution().mean().round(5))
    0.02275
    """

    at = staticmethod(mpmath.ncdf)

    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        return {S.Zero: S.Half, oo: S.One, -oo: S.Zero}.get(x)

    def fdiff(self, argindex: int = 1) -> Expr:
        return exp(-(self.args[0] ** 2) / 2) / sqrt(2 * pi)


class normal_ppf(_OfRealNumber):
    """The standard normal quantile function, for use in formulas.

    >>> import spa_gen as sg
    >>> print(sg.build(sg.Constant(sg.normal_ppf(0.975))).distribution().mean().round(2))
    1.96
    """

    @staticmethod
    def at(x: Any) -> Any:
        return mpmath.sqrt(2) * mpmath.erfinv(2 * x - 1)

    @classmethod
    def eval(cls, p: Expr) -> Expr | None:
        if p.is_number and not 0 < p < 1:
            return S.NaN
        return S.Zero if p == S.Half else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return exp(self**2 / 2) * sqrt(2 * pi)


class gamma_function(_OfRealNumber):
    """Euler's, under a name that leaves `gamma` free for a parameter."""

    at = staticmethod(mpmath.gamma)

    @classmethod
    def eval(cls, x: Expr) -> Expr | None:
        if x.is_Integer and x <= 20:
            return factorial(x - 1) if x > 0 else S.NaN
        return S.NaN if x.is_number and not abs(x) < 1e3 else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return self * digamma(self.args[0])


class _Extreme(Function):
    """Of two values. SymPy's own `Min` and `Max` would try to order formulas, which can hang."""

    side: int
    spelling: str

    @classmethod
    def eval(cls, first: Expr, second: Expr) -> Expr | None:
        if first == second or first.is_number and second.is_number:
            return first if first == second or cls.side * (first - second) > 0 else second
        return {-cls.side * oo: second}.get(first, {-cls.side * oo: first}.get(second))

    def _eval_is_extended_real(self) -> bool:
        return True

    def fdiff(self, argindex: int = 1) -> Expr:
        return Heaviside(self.side * (self.args[argindex - 1] - self.args[2 - argindex]))

    def _sympystr(self, printer: Any) -> str:
        return f"{self.spelling}({', '.join(map(printer._print, self.args))})"


class minimum(_Extreme):
    side, spelling = -1, "min"


class maximum(_Extreme):
    side, spelling = 1, "max"


NUMBER_FUNCTIONS = (normal_cdf, normal_ppf, gamma_function, minimum, maximum)
