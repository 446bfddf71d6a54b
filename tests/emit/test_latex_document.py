"""The LaTeX document and the Jupyter display: they compile, fit the page, and keep text as text."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
import sympy

import spa_gen as sg
from spa_gen.declare.spec import Spec
from spa_gen.emit.latex_formula import FormulaPrinter
from spa_gen.emit.latex_text import escaped, parameter_names

SPECS = sorted((Path(__file__).parents[2] / "specs").glob("*.toml"))
SIMPLE = "Compound(Poisson(lambda), Exponential(scale=beta))"
MARKUP = r"\input{absent} \end{document} 100% $x^2$ & #1 ~ ^^5c <b> Pólya Привет, мир 损失 😀 "
MARKUP += "Łęg Việt ð ± ² ‰ ¥ © "
NESTED = "Compound(Poisson(a), " * 6 + "Exponential(scale=b)" + ")" * 6
PARTS = ", ".join(f"Exponential(scale=b{index})" for index in range(20))
AWKWARD = [
    Spec(sg.parse(SIMPLE), description=MARKUP + "W" * 200, name="a_b & c"),
    NESTED,
    f"Poisson({' + '.join(f'effect{index}*level{index}' for index in range(12))})",
    f"Mixture([{PARTS}], weights={[0.05] * 20})",
    f"Compound(Poisson({'very_long_' * 5}x), Gamma(shape=s*x*K, scale=größe*损失*claim_size/w))",
    f"Compound(Poisson(lambda), Empirical({list(range(1, 40))}))",
    "Compound(Poisson(lambda), FromDensity(2*x/b^2, variable=x, support=[0, b]))",
    f"Layer({SIMPLE}, deductible=d, limit=1e20)",
    "FromCGF(a*t + b*s + (t^2 + 2*rho*t*s + s^2)/2, variable=[t, s])",
]


def body(document):
    return document.partition("\\begin{document}\n")[2].removesuffix("\\end{document}\n")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("models", [AWKWARD, *(SPECS[start::5] for start in range(5))])
def test_pdflatex_sets_every_line_within_the_page(models, tmp_path):
    documents = [sg.derive(model).latex() for model in models]
    preamble = documents[0].partition("\\begin{document}")[0]
    pages = "\\newpage\n".join(map(body, documents))
    (tmp_path / "all.tex").write_text(rf"{preamble}\begin{{document}}{pages}\end{{document}}")
    run = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "all.tex"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=120,
    )
    assert run.returncode == 0, run.stdout[-1500:]
    assert not re.findall(r"Overfull.*", run.stdout)
    assert pages.isascii()
    assert not re.search(r"Subs|Derivative|Piecewise|Dummy|log1p|expm1|xi_|\\fit", pages)


def test_the_first_example_reads_as_in_a_textbook():
    document = sg.derive(SIMPLE).latex()
    for line in (
        r"K_{N}(s) &= \lambda (e^{s} - 1)",
        r"K_{X}(s) &= -\log(1 - \beta s)",
        r"K''(s) &= \frac{2 \lambda \beta^{2}}{(1 - \beta s)^{3}}",
        r"s &< \frac{1}{\beta}",
        r"\hat{s} &= \frac{1 - \sqrt{\lambda \beta/x}}{\beta}",
        r"\kappa_{4} &= 24 \lambda \beta^{4}",
    ):
        assert line in document


def test_a_heavy_tail_shows_its_defining_integral():
    document = sg.derive("Compound(Poisson(lambda), Lognormal(mu=mu, sigma=sigma))").latex()
    assert r"M_{X}(s) &= \int_{0}^{\infty} e^{s y} \, f_{X}(y) \, \mathrm{d}y" in document
    assert r"\sqrt{2\pi}" in document
    assert r"s &\le 0" in document


def test_the_parameters_have_their_values():
    document = sg.derive(Spec(sg.parse(SIMPLE), {"lambda_": 2.37})).latex()
    assert r"\lambda &= 2.37" in document and "have no default" in document
    assert "Parameters" not in sg.derive(SIMPLE).latex()


@pytest.mark.parametrize(
    ("model", "present", "absent"),
    [
        (SIMPLE, r"f(x) &\approx", "continuity"),
        ("Compound(Poisson(a), Poisson(b))", r"2 \sinh", "f(x)"),
        ("MixedPoisson(Gamma(shape=a, scale=b))", r"P(S = x)", "f(x)"),
        ("WithFactors(G*Poisson(a), G=Gamma(shape=2, scale=1))", "f(x)", "continuity"),
        ("Compound(Poisson(a), Lomax(shape=b, scale=1))", "tail is heavy", "Saddlepoint"),
        ("Constant(a)", "Cumulants", "Saddlepoint"),
        ("Joint(Normal(mean=0, sd=a), Normal(mean=0, sd=b))", "f(x, y)", "lattice"),
    ],
)
def test_what_does_not_apply_is_left_out(model, present, absent):
    document = sg.derive(model).latex()
    assert present in document and absent not in document


def test_a_pair_shows_its_vector_matrix_and_both_equations():
    document = sg.derive("Compound(Poisson(a), Joint(Constant(1), Exponential(scale=b)))").latex()
    assert document.count(r"\begin{pmatrix}") == 2
    assert r"K_{t}(\hat{t}, \hat{s}) &= x" in document
    assert r"K_{s}(\hat{t}, \hat{s}) &= y" in document


def test_jupyter_gets_one_display_that_mathjax_can_set():
    display = sg.derive("Compound(Poisson(größe_1), Lomax(shape=a, scale=b))")._repr_latex_()
    assert display.startswith(r"$$\begin{aligned}") and display.count("$") == 4
    assert display.count("{") == display.count("}")
    assert not re.search(r"allowbreak|penalty|\\fit|ensuremath|textit", display)
    assert r"\text{größe}\_\text{1}" in display and r"\int" in display


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("5% & $1", r"5\% \& \$1"),
        ("^^5c", r"\textasciicircum{}\textasciicircum{}5c"),
        ("Pólya λ", r"P\'{o}lya \ensuremath{\lambda}"),
        ("±2 m² ő ā", r"\ensuremath{\pm}2 m\textsuperscript{2} \H{o} \={a}"),
        ("a 损失 b", "a {[}U+635F U+5931] b"),
        ("Привет, мир!", "{[}Cyrillic text]!"),
    ],
)
def test_text_stays_text(text, latex):
    assert escaped(text) == latex


def test_no_two_names_look_alike():
    names = ["alpha1", "alpha_1", "theta2", "K", "mean_claim", "损失", "c1"]
    latex, aliases = parameter_names(names, {})
    assert len(set(latex.values())) == len(names)
    assert (latex["theta2"], latex["K"]) == (r"\theta_{2}", r"\mathsf{K}")
    assert aliases == [("c_{2}", "损失")]


a, b, s = sympy.symbols("a b s")


@pytest.mark.parametrize(
    ("formula", "latex"),
    [
        (1 - a + a * sympy.exp(s), "1 - a + a e^{s}"),
        (a ** ((a + 1) / (2 * b)), "a^{(a + 1)/(2 b)}"),
        (b ** (1 / (a + 1)), "b^{1/(a + 1)}"),
        (sympy.Mul(-1, a + b, evaluate=False), "-(a + b)"),
        (sympy.Rational(-3, 4) ** a, r"\left(-\frac{3}{4}\right)^{a}"),
        (3 * 2**a, r"3 \cdot 2^{a}"),
        (sympy.Float("2.5e-20") ** a, r"(2.5 \cdot 10^{-20})^{a}"),
        (sympy.log(a) ** 2, r"(\log(a))^{2}"),
        ((a**b) ** s, "(a^{b})^{s}"),
    ],
)
def test_brackets_keep_the_meaning(formula, latex):
    printed = FormulaPrinter({"a": "a", "b": "b"})(formula)
    assert re.sub(r"\\left|\\right", "", printed) == re.sub(r"\\left|\\right", "", latex)
