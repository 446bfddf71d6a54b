"""The algebra of cumulants and moments. Each list runs from order 1."""

from math import comb, factorial

from sympy import Add, Expr, S


def chained(outer: list[Expr], inner: list[Expr]) -> list[Expr]:
    """The derivatives of f(g) from those of f and g: Faa di Bruno's formula."""
    bell = [[S.One] + [S.Zero] * len(inner)]

    def polynomial(n: int, k: int) -> Expr:
        return Add(*(comb(n - 1, i) * inner[i] * bell[n - 1 - i][k - 1] for i in range(n)))

    orders = range(1, len(inner) + 1)
    for n in orders:
        bell.append([S.Zero, *(polynomial(n, k) for k in orders)])
    return [Add(*(f * b for f, b in zip(outer, row[1:], strict=True))) for row in bell[1:]]


def from_moments(moments: list[Expr]) -> list[Expr]:
    return chained([S((-1) ** n * factorial(n)) for n in range(len(moments))], moments)


def to_moments(cumulants: list[Expr]) -> list[Expr]:
    return chained([S.One] * len(cumulants), cumulants)


def of_mixture(weights: list[Expr], parts: list[list[Expr]]) -> list[Expr]:
    """From the cumulants of the parts."""
    columns = zip(*map(to_moments, parts), strict=True)
    return from_moments(
        [Add(*(w * m for w, m in zip(weights, column, strict=True))) for column in columns]
    )
