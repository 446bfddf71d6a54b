"""Running kernels on a chosen back end, and programs in processes of their own."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

import spa_gen as sg
from spa_gen.runtime.backends import choice
from spa_gen.runtime.backends.run import run
from spa_gen.runtime.numerics.kernels import recording

ROOT = Path(__file__).parents[2]


@contextmanager
def backend(name):
    with mock.patch.object(choice, "_chosen", None):
        sg.set_backend(name)
        yield


def run_on(name, kernel, rows, *arguments, **options):
    """`run`, which fails if any other back end than the one named is given the kernel."""

    def watched(*values):
        assert (recording.get() is not None) == (name == "compiled"), "The wrong back end ran."
        return kernel(*values)

    with backend(name), np.errstate(all="ignore"):
        return run(watched, rows, *arguments, **options)


@contextmanager
def compiled_tapes():
    """Chooses the compiled back end, and lists the tapes that are run as machine code."""
    tapes, machine = [], choice.compiler()
    machine_code_of = machine.machine_code_of

    def listed(steps):
        tapes.append(steps)
        return machine_code_of(steps)

    with backend("compiled"), mock.patch.object(machine, "machine_code_of", listed):
        yield tapes


def sums_a_contour(steps):
    """Whether a tape has a `sum_over`, which is the one loop with no practical limit."""
    return any(step[0] == "loop" and step[1] > 10**6 for step in steps)


def start_python(code, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "SPA_GEN_BACKEND"}
    return subprocess.Popen(
        [sys.executable, "-c", code],
        cwd=ROOT,
        env=inherited | environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output_of(process):
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    return output
