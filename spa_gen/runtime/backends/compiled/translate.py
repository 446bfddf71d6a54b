"""A tape as one function of LLVM's intermediate language.

The function is `kernel(rows, columns, scalars)`, and needs at least `LANES` rows. `columns` holds
the address of each input, then of each output, then of each table.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from spa_gen.runtime.backends.compiled.complex_functions import Complex
from spa_gen.runtime.backends.compiled.lanes import DECLARATIONS, LANES, REALS, TRUTHS, Code, Lanes
from spa_gen.runtime.backends.compiled.operations import Value, apply
from spa_gen.runtime.backends.tape import TRUTH, Step

_BYTES = f"<{LANES} x i8>"
# The last vector is moved back to end on the last row, and works a few rows out a second time.
_KERNEL = """define void @kernel(i64 %rows, ptr noalias %columns, ptr noalias %scalars) {{
entry:
%last = sub i64 %rows, {lanes}
br label %vector
vector:
%start = phi i64 [0, %entry], [%next, %{end}]
%overhangs = icmp sgt i64 %start, %last
%row = select i1 %overhangs, i64 %last, i64 %start
{body}
%next = add i64 %start, {lanes}
%more = icmp slt i64 %next, %rows
br i1 %more, label %vector, label %exit
exit:
ret void
}}"""


def translate(steps: Sequence[Step]) -> str:
    return _Translator(steps).module()


class _Translator:
    def __init__(self, steps: Sequence[Step]) -> None:
        self.code, self.steps = Code({}, "vector"), enumerate(steps)
        self.values: dict[int, Value] = {}
        self.results: dict[int, list[Any]] = {}
        self.inputs = sum(step[0] == "input" for step in steps)
        self.first_table = self.inputs + len(steps[-1]) - 1

    def module(self) -> str:
        code = self.code
        for index, output in enumerate(self._up_to_end()[1], self.inputs):
            stored = output.cast("zext", _BYTES) if output.type == TRUTHS else output
            address = self._address(index, output.type)
            code.scopes[0].lines.append(f"store {stored}, {address}, align 1")
        scope = code.scopes[0]
        kernel = _KERNEL.format(lanes=LANES, end=scope.block, body="\n".join(scope.lines))
        return "\n".join([DECLARATIONS, *code.library.values(), kernel])

    def _entry(self, type: str, array: str, index: int) -> Lanes:
        address = self.code.emit("ptr", f"getelementptr {type}, ptr {array}, i64 {index}")
        return self.code.emit(type, f"load {type}, {address}")

    def _address(self, column: int, type: str) -> Lanes:
        start, element = (
            self._entry("ptr", "%columns", column),
            "i8" if type == TRUTHS else "double",
        )
        return self.code.emit("ptr", f"getelementptr {element}, {start}, i64 %row")

    def _input(self, column: int, kind: int) -> Lanes:
        if kind != TRUTH:
            return self.code.emit(REALS, f"load {REALS}, {self._address(column, REALS)}, align 1")
        load = f"load {_BYTES}, {self._address(column, TRUTHS)}, align 1"
        return self.code.emit(_BYTES, load).cast("trunc", TRUTHS)

    def _scalar(self, index: int, _: int) -> Lanes:
        value = self._entry("double", "%scalars", index)
        first = self.code.emit(REALS, f"insertelement {REALS} poison, {value}, i64 0")
        everywhere = f"{REALS} poison, <{LANES} x i32> zeroinitializer"
        return self.code.emit(REALS, f"shufflevector {first}, {everywhere}")

    def _numbers(self, positions: Sequence[int]) -> list[Any]:
        return [self.values[position].number for position in positions]

    def _up_to_end(self) -> tuple[int, list[Any]]:
        """Translates up to the end of the open loop, branch or kernel, and gives its values."""
        for position, (operation, *operands) in self.steps:
            if operation in ("end_loop", "end_branch", "outputs"):
                return position, self._numbers(operands)
            if operation == "loop":
                self._loop(position, operands[0], self._numbers(operands[1:]))
            elif operation == "branch":
                self._branch(*self._numbers(operands))
            else:
                self.values[position] = self._value(operation, operands)
        raise ValueError("The tape has no end.")

    def _value(self, operation: str, operands: list[Any]) -> Value:
        if operation in ("input", "scalar"):
            # Either outlives the branch in which it is first met.
            open_scopes, self.code.scopes = self.code.scopes, self.code.scopes[:1]
            number = (self._input if operation == "input" else self._scalar)(*operands)
            self.code.scopes = open_scopes
            return Value(number)
        if operation == "look_up":
            table = self._entry("ptr", "%columns", self.first_table + operands[0])
            return Value(self.values[operands[1]].number.gathered_from(table))
        if operation == "result":
            return Value(self.results[operands[0]][operands[1]])
        if operation == "constant":
            (text,) = operands
            return Value(self.code.constant(text == "True" if text[0] in "TF" else float(text)))
        return apply(operation, *(self.values[position] for position in operands))

    def _loop(self, start: int, most: int, first: list[Lanes]) -> None:
        end = start

        def step(index: Lanes, state: list[Lanes]) -> tuple[list[Lanes], Lanes]:
            nonlocal end
            self.results[start] = [index, *state]
            end, (done, *moved) = self._up_to_end()
            return moved, done

        last = self.code.loop(step, first, most)
        self.results[end] = last

    def _branch(self, condition: Lanes) -> None:
        end = 0
        numbers: list[Any] = []

        def work() -> list[Lanes]:
            nonlocal end, numbers
            end, numbers = self._up_to_end()
            return [part for number in numbers for part in _parts(number)]

        parts = iter(self.code.if_any(condition, work))
        self.results[end] = [
            Complex(next(parts), next(parts)) if isinstance(number, Complex) else next(parts)
            for number in numbers
        ]


def _parts(number: Any) -> Iterator[Lanes]:
    yield from (number.re, number.im) if isinstance(number, Complex) else (number,)
