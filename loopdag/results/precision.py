"""Arithmetic on the mpmath numbers of `digits=`. It runs in MPFR, as mpmath has one precision for all threads."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import gmpy2
import numpy as np

from loopdag.compiler.multiprecision import each
from loopdag.inputs.dask_arrays import dask_array
from loopdag.scheduler.values import as_mpmath

BITS = 3400  # above the most that `digits=` allows


def is_precise(x: Any) -> bool:
    return (x if hasattr(x, "dtype") else np.asarray(x)).dtype.kind == "O"


def exact_numbers(*parts: Any) -> list[Any]:
    """Arrays of doubles or fractions as MPFR numbers. None stands for zero."""
    return [
        each(lambda x: gmpy2.mpfr(gmpy2.mpq(x) if x == x else x, BITS), np.array(0) if x is None else x) for x in parts
    ]


def _real(x: Any) -> gmpy2.mpfr:
    if not hasattr(x, "_mpf_"):
        return gmpy2.mpfr(x)
    sign, mantissa, exponent, _ = x._mpf_
    return (-1) ** sign * mantissa * gmpy2.exp2(exponent) if mantissa else _real(float(x))


def _number(x: Any) -> gmpy2.mpfr | gmpy2.mpc:
    return gmpy2.mpc(_real(x.real), _real(x.imag)) if hasattr(x, "_mpc_") else _real(x)


def _for_the_user(x: Any) -> Any:
    if not is_precise(x):
        return x
    if any(isinstance(entry, gmpy2.mpc) for entry in np.asarray(x).flat):
        return as_mpmath(each(lambda z: z.real, x), each(lambda z: z.imag, x))
    return as_mpmath(x)


def precisely(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a function of arrays: it gets MPFR numbers in place of mpmath's, and its result is turned back."""

    def in_mpfr(*arguments: Any) -> Any:
        if not any(map(is_precise, arguments)):
            return function(*arguments)
        if any(dask_array(x) is not None for x in arguments):
            raise TypeError("this needs the numbers of a lazy result with digits=; call its .compute() first")
        with gmpy2.context(precision=BITS):
            return _for_the_user(function(*(each(_number, x) if is_precise(x) else x for x in arguments)))

    return in_mpfr
