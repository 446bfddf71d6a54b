"""Writing LLVM's intermediate language, in which every value is a vector with a row in each lane.

The vectors are explicit, so nothing is left to an automatic vectoriser that a branch or a call
could defeat. LLVM splits them over whatever registers the processor has.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from typing import Any

LANES = 16
"""Four AVX2 registers, which keep the processor busy while each waits on its last result."""
REALS, INTEGERS, TRUTHS = (f"<{LANES} x {element}>" for element in ("double", "i64", "i1"))
_ANY = f"call i1 @llvm.vector.reduce.or.v{LANES}i1({TRUTHS} {{}})"
_ADDRESSES, _GATHER = f"<{LANES} x ptr>", f"@llvm.masked.gather.v{LANES}f64.v{LANES}p0"
_INTRINSICS = {"fabs": 1, "sqrt": 1, "floor": 1, "ceil": 1, "rint": 1, "sin": 1, "cos": 1}
DECLARATIONS = "\n".join(
    [
        f"declare i1 @llvm.vector.reduce.or.v{LANES}i1({TRUTHS})",
        f"declare {REALS} {_GATHER}({_ADDRESSES}, i32, {TRUTHS}, {REALS})",
        *(
            f"declare {REALS} @llvm.{name}.v{LANES}f64({', '.join([REALS] * count)})"
            for name, count in (_INTRINSICS | {"copysign": 2}).items()
        ),
    ]
)


def _operator(instruction: str, reflected: bool = False) -> Callable[[Lanes, Any], Any]:
    def apply(self: Lanes, other: Any) -> Any:
        if not isinstance(other, Lanes | int | float):
            return NotImplemented
        return self.code.binary(instruction, *((other, self) if reflected else (self, other)))

    return apply


class Lanes:
    """A vector of reals, integers or truth values. `depth` is that of the scope which holds it."""

    __slots__ = ("code", "constant", "depth", "name", "type")

    def __init__(self, code: Code, name: str, type: str, depth: int, constant: Any = None) -> None:
        self.code, self.name, self.type = code, name, type
        self.depth, self.constant = depth, constant

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    __add__ = __radd__ = _operator("add")
    __mul__ = __rmul__ = _operator("mul")
    __sub__, __rsub__ = _operator("sub"), _operator("sub", reflected=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", reflected=True)
    __and__, __or__, __xor__ = _operator("and"), _operator("or"), _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("lshr")
    __lt__, __le__ = _operator("fcmp olt"), _operator("fcmp ole")
    __gt__, __ge__ = _operator("fcmp ogt"), _operator("fcmp oge")

    def equals(self, other: Any) -> Lanes:
        return self.code.binary("fcmp oeq" if self.type == REALS else "icmp eq", self, other)

    def __invert__(self) -> Lanes:
        return self ^ True

    def __neg__(self) -> Lanes:
        if self.constant is not None:
            return self.code.constant(-self.constant)
        return self.code.emit(REALS, f"fneg {self}", self)

    def __abs__(self) -> Lanes:
        return self.intrinsic("fabs")

    def intrinsic(self, name: str, *others: Lanes) -> Lanes:
        listed = ", ".join(map(str, (self, *others)))
        call = f"call {REALS} @llvm.{name}.v{LANES}f64({listed})"
        return self.code.emit(REALS, call, self, *others)

    def cast(self, instruction: str, type: str) -> Lanes:
        return self.code.emit(type, f"{instruction} {self} to {type}", self)

    @property
    def bits(self) -> Lanes:
        """A real's bit pattern as an integer, or the reverse."""
        return self.cast("bitcast", INTEGERS if self.type == REALS else REALS)

    def gathered_from(self, table: Lanes) -> Lanes:
        """For whole numbers within its length: those entries of the table at an address."""
        index = self.cast("fptosi", f"<{LANES} x i32>")
        places = self.code.emit(_ADDRESSES, f"getelementptr double, {table}, {index}", index)
        arguments = f"{places}, i32 8, {self.code.constant(True)}, {REALS} poison"
        return self.code.emit(REALS, f"call {REALS} {_GATHER}({arguments})", places)

    def select(self, chosen: Any, other: Any) -> Lanes:
        """For a truth value: `chosen` in the lanes where it holds."""
        chosen, other = self.code.alike(chosen, other)
        if self.constant is not None or chosen is other:
            return chosen if self.constant else other
        return self.code.emit(chosen.type, f"select {self}, {chosen}, {other}", self, chosen, other)


