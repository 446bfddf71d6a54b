"""One piece of work with its peer, and how it is shown."""

import warnings
from collections.abc import Callable
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

import spa_gen as sg
from benchmarks.contest import contest, error_against


class Case(NamedTuple):
    title: str
    ours: Callable
    peer: str
    baseline: Callable
    reference: Callable
    """The leading values of the result, to judge both contenders by."""


@contextmanager
def warnings_shown():
    """Prints accuracy warnings under the figures, so that one case cannot stop the others."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sg.AccuracyWarning)
        yield
    for message in dict.fromkeys(str(each.message) for each in caught):
        print(f"  WARNED: {message}", flush=True)


def compare(case, target="none"):
    sg.set_effort(np.inf)  # A reference may take as long as it needs.
    truth = np.atleast_1d(case.reference())
    sg.set_effort(1)
    error = error_against(truth, rows=slice(truth.size))
    with warnings_shown():
        peers = {case.peer: case.baseline}
        contest(case.title, target, case.ours, peers, lambda found: error(np.atleast_1d(found)))
