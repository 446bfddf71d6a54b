"""Ctrl-C. The work here would run for hours, so a generous wait tells stopping from finishing."""

import signal
import sys
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from spa_gen.runtime.backends.compiled.machine_code import MachineCode
from spa_gen.runtime.numerics.kernels import sum_over
from tests.support.backends import run_on, start_python

PROGRAM = """
import os, signal, threading
import numpy as np
import spa_gen as sg
from spa_gen.runtime.backends.run import run
from spa_gen.runtime.backends.threads import map_blocks
from spa_gen.runtime.numerics.kernels import sum_over

def kernel(count):
    return sum_over(lambda index, rise, fall: [np.exp(-index)], 1, count, 1e-9)

def in_python(_):
    os.write(1, b"started\\n")
    while True:
        np.sqrt(np.ones(100))

def in_machine_code(_):
    cost = np.full(1 << 20, 1e6)
    run(kernel, 16, np.ones(16), cost=np.ones(16))
    os.write(1, b"started\\n")
    run(kernel, cost.size, cost, cost=cost)

signal.signal(signal.SIGINT, signal.default_int_handler)
sg.set_backend("compiled")
sg.set_workers({workers})
try:
    map_blocks({work}, range(4))
except KeyboardInterrupt:
    print("stopped with", threading.active_count(), "and then", map_blocks(abs, [-1, -2]))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT to one child.")
@pytest.mark.parametrize("work", ["in_python", "in_machine_code"])
@pytest.mark.parametrize("workers", [1, 2])
def test_a_signal_stops_every_thread(work, workers):
    with start_python(PROGRAM.format(work=work, workers=workers)) as child:
        try:
            for _ in range(workers):
                assert child.stdout.readline() == "started\n"
            child.send_signal(signal.SIGINT)
            output, errors = child.communicate(timeout=60)
        finally:
            child.kill()
    assert (output, errors) == ("stopped with 1 and then [1, 2]\n", "")


def test_no_call_of_machine_code_sums_many_terms():
    def count_terms(count):
        return sum_over(lambda index, rise, fall: [1 + 0 * index], 1, count, 1e-9)

    cost = np.r_[np.ones(8000), np.full(400, 30_000.0)]
    with mock.patch.object(
        MachineCode, "__call__", autospec=True, side_effect=MachineCode.__call__
    ) as call:
        (terms,) = run_on("compiled", count_terms, cost.size, cost, cost=cost)
    assert_array_equal(terms, cost)
    assert max(each.args[1][0].sum() for each in call.call_args_list) < 3e6
