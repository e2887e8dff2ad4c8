"""A numerator without its numbers, as a list of steps. It is all that the numerator's programs depend on."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import reduce
from itertools import chain
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler.number import Number
from loopdag.nodes.algebra.clifford import KTILDE, Basis, monomial_of, powers_of
from loopdag.nodes.algebra.elements import Algebra
from loopdag.nodes.algebra.magnitudes import Magnitudes
from loopdag.nodes.algebra.wave_functions import WAVE_FUNCTIONS

from .expression import Op, Shape
from .sharing import Chord, combine

Entries = NDArray[np.object_]
WHOLE_AXIS = (None, None, None)  # a slice in an index


# The entries of arrays. Each ends in its kind, so that no two kinds are equal as tuples.
class Column(NamedTuple):
    """A number from the table of the numerators."""

    number: int
    factor: float  # plus or minus a power of two
    kind: str = "column"


class Legs(NamedTuple):
    """A component of a sum of legs."""

    coefficients: Chord
    mu: int
    kind: str = "legs"


class Complex(NamedTuple):
    real: Any  # each is an entry
    imaginary: Any
    kind: str = "complex"


class Mass(NamedTuple):
    """A multiple of one of the plan's squared masses, or of its root."""

    number: int
    width: bool
    root: bool
    factor: float
    kind: str = "mass"


Entry = int | Column | Legs | Complex | Mass


class Step(NamedTuple):
    op: Op
    operands: tuple[int, ...]  # earlier steps
    shape: Shape  # with 1 for the points
    looped: tuple[int | None, ...]  # its axis for each of the amplitude's, if a program takes one entry at a time
    numeric: bool
    data: Hashable = None  # as in an expression; but an array is its entries, and a slice is a tuple


Formula = tuple[Step, ...]


class Numerators(NamedTuple):
    """Of all diagrams at one chunk of points."""

    formulas: tuple[Formula, ...]
    tildes: tuple[tuple[int, ...], ...]  # for each diagram, the rank that goes with each power of ktilde^2
    shape: Shape  # of the amplitude at one point
    columns: Sequence[NDArray[np.float64]]  # each is one number, or one for each point


class Input(NamedTuple):
    """In place of a step that has no k in it, and that an earlier program has computed."""

    shape: Shape


# The data of a slash says whether its vector is a polarisation.
Skeleton = tuple[Input | tuple[Op, tuple[int, ...], Hashable], ...]


_BY_ENTRY: dict[Op, Callable[..., Any]] = {
    Op.ADD: operator.add,
    Op.MULTIPLY: operator.mul,
    Op.NEGATIVE: operator.neg,
    Op.RECIPROCAL: lambda x: 1 / x,
    Op.CONJUGATE: Number.conjugate,
}


def _array(entries: Any) -> Entries:
    return np.asarray(entries, object)


def _each(function: Callable[..., Any], *arrays: Entries, outputs: int = 1) -> Entries:
    return _array(np.frompyfunc(function, len(arrays), outputs)(*arrays))


def _last_axis(array: Entries) -> Iterator[Entries]:
    return (array[..., k] for k in range(array.shape[-1]))


def _on_arrays(op: Op, data: Any, a: Entries, *others: Entries) -> Entries:
    """The operations that are the same for all kinds of entry."""
    if op is Op.INDEX:
        return _array(a[tuple(slice(*x) if isinstance(x, tuple) else x for x in data)])
    if op is Op.SUM:
        return _array(a.sum(axis=data))
    if op is Op.DIAGONAL_SUM:
        return _array(np.trace(a, axis1=-2, axis2=-1))
    if op is Op.MATMUL:
        return a @ others[0]
    return _each(_BY_ENTRY[op], a, *others)


def _wave_function(name: str, p: Entries, given: Entries, *others: Entries) -> Entries:
    def components(*x: Number) -> tuple[Number, ...]:
        return tuple(WAVE_FUNCTIONS[name](x[:4], x[4:8], *x[8:]))

    return np.moveaxis(_each(components, *_last_axis(p), *_last_axis(given), *others, outputs=4), 0, -1)


def numbers_of(formula: Formula, number: Callable[[Any, bool], Number]) -> dict[int, Entries]:
    """All steps without k, on the current tape. `number(entry, given)` reads an entry of an array."""
    found: dict[int, Entries] = {}
    for k, step in enumerate(formula):
        if step.op in (Op.ARRAY, Op.GIVEN):
            assert isinstance(step.data, tuple)
            found[k] = _array([number(entry, step.op is Op.GIVEN) for entry in step.data]).reshape(step.shape)
        elif step.op is Op.WAVE_FUNCTION:
            found[k] = _wave_function(str(step.data), *(found[x] for x in step.operands))
        elif step.numeric:
            found[k] = _on_arrays(step.op, step.data, *(found[x] for x in step.operands))
    return found


