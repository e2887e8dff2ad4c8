"""Machine code for the loop of a program that is run often.

The interpreter loads and stores every intermediate value, and the quadrature is limited by just that. Here
the same steps stay in machine registers, with the same roundings, so the results do not change by a bit.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from .program import HEADER, INSTRUCTIONS, PLAIN, Program
from .tape import Op

# Compiling a loop takes about as long as interpreting it for this many points, whatever its length.
POINTS_BEFORE_COMPILING = 30_000

_compiling = threading.Lock()


@dataclass
class Loop:
    points: int = 0
    address: int = 0  # of void(double *registers), once compiled
    engine: Any = None  # owns the code


def _steps(code: list[int]) -> Iterator[tuple[Op, int, int, list[int]]]:
    """(op, a, b, [target, operands...])"""
    at = 0
    while at < len(code):
        number, repeats, a, b = code[at : at + HEADER]
        op = INSTRUCTIONS[number][0]
        stride = 1 + (2 * (a + b) if op == Op.DOT else a)
        for start in range(at + HEADER, at + HEADER + repeats * stride, stride):
            yield op, a, b, code[start : start + stride]
        at += HEADER + repeats * stride


def _module(code: list[int], sums: list[int]) -> Any:
    from llvmlite import ir

    from .instructions import INDEX, Step, register
    from .lanes import Double

    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [ir.DoubleType().as_pointer()]), "loop")
    builder = ir.IRBuilder(function.append_basic_block())

    def address(offset: int) -> Any:
        return register(builder, function.args[0], INDEX(offset))

    # A source is the number of a step, or the complement of the offset of a register that is set outside.
    steps, holds = list[tuple[Op, int, int, list[int]]](), dict[int, int]()
    for op, a, b, (target, *operands) in _steps(code):
        steps.append((op, a, b, [holds.get(x, ~x) for x in operands]))
        holds[target] = len(steps) - 1

    values: dict[int, Double] = {}

    def value(source: int) -> Double:
        """Emitted depth first, so that few values are alive at a time."""
        if source < 0:
            return Double(builder, builder.load(address(~source), align=64))
        if source not in values:
            op, a, b, sources = steps[source]
            for x in sources:
                if x >= 0:
                    value(x)
            values[source] = Step(builder, PLAIN, lambda k, _: value(sources[k])).emit(op, a, b)[0]
        return values[source]

    for offset in sums:
        builder.store(value(holds[offset]).value, address(offset), align=64)
    builder.ret_void()
    return module


def _compile(loop: Loop, code: list[int], sums: list[int]) -> None:
    from llvmlite import binding
    from numba.core import codegen, compiler_lock, config

    with compiler_lock.global_compiler_lock:
        codegen.initialize_llvm()
        cpu = binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
        features = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
        target = binding.Target.from_triple(binding.get_process_triple())
        machine = target.create_target_machine(cpu=cpu, features=features, opt=2, jit=True)
        loop.engine = binding.create_mcjit_compiler(binding.parse_assembly(str(_module(code, sums))), machine)
        loop.engine.finalize_object()
        loop.address = loop.engine.get_function_address("loop")


@lru_cache(maxsize=64)
def _known_loop(code: bytes, sums: bytes) -> Loop:
    return Loop()


def loop_of(program: Program, points: int) -> Loop:
    """Counts the points, and compiles when they are enough. Hold on to the result while its code runs."""
    code = program.code[program.loop_start : program.loop_end]
    if not (program.plain_loop and len(code)):
        return Loop()
    with _compiling:
        loop = _known_loop(code.tobytes(), program.sums.tobytes())
        loop.points += points
        if loop.points >= POINTS_BEFORE_COMPILING and not loop.address:
            _compile(loop, code.tolist(), program.sums.tolist())
    return loop
