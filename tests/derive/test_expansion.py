"""SymPy is asked to multiply out only what stays short."""

import pytest
import sympy
from numpy.testing import assert_allclose
from sympy.abc import a, b, c, s

import spa_gen as sg
from spa_gen.derive import roots, tidy
from spa_gen.derive.expansion import expands_modestly

SCALES = "a", "b", "c", "d"
MIXTURE = ", ".join(f"Exponential(scale={scale})" for scale in SCALES)


def nested(depth):
    return "Compound(Geometric(p=p, start=1), " * depth + "Exponential(scale=a)" + ")" * depth


def terms_of(formula):
    sides = sympy.fraction(sympy.together(formula))
    return max(len(sympy.Add.make_args(sympy.expand(side))) for side in sides)


@pytest.mark.parametrize(
    "ratio",
    [
        (1 + s) ** 9,
        (a + b + s) ** 4 / (1 - s),
        1 / (1 - a * s) + 1 / (1 - b * s) ** 2 + 1 / (c - s),
    ],
)
def test_the_limit_is_on_the_expanded_terms(ratio):
    assert expands_modestly(ratio, terms_of(ratio))
    assert not expands_modestly(ratio, terms_of(ratio) - 1)


@pytest.mark.parametrize(
    "model",
    [
        f"Compound(NegativeBinomial(n=2, p=p), Mixture([{MIXTURE}], weights=[0.4, 0.3, 0.2, 0.1]))",
        nested(7),
    ],
)
def test_nothing_long_is_factored_or_cancelled(model, monkeypatch):
    def guarded(function):
        def call(formula, *arguments, **options):
            assert expands_modestly(formula, 300)
            return function(formula, *arguments, **options)

        return call

    monkeypatch.setattr(tidy.sympy, "factor", guarded(sympy.factor))
    monkeypatch.setattr(roots.sympy, "cancel", guarded(sympy.cancel))
    sg.build(model)


def test_a_ratio_that_cancels_keeps_its_closed_form():
    """A geometric number of exponentials is an exponential, whose saddlepoint is 1/mean - 1/x."""
    derivation = sg.derive(nested(2))
    values = dict.fromkeys(derivation.parameters, 0.5) | {derivation.points[0]: 5}
    assert_allclose(float(derivation.saddlepoint.subs(values)), 1 / 2 - 1 / 5)