def with_shift_in_chords(formula: Formula, shift: Chord) -> Formula | None:
    """k + shift in place of k, if k only ever stands beside a sum of legs. A line then has its chord in one piece."""
    steps, uses = list(formula), Counter(x for step in formula for x in step.operands)
    if any(step.op is Op.TERMS for step in formula):
        return None
    for step in (step for step in formula if any(formula[x].op is Op.K for x in step.operands)):
        at, sign = min(step.operands, key=lambda x: formula[x].op is Op.K), 1
        if formula[at].op is Op.NEGATIVE and uses[at] == 1:
            at, sign = formula[at].operands[0], -1
        array: Any = formula[at]
        if step.op is not Op.ADD or array.op is not Op.ARRAY or uses[at] > 1 or array.shape[-1:] != (4,):
            return None
        if not all(x == 0 or (isinstance(x, Legs) and x.mu == k % 4) for k, x in enumerate(array.data)):
            return None
        chords = (combine(x.coefficients if x else (0,) * len(shift), shift, sign) for x in array.data)
        steps[at] = array._replace(data=tuple(Legs(chord, k % 4) for k, chord in enumerate(chords)))
    return tuple(steps)


def _is_polarisation(formula: Formula, step: Step) -> bool:
    while step.op is Op.CONJUGATE or (step.op is Op.INDEX and cast(Any, step.data)[-1:] == (WHOLE_AXIS,)):
        step = formula[step.operands[0]]
    return step.op is Op.WAVE_FUNCTION and step.data == "polarisation"


def skeleton_of(formula: Formula) -> tuple[Skeleton, list[int]]:
    """The steps with k, and the steps without that are their inputs. Many diagrams have the same skeleton."""
    inputs = {x for step in formula if not step.numeric for x in step.operands} | {len(formula) - 1}
    kept = [k for k, step in enumerate(formula) if k in inputs or not step.numeric]
    place, skeleton = {k: at for at, k in enumerate(kept)}, list[Any]()
    for step in (formula[k] for k in kept):
        if step.numeric:
            skeleton.append(Input(tuple(1 if axis in step.looped else n for axis, n in enumerate(step.shape))))
        else:
            data = _is_polarisation(formula, formula[step.operands[0]]) if step.op is Op.SLASH else step.data
            skeleton.append((step.op, tuple(place[x] for x in step.operands), data))
    return tuple(skeleton), [k for k in kept if formula[k].numeric]


def value_of(skeleton: Skeleton, algebra: Algebra | Magnitudes, k: Sequence[Any], inputs: Iterator[Any]) -> Entries:
    """`k` is the loop momentum and then its multiple of ktilde; `inputs` gives the entries of all inputs in turn."""
    ring: Any = algebra
    values: list[Entries] = []
    for step in skeleton:
        if isinstance(step, Input):
            values.append(_array([next(inputs) for _ in np.ndindex(step.shape)]).reshape(step.shape))
        else:
            op, operands, data = step
            values.append(_array(_operation(op, data, ring, k, *(values[x] for x in operands))))
    return values[-1]


def _term(algebra: Any, k: Sequence[Any], basis: Basis, monomial: int) -> Any:
    indices, tilde, eps = powers_of(monomial)
    factors = [k[mu] for mu in indices] + [k[4] for letter in chain(basis.word, *basis.metrics) if letter == KTILDE]
    return reduce(operator.mul, factors, algebra.term(basis, monomial_of((), tilde, eps)))


def _operation(op: Op, data: Any, algebra: Any, k: Sequence[Any], *operands: Entries) -> Any:
    match op:
        case Op.K:
            return k[:4]
        case Op.TERM:
            return algebra.term(*data)
        case Op.TERMS:
            terms = (c * _array(_term(algebra, k, *key)) for key, c in zip(data, _last_axis(operands[0])))
            return reduce(operator.add, map(_array, terms))
        case Op.GAMMA:
            return algebra.gamma(data)
        case Op.GAMMA5:
            return algebra.gamma5
        case Op.SLASH:
            return _each(lambda *x: algebra.slash(x[:4], k[4] * x[4], data), *_last_axis(operands[0]), operands[1])
        case Op.TRACE:
            return _each(algebra.trace, operands[0])
        case Op.SANDWICH:
            bar, matrix, spinor = operands
            return _each(lambda *x: algebra.sandwich(x[:4], x[4], x[5:]), *_last_axis(bar), matrix, *_last_axis(spinor))
    return _on_arrays(op, data, *operands)
