"""Recording a kernel: it runs once on `Traced` values, and each operation goes on a tape.

NumPy hands its own functions over to these values, so the kernel's source is plain NumPy. Any
ordinary array that meets a traced value, such as a model's parameter, becomes an input. The tape
thus holds the arithmetic and none of the data, and equal tapes share their machine code.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from spa_gen.runtime.numerics.arrays import Array, tuple_like
from spa_gen.runtime.numerics.kernels import Symbolic, Untraceable, Wrapper, every, some
from spa_gen.runtime.numerics.series import Series

Step = tuple[Any, ...]
"""An operation's name and its operands, which are the positions of earlier steps."""

TRUTH, REAL, COMPLEX = 0, 1, 2
_LONGEST_TAPE = 12_000
"""Compiling takes about a second for every 3,000 steps, so a larger model is left to NumPy."""
_BUILT_IN = (0.0, 1.0, -1.0, np.inf, -np.inf)
"""Parameter values that go into the code, as they simplify it. Others would only multiply it."""

_TESTS = "less less_equal greater greater_equal equal not_equal isnan isinf isfinite signbit"
_LOGIC = "bitwise_and bitwise_or invert"
_TO_REAL = """real imag absolute angle minimum maximum fmin fmax copysign sign floor ceil rint hypot
    spacing arctan2 arcsinh sinh erfcx wrightomega"""
_ANALYTIC = """add subtract multiply divide negative power sqrt exp expm1 log log1p sin cos where
    with_excess"""
KINDS: dict[str, int | None] = {
    **dict.fromkeys(f"{_TESTS} {_LOGIC}".split(), TRUTH),
    **dict.fromkeys(_TO_REAL.split(), REAL),
    **dict.fromkeys(_ANALYTIC.split()),
    "joined": COMPLEX,
}
"""The operations that compile, with the kind of each result. None means that of the operands."""


def _binary(operation: str, reflected: bool = False) -> Callable[[Traced, Any], Any]:
    """As `Tape.record`, written out for speed: nine steps in ten come through here."""
    fixed_kind = KINDS[operation]

    def apply(self: Traced, other: Any) -> Any:
        tape = self.recorder
        if type(other) is not Traced:
            if isinstance(other, Series | Wrapper):
                return NotImplemented
            other = tape.traced(other)
        first, second = (other, self) if reflected else (self, other)
        steps, kind = tape.steps, COMPLEX if COMPLEX in (self.kind, other.kind) else REAL
        steps.append((operation, first.position, second.position))
        return Traced(tape, len(steps) - 1, kind if fixed_kind is None else fixed_kind)

    return apply


def _unary(operation: str) -> Callable[[Traced], Any]:
    return lambda self: self.recorder.record(operation, self)


class Traced(Symbolic):
    """The result of the step at `position` on a tape."""

    __slots__ = ("kind", "position", "recorder")
    recorder: Tape

    def __init__(self, recorder: Tape, position: int, kind: int) -> None:
        self.recorder, self.position, self.kind = recorder, position, kind

    __add__, __radd__ = _binary("add"), _binary("add", reflected=True)
    __sub__, __rsub__ = _binary("subtract"), _binary("subtract", reflected=True)
    __mul__, __rmul__ = _binary("multiply"), _binary("multiply", reflected=True)
    __truediv__, __rtruediv__ = _binary("divide"), _binary("divide", reflected=True)
    __pow__, __rpow__ = _binary("power"), _binary("power", reflected=True)
    __and__ = __rand__ = _binary("bitwise_and")
    __or__ = __ror__ = _binary("bitwise_or")
    __lt__, __le__ = _binary("less"), _binary("less_equal")
    __gt__, __ge__ = _binary("greater"), _binary("greater_equal")
    __eq__, __ne__ = _binary("equal"), _binary("not_equal")  # type: ignore[assignment]
    __neg__, __abs__, __invert__ = _unary("negative"), _unary("absolute"), _unary("invert")

    @property
    def real(self) -> Array:
        return self.recorder.record("real", self) if self.kind == COMPLEX else self

    @property
    def imag(self) -> Array:
        return self.recorder.record("imag", self) if self.kind == COMPLEX else np.float64(0)

    def any(self) -> bool:
        return True

    def all(self) -> bool:
        return False

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if any(isinstance(each, Wrapper) for each in operands):
            return NotImplemented
        if method != "__call__" or options:
            raise Untraceable
        return self.recorder.record(ufunc.__name__, *operands)

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        if any(issubclass(each, Wrapper) for each in types):
            return NotImplemented
        if options:
            raise Untraceable
        if function is np.iscomplexobj:
            return self.kind == COMPLEX
        if function is np.real:
            return self.real
        if function is np.clip:
            return np.minimum(np.maximum(*operands[:2]), operands[2])
        if function is np.where and (every(operands[0]) or not some(operands[0])):
            taken = operands[1 if every(operands[0]) else 2]
            return np.float64(taken) if type(taken) is float else taken
        return self.recorder.record(function.__name__, *operands)

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise Untraceable

    __array__ = __bool__ = __float__ = __getitem__ = __getattr__ = _refuse


