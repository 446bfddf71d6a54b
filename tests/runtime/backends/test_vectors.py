"""The machine code of a contour's sum works on vectors, not on one row at a time."""

import re

import numpy as np
import pytest

from spa_gen.runtime.backends.compiled.translate import translate
from tests.support.backends import compiled_tapes, sums_a_contour
from tests.support.models import dist

llvm = pytest.importorskip("llvmlite.binding")
machine_code = pytest.importorskip("spa_gen.runtime.backends.compiled.machine_code")

ARITHMETIC = {
    "x86_64": (
        r"^\s+v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)pd\s",
        r"^\s+v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)sd\s",
    ),
    "aarch64": (
        r"^\s+f(?:add|sub|mul|div|sqrt|mla|mls)(?:\.2d\s|\s+[vz]\d+\.2?d)",
        r"^\s+f(?:add|sub|n?mul|div|sqrt|n?madd|n?msub)\s+d\d",
    ),
}
"""The packed and the scalar instructions on doubles."""
PROCESSORS = [
    ("x86_64-unknown-linux-gnu", "x86-64"),
    ("x86_64-unknown-linux-gnu", "haswell"),
    ("aarch64-unknown-linux-gnu", "generic"),
]


def machine_for(triple, processor):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        target = llvm.Target.from_triple(triple)
    except RuntimeError:
        pytest.skip(f"This build of LLVM cannot write code for {triple}.")
    return target.create_target_machine(processor, opt=1, jit=True)


def packed_and_scalar(source, machine):
    family = machine.triple.partition("-")[0].replace("arm64", "aarch64")
    if family not in ARITHMETIC:
        pytest.skip(f"The instructions of {family} are not listed.")
    assembly = machine.emit_assembly(machine_code.optimised(source, machine))
    return [len(re.findall(pattern, assembly, re.MULTILINE)) for pattern in ARITHMETIC[family]]


@pytest.fixture(scope="module", params=["Gamma(shape=2.5, scale=2)", "Poisson(4)"])
def contour_sum(request):
    """Along a hyperbola, and round a circle."""
    with compiled_tapes() as tapes:
        dist(f"Compound(Poisson(3), {request.param})").sf(np.arange(1.0, 21.0))
    return translate(next(filter(sums_a_contour, tapes)))


def test_the_sum_is_packed_on_this_processor(contour_sum):
    packed, scalar = packed_and_scalar(contour_sum, machine_code.target_machine())
    assert packed > 100 and scalar <= packed / 100


@pytest.mark.parametrize("triple, processor", PROCESSORS)
def test_the_sum_is_packed_on_other_processors(contour_sum, triple, processor):
    packed, scalar = packed_and_scalar(contour_sum, machine_for(triple, processor))
    assert packed > 100 and scalar <= packed / 100


@pytest.mark.parametrize("triple, processor", PROCESSORS)
def test_scalar_arithmetic_would_be_counted(triple, processor):
    source = """define double @scalar(double %x, double %y) {
        %product = fmul double %x, %y
        %ratio = fdiv double %product, %y
        ret double %ratio
    }"""
    assert packed_and_scalar(source, machine_for(triple, processor)) == [0, 2]
