"""Works an expression out in numpy, for whoever needs its coefficients as arrays and not as a program.

Scans of format 1 hold a hash of such terms, so their order, types and bits must stay as they are.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from functools import cache, reduce
from operator import add, attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler import machine
from loopdag.compiler.number import ZERO, column, complex_column
from loopdag.compiler.tape import DOUBLE, Tape
from loopdag.dag.expression import Expression, Op, Powers, Shape, in_order
from loopdag.nodes.algebra.clifford import SCALAR, monomial_of, powers_of
from loopdag.nodes.algebra.elements import Algebra, Element, Products
from loopdag.nodes.algebra.wave_functions import WAVE_FUNCTIONS
from loopdag.nodes.kinematics import vector_at
from loopdag.nodes.packing import components, positions

Key = tuple[int, int, int]  # the power of ktilde^2, the number of factors k, and the power of eps
Terms = dict[Key, NDArray[Any]]  # packed as the tensors are: (components, ...)
Value = Terms | Element  # the second for Dirac matrices and open indices
CONSTANT = (0, 0, 0)


def _dot(products: Products) -> Any:
    total = sum(factor * x * y for factor, x, y in products)
    return None if isinstance(total, int) and not total else total


_ALGEBRA = Algebra(_dot, 1, 1j)


@cache
def _product_positions(rank: int, factor: tuple[int, ...]) -> list[int]:
    return [positions(rank + len(factor))[tuple(sorted(indices + factor))] for indices in components(rank)]


def _padded(c: NDArray[Any], axes: int) -> NDArray[Any]:
    """With at least `axes` axes after that of the components, so that those broadcast as in numpy."""
    return c.reshape(len(c), *[1] * (axes + 1 - c.ndim), *c.shape[1:])


def _whole(terms: Terms, shape: Shape) -> Terms:
    return {key: np.broadcast_to(_padded(c, len(shape)), (len(c), *shape)) for key, c in terms.items()}


def _sum(terms: Iterable[tuple[Key, NDArray[Any]]]) -> Terms:
    total: Terms = {}
    for key, c in terms:
        axes = max(c.ndim, total[key].ndim) - 1 if key in total else 0
        total[key] = _padded(total[key], axes) + _padded(c, axes) if key in total else c
    return total


def _product(left: Terms, right: Terms, axes: int, multiply: Callable[..., Any]) -> Terms:
    total: Terms = {}
    for (tilde_a, rank_a, eps_a), a in left.items():
        for (tilde_b, rank_b, eps_b), b in right.items():
            a, b, key = _padded(a, axes), _padded(b, axes), (tilde_a + tilde_b, rank_a + rank_b, eps_a + eps_b)
            for j, indices in enumerate(components(min(rank_a, rank_b))):
                term = multiply(a, b[j]) if rank_b <= rank_a else multiply(a[j], b)
                if key not in total:
                    total[key] = np.zeros((len(components(key[1])), *term.shape[1:]), complex)
                total[key][_product_positions(max(rank_a, rank_b), indices)] += term
    return total


def _as_element(x: Value) -> Element:
    if isinstance(x, Element):
        return x
    own = ((monomial_of(T, tilde, eps), c) for (tilde, r, eps), each in x.items() for T, c in zip(components(r), each))
    return Element(_ALGEBRA, {SCALAR: {m: c for m, c in own if c.any()}})


def _as_terms(x: Element, shape: Shape) -> Terms:
    terms: Terms = {CONSTANT: np.zeros((1, *shape), complex)}
    for monomial, c in x.terms.get(SCALAR, {}).items():
        indices, tilde, eps = powers_of(monomial)
        if (key := (tilde, len(indices), eps)) not in terms:
            terms[key] = np.zeros((len(components(len(indices))), *shape), complex)
        terms[key][positions(len(indices))[indices]] = c
    return terms


def _mapped(x: Element, shape: Shape, function: Callable[[NDArray[Any]], Any]) -> Element:
    terms = {b: {m: function(np.broadcast_to(c, shape)) for m, c in own.items()} for b, own in x.terms.items()}
    return Element(_ALGEBRA, terms, indices=x.indices)


def _entries(x: Value, shape: Shape) -> list[Element]:
    """Along the last axis."""
    return [_mapped(_as_element(x), shape, lambda c, k=k: c[..., k]) for k in range(shape[-1])]  # type: ignore[misc]


@cache
def _wave_function_program(name: str, massless: bool) -> machine.Program:
    """It reads a momentum, a helicity and a complex mass."""
    with Tape(DOUBLE).recording() as tape:
        p, mass = vector_at(0), () if name == "polarisation" else (ZERO if massless else complex_column(5),)
        entries = WAVE_FUNCTIONS[name](p, p, *mass, column(4))
        return machine.program_for(tape, [part for x in entries for part in (x.real, x.imag)])


def _wave_function(name: str, shape: Shape, p: NDArray[Any], *others: NDArray[Any]) -> NDArray[np.complex128]:
    table, mass = np.empty((*shape[:-1], 7)), others[0] if len(others) > 1 else np.zeros(())
    table[..., :4], table[..., 4], table[..., 5], table[..., 6] = p.real, others[-1], mass.real, mass.imag
    program = _wave_function_program(name, not mass.any())
    return machine.columns(program, table.reshape(-1, 7)).view(complex).reshape(shape)


def _of_polynomials(x: Expression, operands: list[Terms]) -> Terms:
    if x.op is Op.ADD:
        return _sum(item for terms in operands for item in terms.items())
    if x.op is Op.NEGATIVE:
        return {key: -c for key, c in operands[0].items()}
    whole = [_whole(terms, own.shape) for terms, own in zip(operands, x.operands)]
    if x.op in (Op.MULTIPLY, Op.MATMUL):
        return _product(whole[0], whole[1], len(x.shape), np.multiply if x.op is Op.MULTIPLY else np.matmul)
    if x.op is Op.WAVE_FUNCTION:
        p, _, *others = (terms[CONSTANT][0] for terms in whole)
        return {CONSTANT: _wave_function(x.data, x.shape, p, *(others[:-1]), others[-1].real)[None]}
    functions: dict[Op, Callable[[NDArray[Any]], NDArray[Any]]] = {
        Op.RECIPROCAL: lambda c: 1 / c,
        Op.CONJUGATE: np.conjugate,
        Op.INDEX: lambda c: np.stack([own[x.data] for own in c]),
        Op.SUM: lambda c: c.sum(axis=x.data + 1),
        Op.DIAGONAL_SUM: lambda c: np.trace(c, axis1=-2, axis2=-1),
    }
    return {key: functions[x.op](c) for key, c in whole[0].items()}


def _of_matrices(x: Expression, operands: list[Value]) -> Element:
    shapes, (a, *others) = [own.shape for own in x.operands], map(_as_element, operands)
    match x.op:
        case Op.ADD:
            return a + others[0]
        case Op.MULTIPLY:
            return a * others[0]
        case Op.NEGATIVE:
            return -a
        case Op.INDEX:
            return _mapped(a, shapes[0], lambda c: c[x.data])
        case Op.SUM:
            return _mapped(a, shapes[0], lambda c: c.sum(axis=x.data))
        case Op.SLASH:
            return _ALGEBRA.slash(_entries(a, shapes[0]), others[0])
        case Op.TRACE:
            return _ALGEBRA.trace(a)
        case Op.SANDWICH:
            return _ALGEBRA.sandwich(_entries(a, shapes[0]), others[0], _entries(others[1], shapes[2]))
    return reduce(add, (c * _ALGEBRA.term(*key) for key, c in zip(x.data, _entries(a, shapes[0]))))


def _value(x: Expression, operands: list[Value]) -> Value:
    match x.op:
        case Op.ARRAY | Op.GIVEN:
            return {CONSTANT: x.data[None]}
        case Op.K:
            return {(0, 1, 0): np.eye(4)}
        case Op.TERM:
            _, tilde, eps = powers_of(x.data[1])
            return {(tilde, 0, eps): np.ones(1)}
        case Op.GAMMA:
            return _ALGEBRA.gamma(x.data)
        case Op.GAMMA5:
            return _ALGEBRA.gamma5
    polynomials = [terms for terms in operands if isinstance(terms, dict)]
    if len(polynomials) == len(operands) and x.op not in (Op.SLASH, Op.TRACE, Op.SANDWICH, Op.TERMS):
        return _of_polynomials(x, polynomials)
    element = _of_matrices(x, operands)
    return element if x.matrix or x.indices else _as_terms(element, x.shape)


def _constant_term(x: Expression, operands: list[Value]) -> Value:
    """No operation lowers a power of k or eps, so the other terms are dropped as soon as they arise."""
    value = _value(x, operands)
    return {key: c for key, c in value.items() if key == CONSTANT} if isinstance(value, dict) else value


def _worked_out(root: Expression, step: Callable[[Expression, list[Value]], Value] = _value) -> Value:
    order, values = list(in_order(root, attrgetter("operands"))), dict[Expression, Value]()
    uses = Counter(operand for x in order for operand in x.operands)
    for x in order:
        values[x] = step(x, [values[operand] for operand in x.operands])
        for operand in x.operands:
            uses[operand] -= 1
            if not uses[operand]:
                del values[operand]
    return values[root]


def terms_of(x: Expression) -> Terms:
    """Of a polynomial without open indices."""
    terms = _worked_out(x)
    assert isinstance(terms, dict)
    return terms


def constant_of(x: Expression) -> NDArray[np.complex128]:
    """Of a polynomial without open indices, in its shape."""
    terms = _worked_out(x, _constant_term)
    assert isinstance(terms, dict)
    return np.broadcast_to(terms.get(CONSTANT, [0])[0], x.shape).astype(complex)


def coefficients(x: Expression, shape: Shape) -> dict[tuple[int, int], list[NDArray[np.complex128]]]:
    """For each power of ktilde^2 and of eps, (0, 0) among them, and all ranks to its highest: (*shape, components)."""
    terms, result = {CONSTANT: np.zeros(1)} | terms_of(x), {}
    for tilde, eps in sorted({(tilde, eps) for tilde, _, eps in terms}):
        ranks = range(1 + max(rank for power, rank, other in terms if (power, other) == (tilde, eps)))
        packed = [terms.get((tilde, rank, eps), np.zeros(len(components(rank)))) for rank in ranks]
        result[tilde, eps] = [np.broadcast_to(np.moveaxis(c, 0, -1).astype(complex), (*shape, len(c))) for c in packed]
    return result


def stacked_terms(x: Expression) -> tuple[NDArray[Any], Hashable]:
    """Its coefficients along a last axis, and the basis element and monomial of each."""
    element = _as_element(_worked_out(x))
    found = {(basis, m): c for basis, own in element.terms.items() for m, c in own.items()} or {(SCALAR, 0): 0}
    return np.stack([np.broadcast_to(c, x.shape) for c in found.values()], axis=-1), tuple(found)


def with_terms(stacked: NDArray[Any], keys: Hashable, powers: Powers) -> Expression:
    """The inverse of `stacked_terms`."""
    operand = Expression(Op.ARRAY, (), stacked.shape, stacked, numeric=True)
    return Expression(Op.TERMS, (operand,), stacked.shape[:-1], keys, powers=powers)


def as_one_array(x: Expression) -> Expression:
    """The same, as an array of coefficients with no operations behind it."""
    stacked, keys = stacked_terms(x)
    if x.numeric:
        return Expression(Op.ARRAY, (), x.shape, stacked[..., 0], numeric=True)
    own = with_terms(stacked, keys, x.powers)
    own.indices, own.matrix = x.indices, x.matrix
    return own
