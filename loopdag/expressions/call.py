"""From the text and the values that a user gives to a `Result`."""

from __future__ import annotations

import difflib
import math
import operator
import reprlib
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import gmpy2
import numpy as np

from loopdag.coefficients import DEFAULTS, checked_part
from loopdag.dag.graph import counts_that_ran, graph_that_ran
from loopdag.inputs.arguments import check_scheduler, checked_settings
from loopdag.inputs.arrays import Parts, as_array, as_doubles, broadcast_shape, complex_parts, squared_scale
from loopdag.inputs.batch import Batch
from loopdag.inputs.named_axes import by_name
from loopdag.inputs.scalars import real_number
from loopdag.nodes.columns import Columns
from loopdag.nodes.outcome import PARTS
from loopdag.results.report import FOR_INVARIANTS, stats_of, warn
from loopdag.results.result import Result, scalar_result
from loopdag.scheduler import progress
from loopdag.scheduler.tasks import runner_for, spans

from .arithmetic import OVERFLOW
from .evaluation import Evaluation
from .programs import NUMBERS_OF_AN_INTEGRAL, programs_of
from .syntax import CONSTANTS, Expression, parsed

OPTIONS: dict[str, Any] = DEFAULTS | {"part": None, "atol": 0.0, "rescue": True}
NUMBERS_A_CHUNK, PRECISE_CHUNK = 1 << 22, 64
ROUGHLY: dict[str, Callable[..., Any]] = {
    **{"+": operator.add, "*": operator.mul, "^": operator.pow, "Log": gmpy2.log, "Sqrt": gmpy2.sqrt},
    **{"Exp": gmpy2.exp, "I": lambda: 1j, "Pi": gmpy2.const_pi, "EulerGamma": gmpy2.const_euler},
}


def _values(expression: Expression, symbols: object, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A symbol may be given and not used, so that many expressions can share their values."""
    if not isinstance(symbols := {} if symbols is None else symbols, Mapping):
        raise TypeError(f"the second argument is {reprlib.repr(symbols)}; it must map symbols to their values")
    needed = expression.symbols
    for name in keywords.keys() - OPTIONS.keys():
        if name in symbols:
            raise TypeError(f"{name} is given both as a keyword and in the mapping; give it once")
        if name not in needed and (near := difflib.get_close_matches(name, OPTIONS, 1, 0.85)):
            raise TypeError(f"{name}= is neither an option nor a symbol of the expression; is it {near[0]}=?")
    given = {name: x for name, x in keywords.items() if name not in OPTIONS or name == "mu2"} | dict(symbols)
    if name := next((name for name in CONSTANTS if name in given), ""):
        raise ValueError(f"{name} has a fixed meaning in an expression, and takes no value; D is 4 - 2 eps")
    for name, step in needed.items():
        if name not in given:
            way = "in a mapping, the second argument" if name in OPTIONS else "a value"
            raise expression.fault(step, f"the name {name:.40} is unknown; give it {way}")
    return {name: given[name] for name in needed}


def _check_overflow(expression: Expression, symbols: Mapping[str, Parts]) -> None:
    """In the parts that are the same at all points. Elsewhere an overflow flags its point."""
    sizes: dict[int, Any] = {}
    with gmpy2.context(precision=64, allow_complex=True):
        for k, (kind, operands, detail) in enumerate(expression.steps):
            if kind == "number":
                sizes[k] = gmpy2.mpfr(gmpy2.mpq(detail))
            elif kind == "symbol" and (parts := symbols[str(detail)]).re.ndim == 0:
                if np.isfinite(z := complex(*(as_doubles(x) for x in parts if x is not None))):
                    sizes[k] = gmpy2.mpc(z) if z.imag else gmpy2.mpfr(z.real)
            elif (
                kind in ROUGHLY
                and all(x in sizes for x in operands)
                and (kind in "+*" or all(map(sizes.get, operands)))
            ):
                sizes[k] = ROUGHLY[kind](*map(sizes.get, operands))
            if abs(sizes.get(k, 0)) > sys.float_info.max:
                raise expression.fault(k, OVERFLOW)


def evaluated(text: object, symbols: object, keywords: Mapping[str, Any]) -> Any:
    if not isinstance(text, str):
        raise TypeError(f"the expression is {reprlib.repr(text)}; it must be text, such as 'B0[s, m^2, m^2]'")
    options = OPTIONS | {name: x for name, x in keywords.items() if name in OPTIONS}
    settings = checked_settings(options["rtol"], options["digits"], rescue=options["rescue"])
    settings, exact = settings.with_cache(options["cache"]), settings.digits is not None
    atol, part = real_number("atol", options["atol"], 0, math.inf), options["part"]
    part = part if part is None else (*PARTS, "error")[checked_part(part)]
    check_scheduler(options["scheduler"])

    expression = parsed(text)
    given = {f"the symbol {name}": x for name, x in _values(expression, symbols, keywords).items()}
    arrays = {name: as_array(name, x, exact) for name, x in by_name(given | {"mu2": options["mu2"]}).items()}
    batch = Batch.checked(broadcast_shape({name: x.shape for name, x in arrays.items()}), Columns(0), [0], settings)
    batch.add([batch.columns.mu2], squared_scale(arrays["mu2"], exact))
    values = [complex_parts(name, arrays[name], exact) for name in given]
    for parts in values:
        batch.add_further(parts)
    _check_overflow(expression, dict(zip(expression.symbols, values)))

    with progress.shown(batch.count) as shown, runner_for(options["scheduler"]) as runner:
        programs = programs_of(expression, tuple(im is not None and bool(np.any(im != 0)) for _, im in values))
        evaluation, width = Evaluation(programs, settings, atol, runner), NUMBERS_OF_AN_INTEGRAL
        length = PRECISE_CHUNK if exact else NUMBERS_A_CHUNK // (width * (len(programs.coefficients) + 8)) + 1
        numbers = np.empty((batch.count, width), object if exact else float)
        for start, stop in spans(batch.count, length):
            shown.wave(start, start)
            numbers[start:stop] = evaluation.at(batch.read(start, stop), start)

    warn(batch, evaluation.report, settings, FOR_INVARIANTS)
    ran = tuple(evaluation.report.ran)
    stats = stats_of(batch, evaluation.report, counts_that_ran(ran))
    result: Result = scalar_result(numbers, batch.shape, settings.digits, stats, partial(graph_that_ran, ran))
    return result if part is None else getattr(result, part)