class _Scope:
    """The body of a function, a loop or a branch.

    `block` is the label that its lines end in, and `active` the lanes whose results are wanted.
    """

    def __init__(self, block: str, active: Lanes, is_branch: bool = False) -> None:
        self.block, self.active, self.is_branch = block, active, is_branch
        self.lines: list[str] = []
        self.known: dict[str, Lanes] = {}


class Code:
    """The body of one function. Equal instructions are written once, outside loops if possible.

    `library` gathers the definitions of the functions that are called.
    """

    def __init__(self, library: dict[str, str], block: str = "entry") -> None:
        self.library, self.scopes, self._count = library, [_Scope(block, self.constant(True))], 0

    def fresh(self, stem: str = "%v") -> str:
        self._count += 1
        return f"{stem}{self._count}"

    def constant(self, value: Any, type: str = REALS) -> Lanes:
        if isinstance(value, bool):
            element, type = f"i1 {int(value)}", TRUTHS
        elif type == INTEGERS:
            element = f"i64 {value}"
        else:
            element = f"double 0x{struct.pack('>d', value).hex()}"
        return Lanes(self, f"splat ({element})", type, 0, value)

    def alike(self, *values: Any) -> list[Lanes]:
        """Python's numbers take the type of the vector beside them."""
        type = next((value.type for value in values if isinstance(value, Lanes)), REALS)
        return [each if isinstance(each, Lanes) else self.constant(each, type) for each in values]

    def _known(self, instruction: str) -> Lanes | None:
        for scope in self.scopes:
            if instruction in scope.known:
                return scope.known[instruction]
        return None

    def emit(self, type: str, instruction: str, *operands: Lanes) -> Lanes:
        if known := self._known(instruction):
            return known
        depth = max((operand.depth for operand in operands), default=0)
        while depth + 1 < len(self.scopes) and self.scopes[depth + 1].is_branch:
            depth += 1
        value = self.scopes[depth].known[instruction] = Lanes(self, self.fresh(), type, depth)
        self.scopes[depth].lines.append(f"{value.name} = {instruction}")
        return value

    def binary(self, instruction: str, first: Any, second: Any) -> Lanes:
        first, second = self.alike(first, second)
        if first.type == REALS and "cmp" not in instruction:
            neutral = 0 if instruction in ("add", "sub") else 1
            if second.constant == neutral:
                return first
            if first.constant == neutral and instruction in ("add", "mul"):
                return second
            # Two liberties are taken with the arithmetic, at half an ulp each. A reciprocal that is
            # there already replaces a division, which is slow; and a product may fuse with a sum.
            inverse = f"fdiv contract {self.constant(1.0)}, {second.name}"
            if instruction == "div" and (known := self._known(inverse)):
                return first * known
            instruction = f"f{instruction} contract"
        type = TRUTHS if "cmp" in instruction else first.type
        return self.emit(type, f"{instruction} {first}, {second.name}", first, second)

    def call(
        self, body: Callable[..., Sequence[Lanes]], count: int, *operands: Lanes
    ) -> list[Lanes]:
        """The `count` results of `body(*operands)`, which becomes a function of its own."""
        name, type = f"@spa{body.__name__}", f"{{{', '.join([REALS] * count)}}}"
        if name not in self.library:
            inner = Code(self.library)
            arguments = [Lanes(inner, inner.fresh(), REALS, 0) for _ in operands]
            packed = Lanes(inner, "poison", type, 0)
            for index, result in enumerate(body(*arguments)):
                packed = inner.emit(type, f"insertvalue {packed}, {result}, {index}")
            head = f"define internal fastcc {type} {name}({', '.join(map(str, arguments))})"
            lines = ["entry:", *inner.scopes[0].lines, f"ret {packed}", "}"]
            self.library[name] = "\n".join([f"{head} {_PURE} {{", *lines])
        listed = ", ".join(map(str, operands))
        packed = self.emit(type, f"call fastcc {type} {name}({listed})", *operands)
        return [self.emit(REALS, f"extractvalue {packed}, {at}", packed) for at in range(count)]

    def _phi(self, type: str, *sources: tuple[str, str]) -> tuple[Lanes, str]:
        value = Lanes(self, self.fresh(), type, len(self.scopes) - 1)
        listed = ", ".join(f"[{name}, %{block}]" for name, block in sources)
        return value, f"{value.name} = phi {type} {listed}"

    def except_where(
        self,
        rare: Lanes,
        usual: Sequence[Lanes],
        careful: Callable[..., Sequence[Lanes]],
        *operands: Lanes,
    ) -> list[Lanes]:
        """The `usual` values, but `careful(*operands)` in any lane that is `rare`."""

        def work() -> list[Lanes]:
            return list(map(rare.select, self.call(careful, len(usual), *operands), usual))

        return self.if_any(rare, work, usual)

    def if_any(
        self, condition: Lanes, work: Callable[[], Sequence[Lanes]], otherwise: Sequence[Lanes] = ()
    ) -> list[Lanes]:
        """The results of `work`. Unless some lane needs it, it is skipped for `otherwise`, or 0."""
        start, after, outer = self.fresh("branch"), self.fresh("after"), self.scopes[-1]
        condition = condition & outer.active
        self.scopes.append(inner := _Scope(start, condition, is_branch=True))
        values = work()
        self.scopes.pop()
        skipped = [each.name for each in otherwise] or ["zeroinitializer"] * len(values)
        phis = [
            self._phi(value.type, (value.name, inner.block), (other, outer.block))
            for value, other in zip(values, skipped, strict=True)
        ]
        test = self.fresh()
        outer.lines += [
            f"{test} = {_ANY.format(condition.name)}",
            f"br i1 {test}, label %{start}, label %{after}",
            f"{start}:",
            *inner.lines,
            f"br label %{after}",
            f"{after}:",
            *(line for _, line in phis),
        ]
        outer.block = after
        return [value for value, _ in phis]

    def loop(
        self, step: Callable[..., tuple[Sequence[Lanes], Lanes]], first: Sequence[Lanes], most: int
    ) -> list[Lanes]:
        """Repeats `step(index, state)` while any lane is not done. The others keep their state."""
        start, after, outer = self.fresh("loop"), self.fresh("after"), self.scopes[-1]
        first = [self.constant(0.0), outer.active, *first]
        carried = [Lanes(self, self.fresh(), each.type, len(self.scopes)) for each in first]
        index, going, *state = carried
        self.scopes.append(inner := _Scope(start, going))
        moved, done = step(index, state)
        state = [going.select(new, old) for new, old in zip(moved, state, strict=True)]
        following = [index + 1, going & ~done & (index + 1 < most), *state]
        self.scopes.pop()
        test = self.fresh()
        outer.lines += [
            f"br label %{start}",
            f"{start}:",
            *(
                f"{own.name} = phi {own.type} "
                f"[{a.name}, %{outer.block}], [{b.name}, %{inner.block}]"
                for own, a, b in zip(carried, first, following, strict=True)
            ),
            *inner.lines,
            f"{test} = {_ANY.format(following[1].name)}",
            f"br i1 {test}, label %{start}, label %{after}",
            f"{after}:",
        ]
        outer.block = after
        return [Lanes(self, each.name, each.type, len(self.scopes) - 1) for each in state]


_PURE = "noinline nounwind willreturn memory(none)"
