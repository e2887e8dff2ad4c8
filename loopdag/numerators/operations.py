"""Notes one operation on expressions, and refuses it at once if its shapes or its indices do not fit."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index
from numpy.typing import ArrayLike

from loopdag.dag.expression import Expression, Op, Powers, Shape

HIGHEST_POWER = 64  # of k or eps: far above any rank, and within a digit of a monomial
NOTHING = np.dtype([])  # an array of it has a shape, and takes no memory


def array(value: ArrayLike) -> Expression:
    """A copy, since the user may change the array before it is used. Broadcast axes are not spelt out."""
    given = np.asarray(value)
    if given.dtype.kind not in "iufc":
        raise TypeError(f"a numerator must be made of numbers, arrays and polynomials, not of {value!r:.80}")
    if 0 in given.strides and any(n > 1 and not step for n, step in zip(given.shape, given.strides)):
        own = np.broadcast_to(given[tuple(slice(None if step else 1) for step in given.strides)].copy(), given.shape)
    else:
        own = given.copy("K")
    return Expression(Op.ARRAY, (), own.shape, own, numeric=True)


@lru_cache(maxsize=1024)
def broadcast(*shapes: Shape) -> Shape:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"the shapes {' and '.join(map(str, shapes))} in a numerator do not broadcast; axes are matched from the "
            "right, so give each array all of them, as in momenta[:, None, leg] beside an axis of helicities"
        ) from None


# A numerator has few different powers, and meets them again in each diagram.
_of_sum, _of_product = lru_cache(1024)(Powers.of_sum), lru_cache(1024)(Powers.of_product)


def named(indices: frozenset[str]) -> str:
    return ", ".join(map(repr, sorted(indices))) or "none"


def closed(x: Expression, what: str) -> Expression:
    if x.indices:
        raise ValueError(
            f"{what} has the index {named(x.indices)} left open; it is summed where it occurs twice in a product"
        )
    return x


def added(a: Expression, b: Expression) -> Expression:
    if a.indices != b.indices:
        raise ValueError(
            f"the terms of a sum have different open indices, {named(a.indices)} and {named(b.indices)}; "
            "every term must have the same"
        )
    shape, powers = broadcast(a.shape, b.shape), _of_sum(a.powers, b.powers)
    numeric, matrix = a.numeric and b.numeric, a.matrix or b.matrix
    return Expression(Op.ADD, (a, b), shape, powers=powers, indices=a.indices, numeric=numeric, matrix=matrix)


def multiplied(a: Expression, b: Expression, op: Op = Op.MULTIPLY, shape: Shape | None = None) -> Expression:
    powers = _of_product(a.powers, b.powers)
    if powers.loop > HIGHEST_POWER or powers.eps > HIGHEST_POWER:
        raise ValueError(f"the numerator has a degree above {HIGHEST_POWER} in k or eps; no diagram has such a rank")
    shape = broadcast(a.shape, b.shape) if shape is None else shape
    indices, numeric, matrix = a.indices ^ b.indices, a.numeric and b.numeric, a.matrix or b.matrix
    return Expression(op, (a, b), shape, powers=powers, indices=indices, numeric=numeric, matrix=matrix)


def matrix_product(a: Expression, b: Expression) -> Expression:
    if min(len(a.shape), len(b.shape)) < 2:
        raise ValueError(f"@ needs matrices, not the shapes {a.shape} and {b.shape}; use * or k.dot")
    if a.shape[-1] != b.shape[-2]:
        raise ValueError(
            f"@ got the shapes {a.shape} and {b.shape}; the first needs a column for each row of the second"
        )
    shape = (*broadcast(a.shape[:-2], b.shape[:-2]), a.shape[-2], b.shape[-1])
    return multiplied(closed(a, "a factor of @"), closed(b, "a factor of @"), Op.MATMUL, shape)


def negative(x: Expression) -> Expression:
    return x.rearranged(Op.NEGATIVE, x.shape)


def reciprocal(x: Expression) -> Expression:
    if not x.numeric:
        raise TypeError("a divisor in a numerator must be a number or an array, without k, eps or Dirac matrices")
    return x.rearranged(Op.RECIPROCAL, x.shape)


def indexed(x: Expression, index: Any) -> Expression:
    parts = index if isinstance(index, tuple) else (index,)
    parts = tuple(np.array(part) if isinstance(part, list | tuple | range | np.ndarray) else part for part in parts)
    return x.rearranged(Op.INDEX, np.empty(x.shape, NOTHING)[parts].shape, parts)


def summed(x: Expression, axis: int) -> Expression:
    axis = normalize_axis_index(axis, len(x.shape))
    return x.rearranged(Op.SUM, x.shape[:axis] + x.shape[axis + 1 :], axis)


def diagonal_sum(x: Expression) -> Expression:
    if len(x.shape) < 2:
        raise ValueError(f"trace needs two axes, not the shape {x.shape}; for Dirac matrices use dirac.trace")
    return closed(x, "the argument of trace").rearranged(Op.DIAGONAL_SUM, x.shape[:-2])


def scalar_part(op: Op, operands: tuple[Expression, ...], matrix: Expression, shape: Shape) -> Expression:
    """A trace has only the terms with an even number of gamma matrices."""
    even = matrix.powers.even if op is Op.TRACE else matrix.powers.degree
    powers = matrix.powers._replace(even=max(even, 0), odd=Powers().odd)
    return Expression(op, operands, shape, powers=powers, indices=matrix.indices)
