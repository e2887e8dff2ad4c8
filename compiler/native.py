"""Machine code for the loop of a program that is run often.

The interpreter loads and stores every intermediate value, and the quadrature is limited by just that. Here
the same steps stay in machine registers, with the same roundings, so the results do not change by a bit.
"""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from llvmlite import binding, ir
from numba.core import codegen, compiler_lock, config

from . import program_cache
from .program import HEADER, INSTRUCTIONS, LANES, PLAIN, Program
from .tape import ONE, Op

# Compiling a loop takes as long as interpreting it for 30,000 points, but later processes gain too.
POINTS_BEFORE_COMPILING = 15_000
POINTS_BEFORE_LOADING = 200  # fewer do not repay the loading of code that is compiled already

WIDTH = 8  # points a call. For a whole register, a hexagon's code is too long for the processor to fetch in time.
# How many other instructions fit into the wait for a quotient or root, and for any other result.
LONG_WAIT, SHORT_WAIT = 60, 4

_compiling = threading.Lock()


@dataclass
class Loop:
    key: str = ""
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


def _fill_waits(block: Any) -> None:
    """Put off each instruction until its operands are there. The processor itself does not look far enough ahead."""
    start, ready, clock = dict[int, int](), dict[int, int](), 0
    for x in block.instructions:
        wait = 0 if x.opname in ("load", "getelementptr", "bitcast", "fneg") else SHORT_WAIT
        if x.opname == "fdiv" or (x.opname == "call" and "sqrt" in x.callee.name):
            wait = LONG_WAIT
        clock += bool(wait)
        start[id(x)] = max(clock, *(ready.get(id(operand), 0) for operand in x.operands))
        ready[id(x)] = start[id(x)] + wait
    # Stores stay last, behind the loads of the same registers.
    block.instructions.sort(key=lambda x: (x.opname == "store", start[id(x)]))


def _module(code: list[int], sums: list[int]) -> Any:
    from .instructions import INDEX, Step, register
    from .lanes import Double

    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [ir.DoubleType().as_pointer()]), "loop")
    function.attributes.alignstack = 64  # or what is spilled may straddle cache lines
    builder = ir.IRBuilder(function.append_basic_block())

    def address(offset: int) -> Any:
        return register(builder, function.args[0], INDEX(offset), WIDTH)

    # A source is the number of a step, or the complement of the offset of a register that is set outside.
    steps, holds = list[tuple[Op, int, int, list[int]]](), dict[int, int]()
    for op, a, b, (target, *operands) in _steps(code):
        steps.append((op, a, b, [holds.get(x, ~x) for x in operands]))
        holds[target] = len(steps) - 1

    values: dict[int, Double] = {}

    def value(source: int) -> Double:
        """Emitted depth first, so that few values are alive at a time."""
        if ~source == ONE * LANES:  # the register of 1 in every program; as a constant, it saves the products
            return Double.zero(builder, WIDTH).like(1)
        if source < 0:
            return Double(builder, builder.load(address(~source), align=64))
        if source not in values:
            op, a, b, sources = steps[source]
            for x in sources:
                if x >= 0:
                    value(x)
            values[source] = Step(builder, PLAIN, lambda k, _: value(sources[k]), WIDTH).emit(op, a, b)[0]
        return values[source]

    for offset in sums:
        builder.store(value(holds[offset]).value, address(offset), align=64)
    _fill_waits(builder.block)
    builder.ret_void()
    return module


def _machine() -> Any:
    codegen.initialize_llvm()
    cpu = binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    features = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(cpu=cpu, features=features, opt=2, jit=True)


def _compile(code: list[int], sums: list[int]) -> bytes:
    return _machine().emit_object(binding.parse_assembly(str(_module(code, sums))))


def _load(loop: Loop, machine_code: bytes) -> None:
    loop.engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
    loop.engine.add_object_file(binding.ObjectFileRef.from_data(machine_code))
    loop.engine.finalize_object()
    loop.address = loop.engine.get_function_address("loop")


@lru_cache(maxsize=64)
def _known_loop(code: bytes, sums: bytes) -> Loop:
    return Loop(f"loop {hashlib.sha256(code).hexdigest()} {sums.hex()}")


def loop_of(program: Program, points: int) -> Loop:
    """Counts the points, and compiles when they are enough. Hold on to the result while its code runs."""
    code = program.code[program.loop_start : program.loop_end]
    if not (program.plain_loop and len(code)):
        return Loop()
    with _compiling:
        loop = _known_loop(code.tobytes(), program.sums.tobytes())
        before, loop.points = loop.points, loop.points + points
        due = loop.points >= POINTS_BEFORE_COMPILING
        if not loop.address and (due or before < POINTS_BEFORE_LOADING <= loop.points):
            with compiler_lock.global_compiler_lock:
                if (machine_code := program_cache.take(loop.key)) is None and due:
                    program_cache.put(loop.key, machine_code := _compile(code.tolist(), program.sums.tolist()))
                if machine_code is not None:
                    _load(loop, machine_code)
    return loop
