"""Counting accuracy warnings, so that many chunks can be warned of once."""

import re
import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from spa_gen.errors import AccuracyWarning

_COUNTED = re.compile(r"([\d,]+) of [\d,]+ values (.*)\.", re.DOTALL)
_lock = threading.Lock()


@contextmanager
def counting_warnings() -> Iterator[Counter[str]]:
    """Counts poor values by complaint. Python's warning state is global, hence the lock."""
    tally = Counter[str]()
    with _lock, warnings.catch_warnings():
        show = warnings.showwarning

        def count(message: Warning | str, *details: Any, **named: Any) -> None:
            if counted := _COUNTED.fullmatch(str(message)):
                tally[counted[2]] += int(counted[1].replace(",", ""))
            else:
                show(message, *details, **named)

        warnings.simplefilter("always", AccuracyWarning)
        warnings.showwarning = count
        yield tally
