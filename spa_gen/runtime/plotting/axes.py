"""Axes whose amounts are written out, as 2,500,000, with no power of ten in a corner."""

from __future__ import annotations

from decimal import Decimal
from typing import TYPE_CHECKING

from spa_gen.extras import optional_library

if TYPE_CHECKING:
    from matplotlib.axis import Axis

_SMALLEST, _LARGEST = 1e-6, 1e15
"""Past these, an amount has too many zeros to be read."""
_POINTS_A_CHARACTER = 6.5


def amount_text(value: float) -> str:
    """Without the roundings that a tick's place may carry."""
    text = f"{value + 0.0:.13g}"
    is_readable = not value or _SMALLEST <= abs(value) < _LARGEST
    return f"{Decimal(text):,f}" if is_readable else text


def write_out(axis: Axis) -> None:
    """Call it once the axis has its data. It gets as many ticks as there is room for."""
    ticker = optional_library("matplotlib.ticker", "Plotting", "plot")
    longest = max(len(amount_text(float(f"{end:.2g}"))) for end in axis.get_view_interval())
    points = axis.axes.bbox.width * 72 / axis.axes.figure.dpi
    room = points / (_POINTS_A_CHARACTER * (longest + 3)) if axis is axis.axes.xaxis else 6
    count = int(min(max(room, 2), 7))
    if axis.get_scale() == "log":
        axis.set_major_locator(ticker.LogLocator(numticks=count + 1))
        axis.set_minor_formatter(ticker.NullFormatter())
    else:
        axis.set_major_locator(ticker.MaxNLocator(count, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(lambda value, _: amount_text(value))
