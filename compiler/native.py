"""Machine code for the loop of a program that is run often.

The interpreter loads and stores every intermediate value, and the quadrature is limited by just that. Here
the same steps stay in machine registers, with the same roundings, so the results do not change by a bit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler_lock, config

from . import program_cache
from .building import BUILDING
from .processor import features, vector_width
from .programs.blocks import Blocks
from .programs.program import Program

# Compiling a loop takes from a third of a second to a few, which later processes are spared.
POINTS_BEFORE_COMPILING = 15_000
POINTS_BEFORE_LOADING = 200  # fewer do not repay the loading of code that is compiled already

_serial_numbers = count(1)


@dataclass
class Loop:
    key: str
    serial: int  # unlike an address, it is never given to another loop
    points: int = 0
    address: int = 0  # of `loop_code.module`'s function, once compiled
    engine: Any = None  # owns the code


def _machine() -> Any:
    codegen.initialize_llvm()
    cpu = binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(cpu=cpu, features=features(), opt=2, jit=True)


def _compile(blocks: Blocks) -> bytes:
    from .codegen.loop_code import module

    return _machine().emit_object(binding.parse_assembly(str(module(blocks, vector_width()))))


def _load(loop: Loop, machine_code: bytes) -> None:
    loop.engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
    loop.engine.add_object_file(binding.ObjectFileRef.from_data(machine_code))
    loop.engine.finalize_object()
    loop.address = loop.engine.get_function_address("loop")


@lru_cache(maxsize=256)
def _known_loop(digest: str) -> Loop:
    return Loop(f"loop {digest}", next(_serial_numbers))


def loop_of(program: Program, points: int) -> Loop:
    """Counts the points, and compiles when they are enough. Hold on to the result while its code runs."""
    with BUILDING:
        loop = _known_loop(program.blocks.digest)
        before, loop.points = loop.points, loop.points + points
        due = loop.points >= POINTS_BEFORE_COMPILING
        if not loop.address and (due or before < POINTS_BEFORE_LOADING <= loop.points):
            with compiler_lock.global_compiler_lock:
                if (machine_code := program_cache.take(loop.key)) is None and due:
                    program_cache.put(loop.key, machine_code := _compile(program.blocks))
                if machine_code is not None:
                    _load(loop, machine_code)
    return loop
