"""The names of a distribution's functions, by what each takes, and other names for them."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from spa_gen.errors import MethodError, suggestion

OF_PROBABILITY = ("ppf", "isf", "tvar", "interval")
OF_AMOUNT = (
    *("cdf", "sf", "pdf", "pmf"),
    *("logcdf", "logsf", "logpdf", "logpmf", "loglik"),
    *("stop_loss", "limited_mean", "reinstatement_premium"),
)
OF_ORDER = ("cumulant", "moment")
SUMMARIES = ("mean", "var", "std", "skewness", "kurtosis", "median", "support")
OF_FUNCTION = ("expect", "price")
WITH_METHOD = (*OF_AMOUNT, *OF_PROBABILITY, *OF_FUNCTION, "median")
DIFFERENTIABLE = tuple(
    name
    for name in (*OF_AMOUNT, *OF_PROBABILITY, *OF_FUNCTION, *OF_ORDER, *SUMMARIES)
    if name != "support"
)
KEYWORDS = {
    "expect": ("lb", "ub", "conditional"),
    "price": ("parameter",),
    "reinstatement_premium": ("rates", "deductible"),
}
"""Arguments of their own, which the commands take as options."""
KERNELS = ("cgf", "gradient", "hessian", "saddlepoint")
_ON_MODULES = ("distribution", "fit", *KERNELS)
_ON_DISTRIBUTIONS = (
    *(*WITH_METHOD, *OF_ORDER, *SUMMARIES),
    *("stats", "rvs", "plot", "sensitivities", "sum", "largest", "marginal", "given", "cov"),
)
_SYNONYMS = {
    "ppf": ("VaR", "quantile", "value_at_risk"),
    "tvar": ("TVaR", "ES", "CVaR", "expected_shortfall"),
}
_BY_SYNONYM = {each.lower(): name for name, synonyms in _SYNONYMS.items() for each in synonyms}
_VAR_OR_VALUE_AT_RISK = "var is the variance. For the value at risk (VaR), use ppf."
_ADVICE = {
    "var": _VAR_OR_VALUE_AT_RISK,
    "percentile": "Use ppf, with a level such as 0.995.",
    "cte": "Use tvar, the mean of the worst 1 - p of outcomes.",
    "aep": "Use sf for the chance of exceeding an amount, or isf for the amount.",
    "oep": "Use sf or isf of the largest claim: largest() in Python, or --largest in a command.",
    "sample": "Use rvs.",
    "contributions": "That is a call of a total: take sum() first.",
    "fit": "That is a function of the module, beside distribution().",
}


def function_called(name: str, valid: Sequence[str], has_argument: bool) -> str:
    """The function that a command's user means. Only the spelling `VaR` is the value at risk."""
    if name.lower() == "var" and name != "VaR" and (has_argument or name != "var"):
        raise MethodError(f"{_VAR_OR_VALUE_AT_RISK} var takes no value.")
    if name in valid:
        return name
    if name.lower() in _BY_SYNONYM:
        return _BY_SYNONYM[name.lower()]
    advice = _ADVICE.get(name.lower()) or suggestion(name, valid)
    raise MethodError(f"Unknown function '{name}'. {advice}")


def level_of(period: float) -> float:
    """The level that is passed once in this return period."""
    return (period - 1) / period


def require_probability(function: str, value: float) -> None:
    if not 0 <= value <= 1:
        advice = f" For a percentage, write {value:.15g}%." if 1 < value <= 100 else ""
        raise MethodError(
            f"{function} takes a probability such as 0.995, not {value:.15g}.{advice}"
        )


def missing_call(distribution: object, name: str) -> AttributeError:
    """For a name that a distribution lacks."""
    own = [each for each in dir(type(distribution)) if not each.startswith("_")]
    if (call := _call_meant(name)) and call not in own:
        of_pair = f"It is a pair: use marginal(0).{call}, or given(x=...).{call}."
        advice = of_pair if "marginal" in own else "Only a pair has that."
    else:
        advice = _ADVICE.get(name.lower(), f"Use {call}." if call else _nearest(name, own))
    return _attribute_error("This distribution", name, advice)


def not_built(kind: str, name: str) -> AttributeError:
    """For a name that a model or a spec lacks."""
    step = f"distribution(...).{call}" if (call := _call_meant(name)) else name
    is_later = call or name in _ON_MODULES
    advice = f"Build it first: spa_gen.build({kind}).{step}(...)." if is_later else ""
    return _attribute_error(f"A {kind}", name, advice)


def not_bound(module: str, name: str) -> AttributeError:
    """For a name that a generated module lacks."""
    call = _call_meant(name)
    advice = f"Give its parameters values first: distribution(...).{call}(...)." if call else ""
    return _attribute_error(f"The module '{module}'", name, advice or _nearest(name, _ON_MODULES))


def _call_meant(name: str) -> str | None:
    return name if name in _ON_DISTRIBUTIONS else _BY_SYNONYM.get(name.lower())


def _nearest(name: str, valid: Sequence[str]) -> str:
    others = [each for each in get_close_matches(name, valid, 1) if each != name]
    return f"Did you mean '{others[0]}'?" if others else ""


def _attribute_error(subject: str, name: str, advice: str) -> AttributeError:
    # With a name set, Python adds no guess of its own, such as var for VaR.
    return AttributeError(f"{subject} has no '{name}'. {advice}".strip(), name="")


def options_for(function: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Without the arguments that belong to other functions."""
    others = {key for name, keys in KEYWORDS.items() if name != function for key in keys}
    return {key: value for key, value in options.items() if key not in others}
