"""The names of a distribution's functions, by what each takes. The commands offer these."""

from collections.abc import Mapping
from typing import Any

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
KEYWORDS = {
    "expect": ("lb", "ub", "conditional"),
    "price": ("parameter",),
    "reinstatement_premium": ("rates", "deductible"),
}
"""Arguments of their own, which the commands take as options."""


def options_for(function: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Without the arguments that belong to other functions."""
    others = {key for name, keys in KEYWORDS.items() if name != function for key in keys}
    return {key: value for key, value in options.items() if key not in others}
