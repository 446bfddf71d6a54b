"""Compiling a tape for this processor, and calling the result. Only this file imports llvmlite."""

import ctypes
import threading
from collections.abc import Callable, Sequence
from functools import cache as once
from functools import lru_cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from spa_gen.runtime.backends.compiled import cache
from spa_gen.runtime.backends.compiled.lanes import LANES
from spa_gen.runtime.backends.compiled.translate import translate
from spa_gen.runtime.backends.tape import Step
from spa_gen.runtime.backends.tracing import Trace, traced_call
from spa_gen.runtime.numerics.arrays import Array

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)
_compiling = threading.Lock()


@once
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list the features on every system.
        return llvm.get_host_cpu_name(), ""


def target_machine() -> llvm.TargetMachine:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=1, jit=True)


def optimised(source: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
    builder.getModulePassManager().run(module, builder)
    return module


class MachineCode:
    def __init__(self, steps: Sequence[Step]) -> None:
        machine, source = target_machine(), translate(steps)
        key = "\n".join([llvmlite.__version__, machine.triple, *_processor(), source])
        if (code := cache.load(key)) is None:
            code = machine.emit_object(optimised(source, machine))
            cache.save(key, code)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._function = _SIGNATURE(self._engine.get_function_address("kernel"))

    def __call__(
        self, inputs: list[Array], outputs: list[Array], tables: list[Array], scalars: Array
    ) -> None:
        """Fills the outputs. Other threads run meanwhile."""
        if (rows := outputs[0].size) < LANES:
            padded = [np.empty(LANES, each.dtype) for each in outputs]
            self([np.resize(each, LANES) for each in inputs], padded, tables, scalars)
            for output, whole in zip(outputs, padded, strict=True):
                output[:] = whole[:rows]
            return
        columns = [*map(np.ascontiguousarray, inputs), *outputs, *tables]
        addresses = (ctypes.c_void_p * len(columns))(*[each.ctypes.data for each in columns])
        self._function(rows, addresses, scalars.ctypes.data)


def idle_steps(cost: Array) -> float:
    """How long a row waits, on average, for the costliest of those that share its vector."""
    vectors = np.resize(cost[: 64 * LANES], (64, LANES))
    return vectors.max(axis=1).mean() - vectors.mean()


_remembered = lru_cache(maxsize=512)(MachineCode)


def machine_code_of(steps: Sequence[Step]) -> MachineCode:
    with _compiling:  # Threads that need the same code wait for the one that compiles it.
        return _remembered(tuple(steps))


def compiled_call(kernel: Callable[..., Any], arguments: Any) -> tuple[Trace, list[Array]]:
    """The kernel's compiled trace, and its inputs for these arguments."""
    return traced_call(kernel, arguments, machine_code_of)
