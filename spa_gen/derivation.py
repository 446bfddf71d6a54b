"""What `derive` returns: a model's formulas, as SymPy, text and LaTeX."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from sympy import And, Piecewise, Symbol

from spa_gen.declare.spec import Spec, with_fixed
from spa_gen.derive.formulas import Formulas
from spa_gen.emit.latex import derivation_latex, document_latex, equation_latex
from spa_gen.emit.plain_text import derivation_text, equation_text
from spa_gen.emit.single import rows_of


class Derivation:
    """A model's formulas as SymPy expressions. For a pair, vectors and matrices of them.

    Print it for the whole derivation as text. Jupyter shows it as mathematics.

    >>> import spa_gen as sg
    >>> sg.derive("Poisson(lambda)").gradient
    lambda*exp(s)
    """

    def __init__(self, spec: Spec) -> None:
        self._formulas = Formulas(spec)

    @cached_property
    def _displayed(self) -> Formulas:
        displayed = Formulas(self._formulas.spec, for_display=True)
        notation = displayed.notation
        return (
            displayed
            if notation.model is not notation.declared or notation.symbols
            else self._formulas
        )

    def _entry_or_all(self, values: Any) -> Any:
        shown = self._formulas.shown(values)
        return shown if self._formulas.model.is_pair else shown[0]

    def _symbols(self, private: tuple[Symbol, ...]) -> tuple[Symbol, ...]:
        return tuple(self._formulas.symbols[symbol] for symbol in private)

    @property
    def variables(self) -> tuple[Symbol, ...]:
        """The CGF's arguments: (s,), or (t, s) for a pair, unless a parameter has such a name."""
        return self._symbols(self._formulas.variables)

    @property
    def points(self) -> tuple[Symbol, ...]:
        """The saddlepoint's arguments: (x,), or (x, y) for a pair, with the same proviso."""
        return self._symbols(self._formulas.points)

    @property
    def parameters(self) -> tuple[Symbol, ...]:
        """The model's parameters."""
        return self._symbols(self._formulas.model.parameters)

    @property
    def cgf(self) -> Any:
        """The cumulant generating function K."""
        return self._formulas.shown(self._formulas.cgf)

    @property
    def gradient(self) -> Any:
        """The first derivative, K'."""
        return self._entry_or_all(self._formulas.gradient)

    @property
    def hessian(self) -> Any:
        """The second derivative, K''."""
        return self._entry_or_all(self._formulas.hessian)

    @property
    def saddlepoint(self) -> Any:
        """The solution of K'(s) = x, or None without a closed form.

        One that needs the sign of a parameter is a `Piecewise` with that condition.
        """
        if (found := self._formulas.saddlepoint) is None:
            return None
        holds = And(*(each > 0 for each in found.positive))
        return self._entry_or_all([Piecewise((root, holds)) for root in found.roots])

    def _approximate(self, name: str) -> Any:
        found = self._formulas.approximation
        return found and self._formulas.shown(getattr(found, name))

    @property
    def w(self) -> Any:
        """Lugannani and Rice's w. Like `u`, `density` and `tail`, it is a formula of x.

        With no closed-form saddlepoint they are formulas of s. They are None for a pair, a heavy
        tail, or atoms alone whose spacing cannot be read off the model.
        """
        return self._approximate("w")

    @property
    def u(self) -> Any:
        """Lugannani and Rice's u. On a lattice, it and w have the second continuity correction."""
        return self._approximate("u")

    @property
    def density(self) -> Any:
        """The saddlepoint approximation to the density, or on a lattice to the mass."""
        return self._approximate("density")

    @property
    def tail(self) -> Any:
        """The saddlepoint approximation to P(S > x). At the mean it is 0/0."""
        return self._approximate("tail")

    @property
    def adjustment_coefficient(self) -> Any:
        """Of a `Ruin`: the rate at which its chance falls, or None without a closed form."""
        rate = self._formulas.adjustment_coefficient
        return None if rate is None else self._formulas.shown(rate)

    def subs(self, values: dict[Any, Any] | None = None, /, **named: Any) -> Derivation:
        """The derivation with these parameters fixed, which may have more closed forms.

        >>> sg.derive("Compound(Poisson(a), Binomial(n=n, p=p))").subs(n=1).saddlepoint
        log(x/(a*p))
        """
        given = {str(name): value for name, value in (values or {}).items()} | named
        return Derivation(with_fixed(self._formulas.spec, given))

    def latex(self, formula: str | None = None) -> str:
        r"""A whole document for pdflatex, or the bare maths of one `formula`, such as "cgf".

        >>> print(sg.derive("Poisson(lambda)").latex("cgf"))
        K(s) = \lambda (e^{s} - 1)
        """
        if formula is None:
            return document_latex(self._displayed)
        return equation_latex(self._displayed, rows_of(self._displayed, formula))

    def _text(self, formula: str | None = None) -> str:
        if formula is None:
            return derivation_text(self._displayed)
        return equation_text(rows_of(self._displayed, formula))

    def _repr_latex_(self) -> str:
        return derivation_latex(self._displayed, "notebook.tex.j2")

    def __repr__(self) -> str:
        return self._text()
