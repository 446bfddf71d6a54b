"""Names for a kernel's temporaries: those of the derivation, or else from their form."""

from collections import Counter
from collections.abc import Callable, Iterable

from sympy import Add, Expr, Piecewise, Pow, S, Symbol, exp

from spa_gen.declare.stable_functions import logistic, never_zero, zero_if_rounding
from spa_gen.derive.worksheet import Step, is_product, powers_of
from spa_gen.names import next_name, unused_name

_LONGEST_DESCRIPTION = 24
_NOUNS = {
    "Abs": "size",
    "anchored": "logarithm",
    "cos": "cosine",
    "exp": "exponential",
    "expm1": "rise",
    "log": "logarithm",
    "log1p": "logarithm",
    "log_bernoulli": "logarithm",
    "sin": "sine",
    "wrightomega": "omega",
}


def step_names(
    steps: dict[Symbol, Step], spelt: Callable[[Expr], str], reserved: Iterable[str]
) -> dict[Symbol, str]:
    """Each step must come after those that it uses. `spelt` prints a kernel's argument."""
    names: dict[Symbol, str] = {}
    taken, reserved = set[str](), set(reserved)
    calls = (call for step in steps.values() for call in step.value.atoms(logistic))
    log_odds = {sign * call.args[0] for call in calls for sign in (1, -1)}
    nouns = {
        symbol: "log_odds" if symbol in log_odds else _noun(step.value)
        for symbol, step in steps.items()
        if not step.name
    }
    counts = Counter(nouns.values())

    def word(value: Expr) -> str:
        return (names.get(value) or spelt(value)).rstrip("_") if value.is_Symbol else ""

    for symbol, step in steps.items():
        name = step.name or _description(step.value, word, steps)
        if not step.name and not 0 < len(name) <= _LONGEST_DESCRIPTION:
            name = nouns[symbol]
            if step.role and counts[name] > 1:
                name = f"{step.role}_{name}"
        taken.add(name := next_name(name, taken))
        reserved.add(name := unused_name(name, reserved))
        names[symbol] = name
    return names


def _description(value: Expr, word: Callable[[Expr], str], steps: dict[Symbol, Step]) -> str:
    """Such as `log_y` or `theta_over_gap`, if the value is as simple as that."""
    if is_product(value):
        powers = powers_of(value)
        above, below = ([b for b, n in powers.items() if n * sign > 0] for sign in (1, -1))
        plain = [word(base) for base in above if not _is_tilt(base, steps)]
        if len(above) == 2 and len(plain) == 1 and plain[0]:
            return f"tilted_{plain[0]}"
        if len(above) == len(below) == 1 and value == above[0] / below[0]:
            words = word(above[0]), word(below[0])
            return "_over_".join(words) if all(words) else ""
        return ""
    if isinstance(value, Pow) and value.exp == S.Half and word(value.base):
        return f"root_{word(value.base)}"
    if len(value.args) != 1 or isinstance(value, logistic) or not (of := word(value.args[0])):
        return ""
    if isinstance(value, never_zero | zero_if_rounding):
        return f"safe_{of}"
    if isinstance(value, exp) and of.endswith("_cgf"):
        return of.removesuffix("cgf") + "mgf"
    return f"{type(value).__name__.lower()}_{of}"


def _is_tilt(factor: Expr, steps: dict[Symbol, Step]) -> bool:
    return isinstance(steps[factor].value if factor in steps else factor, exp)


def _noun(value: Expr) -> str:
    if isinstance(value, Add):
        return _noun_of_sum(value)
    if is_product(value):
        return "ratio" if min(powers_of(value).values(), default=0) < 0 else "product"
    if isinstance(value, Pow):
        return "root" if value.exp == S.Half else "power"
    if isinstance(value, logistic):
        return "tilted_q" if _is_negated(value.args[0]) else "tilted_p"
    if isinstance(value, exp) and _is_negated(value.exp):
        return "decay"
    if isinstance(value, Piecewise):
        return "choice"
    if value.is_Relational:
        return "is_small" if value.rel_op in ("<", "<=") and value.rhs.is_number else "condition"
    return _NOUNS.get(type(value).__name__, type(value).__name__.lower())


def _noun_of_sum(total: Add) -> str:
    constant, rest = total.as_coeff_Add()
    if constant > 0 and _is_negated(rest):
        return "gap"
    return "difference" if any(map(_is_negated, total.args)) else "total"


def _is_negated(value: Expr) -> bool:
    return all(term.as_coeff_Mul()[0].is_negative for term in Add.make_args(value))
