"""How a tree of parts holds many rows: each argument is a scalar, or has one value a row."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from spa_gen.runtime.numerics.arrays import Array, flattened, pick
from spa_gen.runtime.numerics.caching import cached
from spa_gen.runtime.numerics.elementary import Number
from spa_gen.runtime.numerics.lifted.dual import Dual
from spa_gen.runtime.numerics.series import Series

_KEPT_BY_TAKE = (
    "facts",
    "bulk",
    "structure",
    "_fused",
    "_log_masses",
    "log_zero",
    "central_atom",
    "law",
    "chance",
)
"""What is known of all rows is passed on to a choice of them, as it can cost a root search."""


@dataclass(frozen=True, eq=False)
class Node:
    """A record whose fields are numbers, arrays over the rows, other nodes, or tuples of those."""

    def __post_init__(self) -> None:
        # NumPy's scalars divide by zero and overflow as its arrays do; Python's raise errors.
        for name, value in vars(self).items():
            if type(value) in (int, float, tuple):
                vars(self)[name] = _as_numpy(value)

    @property
    def _arguments(self) -> tuple[Any, ...]:
        return tuple([getattr(self, name) for name in self.__dataclass_fields__])

    @cached
    def _items(self) -> list[Any]:
        return list(flattened(self._arguments))

    @cached
    def children(self) -> tuple[Any, ...]:
        return tuple([item for item in self._items if isinstance(item, Node)])

    def walk(self) -> Iterator[Any]:
        yield self
        for child in self.children:
            yield from child.walk()

    def rebuilt(self, change: Callable[[Any], Node]) -> Self:
        """This node with each of its children changed."""

        def changed(value: Any) -> Any:
            if type(value) is tuple:
                return tuple(map(changed, value))
            return change(value) if isinstance(value, Node) else value

        return type(self)(*changed(self._arguments))

    @cached
    def _row_arrays(self) -> list[Array]:
        arrays = []
        for item in self._items:
            if isinstance(item, Node):
                arrays += item._row_arrays if item.rows else []
            elif isinstance(item, np.ndarray) and item.ndim:
                arrays.append(item)
            elif isinstance(item, Dual):
                arrays += [term for term in item.terms if np.ndim(term)]
        return arrays

    @cached
    def rows(self) -> int:
        """How many rows the arguments have; 0 if every argument is a scalar."""
        return self._row_arrays[0].shape[-1] if self._row_arrays else 0

    def take(self, rows: Any) -> Self:
        """The chosen rows. A single index gives a node with scalar arguments."""
        if not self.rows:
            return self
        node = type(self)(*pick(self._arguments, rows))
        for name in _KEPT_BY_TAKE:
            if name in vars(self):
                vars(node)[name] = pick(vars(self)[name], rows)
        return node


_Node = TypeVar("_Node", bound=Node)


def identity_of(node: Node) -> tuple[Any, ...]:
    """For a node with one row: a key that is equal for equal nodes. A book equals only itself."""
    if any(isinstance(item, list) or getattr(item, "rows", 0) for item in node._items):
        return (node,)
    return type(node), *(
        identity_of(item)
        if isinstance(item, Node)
        else item[()]
        if type(item) is np.ndarray
        else item
        for item in node._items
    )


class Alike:
    """A node with one row, as a key that is equal for equal parts."""

    def __init__(self, part: Any) -> None:
        self.part, self.identity = part, identity_of(part)

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: Any) -> bool:
        return self.identity == other.identity


def are_equal(first: Any, second: Any) -> bool:
    """Whether two nodes hold the same numbers in the same places."""
    if first is second:
        return True
    if isinstance(first, Node):
        is_alike = type(first) is type(second) and len(first._items) == len(second._items)
        return is_alike and all(map(are_equal, first._items, second._items))
    if isinstance(first, np.ndarray | np.generic):
        return np.array_equal(first, second)
    return bool(first == second)


def log_size_of(node: Node) -> float:
    """One number that moves smoothly with every finite argument, and in proportion to it."""
    items = (item for each in node.walk() for item in each._items)
    numbers = (np.abs(item) for item in items if isinstance(item, np.ndarray | np.floating))
    sizes = np.array([np.sum(each, where=each < np.inf) for each in numbers])
    # Unlike weights, so that a rise in one argument cannot hide a fall in another.
    return float(np.log(sizes + 1e-300) @ np.sqrt(np.arange(2, 2 + sizes.size)))


def sorted_rows(node: Node) -> tuple[Array, Array]:
    """An order in which rows that share every argument come in runs, and where each starts."""
    order, is_first = np.lexsort(node._row_arrays[::-1]), np.arange(node.rows) == 0
    for values in node._row_arrays:
        is_first[1:] |= values[order[1:]] != values[order[:-1]]
    return order, np.flatnonzero(is_first)


def alike_rows(node: Node, size: int = 1) -> list[Array]:
    """The rows, in groups that share every argument. A node with none stands for `size` alike."""
    if not node.rows:
        return [np.arange(size)]
    order, starts = sorted_rows(node)
    return np.split(order, starts[1:])


def by_groups(node: _Node, function: Callable[[_Node, Number], Number], z: Number) -> Number:
    """`function(part, z)` for a function that can handle only one row's arguments at a time."""
    if not node.rows:
        return function(node, z)
    terms = np.broadcast_arrays(*(z.terms if isinstance(z, Series) else [z]), np.empty(node.rows))[
        :-1
    ]
    result = [np.empty(terms[0].shape, np.result_type(*terms, float)) for _ in terms]
    for rows in alike_rows(node):
        own = [term[..., rows] for term in terms]
        value = function(node.take(rows[0]), Series(own) if isinstance(z, Series) else own[0])
        for whole, term in zip(
            result, value.terms if isinstance(value, Series) else [value], strict=False
        ):
            whole[..., rows] = term
    return Series(result) if isinstance(z, Series) else result[0]


def for_each_row(node: _Node, function: Callable[[_Node], Any]) -> Any:
    """The numbers, or tuples of them, that `function` gives for one row, as arrays over all."""
    if not node.rows:
        return function(node)
    groups = alike_rows(node)
    owners = np.empty(node.rows, int)
    for index, rows in enumerate(groups):
        owners[rows] = index
    return pick(stacked([function(node.take(rows[0])) for rows in groups]), owners)


def _as_numpy(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_as_numpy, value))
    return np.float64(value) if type(value) in (int, float) else value


def stacked(values: list[Any]) -> Any:
    if not isinstance(values[0], tuple):
        return np.array(values, float)
    columns = [stacked(list(column)) for column in zip(*values, strict=True)]
    return type(values[0])(*columns) if hasattr(values[0], "_fields") else tuple(columns)
