"""One line on a terminal that says what a long command is doing.

Any code may name its work with `task`. That does nothing unless a command has asked to show it.
A thread redraws the line, so that its clock runs on through a single long computation.
"""

import shutil
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import TextIO, TypeVar

QUIET_SECONDS = 2.0
"""A command that is done by then shows nothing."""
_REDRAW_SECONDS = 0.25
_Item = TypeVar("_Item")


@dataclass(eq=False)
class Task:
    """Work that counts how many of its `unit` are `done`, if it has a unit."""

    title: str
    unit: str = ""
    total: int | None = None
    done: int = 0

    def __str__(self) -> str:
        count = f"{self.done:,}" + (f" of {self.total:,}" if self.total else "")
        return " ".join(filter(None, [self.title, self.unit and f"{count} {self.unit}"]))


class _Line:
    def __init__(self, stream: TextIO) -> None:
        self.stream, self.tasks, self.owner = stream, list[Task](), threading.get_ident()
        self.lock, self.is_over = threading.RLock(), threading.Event()
        self._start, self._width = time.monotonic(), 0

    def keep_drawn(self) -> None:
        pause = QUIET_SECONDS
        while not self.is_over.wait(pause):
            pause = _REDRAW_SECONDS
            with self.lock:
                if self.tasks:
                    self.draw(self._text())

    def _text(self) -> str:
        elapsed = time.monotonic() - self._start
        width, text = shutil.get_terminal_size().columns - 1, ": ".join(map(str, self.tasks))
        counted = [each for each in self.tasks if each.total]
        return import_module("tqdm").tqdm.format_meter(
            min(counted[0].done, counted[0].total or 0) if counted else 0,
            counted[0].total if counted else None,
            elapsed,
            ncols=width,
            ascii=" #",
            prefix="".join(each if each.isprintable() else " " for each in text),
            bar_format="[{elapsed}] |{bar:12}| {desc}" if counted else "[{elapsed}] {desc}",
        )

    def draw(self, text: str) -> None:
        if text or self._width:
            self.stream.write(f"\r{text:{self._width}}\r")
            self.stream.flush()
        self._width = len(text)


_line: _Line | None = None


@contextmanager
def showing_progress(stream: TextIO) -> Iterator[None]:
    """Shows this thread's tasks, if the stream is a terminal."""
    global _line
    if not stream.isatty():
        yield
        return
    _line = line = _Line(stream)
    drawer = threading.Thread(target=line.keep_drawn, daemon=True)
    drawer.start()
    try:
        yield
    finally:
        _line = None
        line.is_over.set()
        drawer.join()
        line.draw("")


@contextmanager
def line_cleared() -> Iterator[None]:
    """For printing while a task may be under way."""
    if (line := _line) is None:
        yield
        return
    with line.lock:
        line.draw("")
        yield


@contextmanager
def task(title: str, unit: str = "", total: int | None = None) -> Iterator[Task]:
    """Names the work in a block. Tasks within it follow it on the line."""
    own, line = Task(title, unit, total), _line
    if line is None or line.owner != threading.get_ident():
        yield own
        return
    with line.lock:
        line.tasks.append(own)
    try:
        yield own
    finally:
        with line.lock:
            line.tasks.remove(own)
            if not line.tasks:
                line.draw("")


def counted(items: Sequence[_Item], unit: str) -> Iterator[_Item]:
    """The items, as a task that counts them if there are several."""
    if len(items) < 2:
        yield from items
        return
    with task("", unit, len(items)) as own:
        for own.done, item in enumerate(items):
            yield item
