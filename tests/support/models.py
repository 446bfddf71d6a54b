"""Distributions from text, with each module built once."""

from functools import cache

import spa_gen as sg


@cache
def module(text):
    return sg.build(text)


def dist(text, **parameters):
    return module(text).distribution(**parameters)