class Tape:
    """`steps` is the kernel's arithmetic. It reads `inputs`, which have a value for each row, and
    `scalars` and `tables`, which serve all rows.
    """

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.inputs: list[Array] = []
        self.scalars: list[Array] = []
        self.tables: list[Array] = []
        self.has_loop = False
        self._known: dict[Any, Traced] = {}

    def _append(self, step: Step, kind: int) -> Traced:
        self.steps.append(step)
        if len(self.steps) > _LONGEST_TAPE:
            raise Untraceable
        return Traced(self, len(self.steps) - 1, kind)

    def lifted(self, value: Array) -> Array:
        """A parameter as a traced value, so that formulas of it are compiled too."""
        is_built_in = isinstance(value, float) and value in _BUILT_IN
        return value if is_built_in else self.traced(value)

    def traced(self, value: Any) -> Traced:
        """Python's own numbers come from the source and are constants. NumPy's are data."""
        if type(value) is Traced:
            return value
        if type(value) is float:
            return self._constant(value, REAL)
        if isinstance(value, np.ndarray) and not value.ndim:
            value = value[()]
        if type(value) in (bool, np.bool_):
            return self._constant(bool(value), TRUTH)
        if type(value) is int or isinstance(value, float) and value in _BUILT_IN:
            return self._constant(float(value), REAL)
        if isinstance(value, Wrapper):
            raise Untraceable
        if isinstance(value, complex) or value.dtype.kind == "c":
            return self.record("joined", value.real, value.imag)
        if id(value) not in self._known:
            if value.ndim > 1 or value.dtype not in (float, bool):
                raise Untraceable
            kind = TRUTH if value.dtype == bool else REAL
            name, listed = ("input", self.inputs) if value.ndim else ("scalar", self.scalars)
            self._known[id(value)] = self._append((name, len(listed), kind), kind)
            listed.append(value)
        return self._known[id(value)]

    def _constant(self, value: float | bool, kind: int) -> Traced:
        if (known := self._known.get(key := (value, kind))) is None:
            known = self._known[key] = self._append(("constant", repr(value)), kind)
        return known

    def record(self, operation: str, *operands: Array) -> Traced:
        if operation not in KINDS:
            raise Untraceable
        values = [each if type(each) is Traced else self.traced(each) for each in operands]
        if (kind := KINDS[operation]) is None:
            kind = max([each.kind for each in values])
            kind = kind if operation == "where" else kind or REAL
        return self._append((operation, *[each.position for each in values]), kind)

    def look_up(self, table: Array, index: Array) -> Traced:
        # The clamp keeps machine code within the table, whatever the index.
        index = np.fmin(np.fmax(index, 0), np.float64(table.size - 1))
        self.tables.append(np.ascontiguousarray(table, float))
        return self._append(("look_up", len(self.tables) - 1, index.position), REAL)

    def _positions(self, values: Any) -> list[int]:
        return [self.traced(value).position for value in values]

    def _results(self, values: Any) -> list[Traced]:
        """Those of the loop or branch that the last step began or ended."""
        owner, kinds = len(self.steps) - 1, [self.traced(value).kind for value in values]
        return [self._append(("result", owner, at), kind) for at, kind in enumerate(kinds)]

    def loop(self, step: Callable[..., Any], state: Any, most: int) -> Any:
        self.has_loop = True
        self._append(("loop", most, *self._positions(state)), REAL)
        index, *carried = self._results([0.0, *state])
        moved, done = step(index, tuple_like(state, carried))
        self._append(("end_loop", *self._positions([done, *moved])), REAL)
        return tuple_like(state, self._results(carried))

    def if_any(self, condition: Array, work: Callable[[], list[Array]]) -> list[Array]:
        self._append(("branch", *self._positions([condition])), REAL)
        values = work()
        self._append(("end_branch", *self._positions(values)), REAL)
        return list(self._results(values))

    def finish(self, results: Any) -> list[int]:
        """Marks the kernel's results, and returns their kinds."""
        values = [self.traced(value) for value in results]
        if any(value.kind == COMPLEX for value in values):
            raise Untraceable
        self._append(("outputs", *self._positions(values)), REAL)
        self._known.clear()  # Or a circle of references would keep the inputs alive.
        return [value.kind for value in values]
