"""The names of a distribution's functions, by what each takes. The commands offer these."""

OF_PROBABILITY = ("ppf", "isf", "tvar", "interval")
OF_AMOUNT = (
    *("cdf", "sf", "pdf", "pmf"),
    *("logcdf", "logsf", "logpdf", "logpmf", "loglik"),
    *("stop_loss", "limited_mean"),
)
OF_ORDER = ("cumulant", "moment")
SUMMARIES = ("mean", "var", "std", "skewness", "kurtosis", "median", "support")
WITH_METHOD = (*OF_AMOUNT, *OF_PROBABILITY, "median")
