"""Recognising dates and durations. NumPy would turn them into a count of ticks, in any unit."""

from datetime import date, timedelta

import numpy as np

TIME_TYPES = (np.timedelta64, np.datetime64, timedelta, date)
TIMES = (
    "dates or durations, whose unit would be lost. "
    "Divide a duration by the unit that you mean, as in span / np.timedelta64(1, 'D')."
)
"""The end of an error's sentence, after "not"."""


class TimesGiven(ValueError):
    """Dates or durations stand where numbers belong."""


def holds_times(array: np.ndarray) -> bool:
    if array.dtype.kind != "O":
        return array.dtype.kind in "mM"
    return any(issubclass(kind, TIME_TYPES) for kind in set(map(type, array.flat)))
