"""Dirac algebra for numerators, in the scheme of 't Hooft and Veltman.

The loop momentum and summed indices have 4 - 2 eps dimensions. External momenta, polarisations and spinors have four,
and the trace of `one` is 4. `gamma5` anticommutes with the first four matrices, and commutes with the others.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from loopdag.dag.expression import ABSENT, Expression, Op, Powers
from loopdag.numerators import operations
from loopdag.numerators.matrices import UNIT, BarredSpinor, Matrix, Spinor, multiple_of_ktilde
from loopdag.numerators.polarisation import Polarisation
from loopdag.numerators.polynomial import Polynomial, expression_of

__all__ = [
    "BarredSpinor",
    "Matrix",
    "Polarisation",
    "Spinor",
    "gamma",
    "gamma5",
    "one",
    "polarisation",
    "slash",
    "trace",
    "u",
    "ubar",
    "v",
    "vbar",
]

one = Matrix(UNIT)
gamma5 = Matrix(Expression(Op.GAMMA5, (), (), matrix=True))  # i gamma^0 gamma^1 gamma^2 gamma^3

_ZERO = operations.array(0)


def _vector(name: str, value: Polynomial | ArrayLike) -> Expression:
    vector = operations.closed(expression_of(value), name)
    if vector.shape[-1:] != (4,):
        raise ValueError(f"{name} has shape {vector.shape}; it must be (..., 4), with an upper index")
    return vector


def slash(vector: Polynomial | ArrayLike) -> Matrix:
    """gamma_mu v^mu, of an array or a polynomial of shape (..., 4). Of `loopdag.k` it keeps the extra dimensions."""
    v = _vector("the argument of slash", vector)
    factor, own = multiple_of_ktilde(v), v.powers
    ktilde = own.ktilde if factor is None else max(own.ktilde, factor.powers.ktilde + 1)
    powers = Powers(ABSENT, own.degree, ktilde, own.loop, own.eps)
    return Matrix(Expression(Op.SLASH, (v, factor or _ZERO), v.shape[:-1], powers=powers, matrix=True))


def gamma(index: str) -> Matrix:
    """A matrix with an index. A name that occurs twice in a product is summed in 4 - 2 eps dimensions.

    The two may stand on different fermion lines, or in different traces.
    """
    if not isinstance(index, str) or not index:
        raise TypeError(f"index is {index!r}; it must be a name such as 'mu'. For one component, slash a unit vector")
    return Matrix(
        Expression(Op.GAMMA, (), (), index, powers=Powers(ABSENT, 0), indices=frozenset([index]), matrix=True)
    )


def trace(matrix: Matrix) -> Polynomial:
    """A polynomial in `loopdag.k`, `k.tilde2` and `loopdag.eps`. The sign of a fermion loop is not in it."""
    if not isinstance(matrix, Matrix):
        raise TypeError(f"trace got {matrix!r:.60}; it takes a Dirac matrix, such as a product of slash(...)")
    x = matrix._expression
    return Polynomial._of(operations.scalar_part(Op.TRACE, (x,), x, x.shape))


def _wave_function(name: str, momentum: ArrayLike, helicity: ArrayLike, *mass: ArrayLike) -> Expression:
    p, h, masses = _vector("momentum", momentum), operations.array(helicity), list(map(expression_of, mass))
    if not all(x.numeric for x in (p, *masses)) or (p.op is Op.ARRAY and p.data.dtype.kind == "c"):
        raise TypeError(f"{name} takes a real external momentum, without the loop momentum")
    if np.count_nonzero(h.data == 1) + np.count_nonzero(h.data == -1) < h.data.size:
        raise ValueError(f"helicity is {helicity!r:.60}; each must be +1 or -1")
    given = Expression(Op.GIVEN, (), p.shape, p.data, numeric=True) if p.op is Op.ARRAY else p
    shape = operations.broadcast(p.shape[:-1], h.shape, *(x.shape for x in masses))
    return Expression(Op.WAVE_FUNCTION, (p, given, *masses, h), (*shape, 4), name, numeric=True)


def polarisation(momentum: ArrayLike, helicity: ArrayLike) -> Polarisation:
    """(e1 + i h e2) / sqrt(2), where e1, e2 and the direction of flight form a right-handed frame.

    A momentum of negative energy stands for its reverse, so all-incoming momenta can be used as they are. The vector
    is that of an incoming boson; an outgoing one takes its conjugate, which is that of the opposite helicity.

    Args:
        momentum: Of shape (..., 4).
        helicity: +1 or -1, or an array of them that broadcasts against the leading axes of the momentum.
    """
    return Polarisation(_wave_function("polarisation", momentum, helicity))


def u(momentum: ArrayLike, mass: ArrayLike, helicity: ArrayLike) -> Spinor:
    """An incoming fermion, with ubar u = 2 m. The mass is not squared, and the rest is as in `polarisation`."""
    return Spinor([(one, _wave_function("u", momentum, helicity, mass))])


def v(momentum: ArrayLike, mass: ArrayLike, helicity: ArrayLike) -> Spinor:
    """An outgoing antifermion, with vbar v = -2 m. The arguments are those of `u`."""
    return Spinor([(one, _wave_function("v", momentum, helicity, mass))])


def ubar(momentum: ArrayLike, mass: ArrayLike, helicity: ArrayLike) -> BarredSpinor:
    """An outgoing fermion. The arguments are those of `u`."""
    return BarredSpinor([(one, _wave_function("ubar", momentum, helicity, mass))])


def vbar(momentum: ArrayLike, mass: ArrayLike, helicity: ArrayLike) -> BarredSpinor:
    """An incoming antifermion. The arguments are those of `u`."""
    return BarredSpinor([(one, _wave_function("vbar", momentum, helicity, mass))])
