"""What a numerator function leaves behind: a graph of operations on arrays, none of which has been carried out."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from enum import IntEnum, auto
from typing import Any, NamedTuple, TypeVar

Shape = tuple[int, ...]
Vertex = TypeVar("Vertex", bound=Hashable)

ABSENT = -(10**6)  # the degree of zero


class Op(IntEnum):
    """With the operands, and after a semicolon what is in `data`."""

    ARRAY = auto()  # ; the array
    GIVEN = auto()  # ; an array of momenta, which are not to be put on shell
    K = auto()
    TERM = auto()  # ; a basis element and a monomial, such as ktilde^2 or eps
    TERMS = auto()  # coefficients along the last axis; the basis element and monomial of each
    ADD = auto()
    MULTIPLY = auto()  # entry by entry, where an entry may be a Dirac matrix
    MATMUL = auto()  # over the last two axes
    NEGATIVE = auto()
    RECIPROCAL = auto()
    CONJUGATE = auto()
    INDEX = auto()  # ; numpy's index
    SUM = auto()  # ; the axis
    DIAGONAL_SUM = auto()
    GAMMA = auto()  # ; its index
    GAMMA5 = auto()
    SLASH = auto()  # a vector, and its multiple of ktilde
    TRACE = auto()
    SANDWICH = auto()  # a barred spinor, a matrix and a spinor
    WAVE_FUNCTION = auto()  # a momentum, the same as given, a mass if it takes one, and a helicity; its name


class Powers(NamedTuple):
    """The highest powers that an expression can have."""

    even: int = 0  # of k^mu, in the terms with an even number of gamma matrices
    odd: int = ABSENT
    ktilde: int = 0  # twice that of ktilde^2
    loop: int = 0  # of k^mu and ktilde together
    eps: int = 0  # as typed; a summed index may bring more

    @property
    def degree(self) -> int:
        return max(self.even, self.odd, 0)

    def of_sum(self, other: Powers) -> Powers:
        return Powers(*map(max, self, other))

    def of_product(self, other: Powers) -> Powers:
        even = max(self.even + other.even, self.odd + other.odd, ABSENT)
        odd = max(self.even + other.odd, self.odd + other.even, ABSENT)
        return Powers(even, odd, self.ktilde + other.ktilde, self.loop + other.loop, self.eps + other.eps)

    def ranks_with_tilde(self) -> list[int]:
        """The highest rank that goes with ktilde^2, with its square, and so on."""
        return [min(self.degree, self.loop - power) for power in range(2, self.ktilde + 1, 2)]


class Expression:
    """Its entries are numbers if it is `numeric`, else polynomials in k or Dirac matrices of them."""

    __slots__ = ("data", "indices", "matrix", "numeric", "op", "operands", "powers", "shape")

    def __init__(
        self,
        op: Op,
        operands: tuple[Expression, ...],
        shape: Shape,
        data: Any = None,
        *,
        powers: Powers = Powers(),  # noqa: B008
        indices: frozenset[str] = frozenset(),
        numeric: bool = False,
        matrix: bool = False,
    ) -> None:
        self.op, self.operands, self.shape, self.data = op, operands, shape, data
        self.powers, self.indices, self.numeric, self.matrix = powers, indices, numeric, matrix

    def rearranged(self, op: Op, shape: Shape, data: Any = None) -> Expression:
        """The result of an operation on it alone, with entries of the same kind."""
        return Expression(
            op, (self,), shape, data, powers=self.powers, indices=self.indices, numeric=self.numeric, matrix=self.matrix
        )


def in_order(root: Vertex, operands: Callable[[Vertex], Iterable[Vertex]]) -> Iterator[Vertex]:
    """Each after its operands. A sum built in a loop is as deep as it is long, so this does not recurse."""
    seen, stack = {root}, [(root, iter(operands(root)))]
    while stack:
        for operand in stack[-1][1]:
            if operand not in seen:
                seen.add(operand)
                stack.append((operand, iter(operands(operand))))
                break
        else:
            yield stack.pop()[0]
