"""Loops, sums and branches give the same on both back ends, however the rows are laid out."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from spa_gen.runtime.backends.choice import call_of_size
from spa_gen.runtime.backends.run import run
from spa_gen.runtime.numerics.elementary import if_any, joined
from spa_gen.runtime.numerics.kernels import (
    last_reached,
    look_up,
    loop,
    recording,
    select,
    sum_over,
)
from tests.support.backends import backend, run_on

pytest.importorskip("llvmlite")

on_both = pytest.mark.parametrize("name", ["numpy", "compiled"])
for_any_rows = pytest.mark.parametrize("rows", [1, 15, 16, 17, 1000])
LAYOUTS = {
    "contiguous": lambda values: values,
    "column": lambda values: np.stack([np.zeros_like(values), values], axis=1)[:, 1],
    "backwards": lambda values: values[::-1].copy()[::-1],
}


@pytest.fixture(params=LAYOUTS)
def laid_out(request):
    """The same values in another order of memory, where a kernel may not write."""

    def lay_out(values):
        view = LAYOUTS[request.param](values).view()
        view.flags.writeable = False
        return view

    return lay_out


def whole_numbers(rows, most):
    return np.random.default_rng(rows).integers(1, most, rows, endpoint=True).astype(float)


def uniform(rows, low, high):
    return np.random.default_rng(rows + 1).uniform(low, high, rows)


class Walk(NamedTuple):
    position: object
    steps: object
    arrived: object


def collatz(start, most):
    def step(index, walk):
        half = walk.position * 0.5
        position = select(np.floor(half) == half, half, 3 * walk.position + 1)
        return Walk(position, index + 1.0, position == 1), position == 1

    return loop(step, Walk(start, 0.0, False), most)


def plain_collatz(position, most):
    for steps in range(1, most + 1):
        position = 3 * position + 1 if position % 2 else position // 2
        if position == 1 or steps == most:
            return position, steps, position == 1


@on_both
@for_any_rows
@pytest.mark.parametrize("most", [1, 40])
def test_a_loop_stops_each_row_when_it_is_done_or_at_the_limit(name, rows, laid_out, most):
    start = whole_numbers(rows, 200)
    walk = run_on(name, collatz, rows, laid_out(start), most)
    assert type(walk) is Walk and walk.arrived.dtype == bool
    assert list(zip(*walk, strict=True)) == [plain_collatz(int(each), most) for each in start]


def geometric_sums(ratio, count):
    return sum_over(
        lambda index, rise, _: [(rise + 1) / np.sqrt(ratio), index + 1.0], 2, count, np.log(ratio)
    )


@on_both
@for_any_rows
@pytest.mark.parametrize("with_cost", [False, True])
def test_a_sum_takes_each_rows_own_count(name, rows, laid_out, with_cost):
    ratio, count = uniform(rows, 0.1, 0.9), whole_numbers(rows, 100)
    arguments, cost = map(laid_out, (ratio, count)), count if with_cost else None
    powers, indices = run_on(name, geometric_sums, rows, *arguments, cost=cost)
    assert_allclose(powers, (1 - ratio**count) / (1 - ratio), 1e-14)
    assert_array_equal(indices, count * (count + 1) / 2)


@on_both
@for_any_rows
@pytest.mark.parametrize("chosen", ["none", "first", "last", "some", "all"])
def test_a_branch_serves_the_rows_that_take_it(name, rows, laid_out, chosen):
    def kernel(x, scale, wanted):
        root, square = if_any(wanted, lambda: [np.sqrt(x) * scale, joined(x, scale) ** 2])
        return select(wanted, root, -scale), select(wanted, square.imag, x)

    x, scale, row = uniform(rows, 1, 2), whole_numbers(rows, 9), np.arange(rows)
    wanted = {
        "none": x < 0,
        "first": row == 0,
        "last": row == rows - 1,
        "some": x > 1.5,
        "all": x > 0,
    }[chosen]
    root, product = run_on(name, kernel, rows, *map(laid_out, (x, scale, wanted)))
    assert_allclose(root, np.where(wanted, np.sqrt(x) * scale, -scale), 1e-15)
    assert_allclose(product, np.where(wanted, 2 * x * scale, x), 1e-15)


@on_both
@for_any_rows
def test_a_loop_within_a_branch_within_a_loop(name, rows, laid_out):
    def factorial(n):
        return loop(lambda k, state: ((state[0] * (k + 1),), k + 1 >= n), (1.0,), 20)

    def kernel(count):
        def step(index, state):
            left = count - index
            (term,) = if_any(left > 3, lambda: factorial(left))
            return (state[0] + select(left > 3, term, 0.0),), left <= 1

        return loop(step, (0.0,), 20)

    count = whole_numbers(rows, 12)
    (found,) = run_on(name, kernel, rows, laid_out(count))
    assert found.tolist() == [sum(map(math.factorial, range(4, int(n) + 1))) for n in count]


@on_both
@for_any_rows
def test_scalars_serve_every_row_and_results_are_new_arrays(name, rows):
    def kernel(x, pair, same):
        return x, pair[0] * x + pair[1] + same, 7.0

    x = uniform(rows, 1, 2)
    copy, line, seven = run_on(
        name, kernel, rows, x, (np.float64(3), 2.0), np.broadcast_to(5.0, rows)
    )
    assert_array_equal(copy, x)
    assert not np.shares_memory(copy, x)
    assert_allclose(line, 3 * x + 7, 1e-15)
    assert seven.tolist() == [7] * rows


def long_sum(x):
    return sum(x for _ in range(13_000))


UNTRACEABLE = {
    "a function with no machine code": special.gammaln,
    "a table look-up": lambda x: np.array([0.0, 10, 20, 30])[x.astype(int)],
    "a Python branch": lambda x: x + 1 if np.max(x) > 0 else x,
    "a conversion": lambda x: np.asarray(x) * 2,
    "an option": lambda x: np.exp(x, dtype=float),
    "a complex result": lambda x: x * 1j,
    "a very long tape": long_sum,
    "a fault within a loop": lambda x: loop(
        lambda index, state: ((special.gammaln(state[0]),), x > 0), (x,), 3
    )[0],
}


@pytest.mark.parametrize("case", UNTRACEABLE)
def test_an_untraceable_kernel_is_left_to_numpy(case):
    traced, x = [], uniform(40, 1, 4)

    def kernel(x):
        traced.append(recording.get() is not None)
        return (UNTRACEABLE[case](x),)

    with backend("compiled"):
        (found,) = run(kernel, x.size, x)
    assert traced == [True, False]
    assert_array_equal(found, UNTRACEABLE[case](x))


def test_machine_code_refuses_an_array_of_the_wrong_length():
    with pytest.raises(ValueError, match="over 40 rows was given another number"):
        run_on("compiled", lambda x: (x + x,), 40, np.ones(20))


@on_both
@pytest.mark.parametrize("size", [1, 2, 3, 8, 77])
def test_a_table_is_searched_and_read_within_its_bounds(name, size):
    starts, x = np.arange(size) * 2.0, np.r_[-np.inf, np.arange(-3.0, 160), np.inf]
    (found,) = run_on(name, lambda x: (look_up(starts, last_reached(starts, x)),), x.size, x)
    assert_array_equal(found, np.clip(np.floor(x / 2), 0, size - 1) * 2)


def test_a_trace_serves_again_only_where_it_holds():
    traced = []

    def kernel(first, second, scale):
        traced.append(scale)
        return ((first - second) / scale,)

    one, other = np.arange(1.0, 41), np.ones(40)
    calls = [(one, one, 2.0), (one, other, 2.0), (one, other, 0.0), (one, other, -0.0)]
    with backend("compiled"), call_of_size(40), np.errstate(all="ignore"):
        for first, second, scale in calls:
            (found,) = run(kernel, 40, first, second, np.float64(scale))
            assert_array_equal(found, (first - second) / scale)
    assert len(traced) == 3
