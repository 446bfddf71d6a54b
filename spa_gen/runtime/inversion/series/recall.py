"""Series that one row keeps, so that later points near them cost no pass over a book.

A value then depends, within its error, on what was asked before.
"""

from dataclasses import replace
from typing import Any

from spa_gen.runtime.inversion.series.maker import Made, cut_off_by
from spa_gen.runtime.inversion.series.plan import Sketch
from spa_gen.runtime.numerics.caching import kept
from spa_gen.runtime.parts.base import Part

_MOST_KEPT, _LONGEST = 3, 1 << 14
"""Memory limits: on the series, and on the terms of each."""


def series_kept(part: Part) -> list[Any]:
    return kept(part, "series", list)


def keep(part: Part, made: Made, sketch: Sketch, pole: int) -> None:
    """A tail's series also serves masses and partial means, and the reverse."""
    if pole and not part.rows and made.spectrum.count <= _LONGEST:
        nothing: Any = None
        light = made._replace(points=nothing, resolution=replace(made.resolution, recalls={}))
        known = series_kept(part)
        # A partial mean also needs what the caps cut off, and the sketch is kept to find that.
        known[:] = [[light, sketch._replace(part=nothing) if pole == 1 else None], *known][
            :_MOST_KEPT
        ]


def recalled(part: Part, pole: int) -> list[Made]:
    """The latest first."""
    for entry in list(series_kept(part)) if pole == 2 else ():
        made, sketch = entry
        if sketch is not None:
            cut_off = cut_off_by(part, sketch, made.spectrum.plan, made.resolution)
            entry[:] = made._replace(spectrum=replace(made.spectrum, cut_off=cut_off)), None
    return [made for made, _ in list(series_kept(part))]
