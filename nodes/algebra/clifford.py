"""The basis in which Dirac matrices are written in 4 - 2 eps dimensions, and its products.

A basis element is a product of distinct four-dimensional matrices gamma_0 ... gamma_3, the blade, times a word in
the extra-dimensional ones. Those anticommute with the first four. A letter of the word is ktilde-slash, or the
extra-dimensional part of a matrix with a named index. Between letters a and b,

    a b + b a = 2 g(a, b),      g(ktilde, ktilde) = ktilde^2,      g(mu, mu) = -2 eps when mu is summed.

An index that is still open either has one of the values 0 to 3, or stands in the word or in one of the metrics g.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..packing import Indices
from ..projection import METRIC

# A monomial in k^0 ... k^3, ktilde^2 and eps is one number, with a digit for each exponent. So products are sums.
BASE = 256
K = (1, BASE, BASE**2, BASE**3)
TILDE2, EPS = BASE**4, BASE**5

KTILDE = ""  # the letter of ktilde-slash, which no index can have

Word = tuple[str, ...]
Metrics = tuple[tuple[str, ...], ...]


class Basis(NamedTuple):
    blade: int = 0  # a bit for each gamma_mu, with its index down
    word: Word = ()
    metrics: Metrics = ()
    fixed: tuple[tuple[str, int], ...] = ()  # the open indices that have a value from 0 to 3


SCALAR = Basis()
Sum = tuple[tuple[int, int, Basis], ...]  # of a whole factor, a monomial and a basis element


def monomial_of(indices: Indices, tilde: int = 0, eps: int = 0) -> int:
    return sum(K[mu] for mu in indices) + tilde * TILDE2 + eps * EPS


@cache
def powers_of(monomial: int) -> tuple[Indices, int, int]:
    """The indices of its factors k, the power of ktilde^2 and that of eps."""
    indices = tuple(mu for mu in range(4) for _ in range(monomial // K[mu] % BASE))
    return indices, monomial // TILDE2 % BASE, monomial // EPS


def _summed(terms: Iterable[tuple[int, int, Basis]]) -> Sum:
    total = Counter[tuple[int, Basis]]()
    for factor, monomial, basis in terms:
        total[monomial, basis] += factor
    return tuple((factor, *key) for key, factor in total.items() if factor)


def _times(factor: int, monomial: int, terms: Sum) -> Iterator[tuple[int, int, Basis]]:
    return ((factor * own, monomial + more, basis) for own, more, basis in terms)


@lru_cache(maxsize=1 << 16)
def _ordered(word: Word, metrics: Metrics) -> Sum:
    """With every repeated index summed, and the letters of the word in order."""
    for at, (a, b) in enumerate(metrics):
        others = metrics[:at] + metrics[at + 1 :]
        if a == b:
            return tuple(_times(*((1, TILDE2) if a == KTILDE else (-2, EPS)), _ordered(word, others)))
        for old, new in ((a, b), (b, a)):
            if old != KTILDE and any(old in letters for letters in (word, *others)):
                word, *rest = (tuple(new if x == old else x for x in letters) for letters in (word, *others))
                return _ordered(word, tuple(rest))
    for at, (a, b) in enumerate(pairwise(word)):
        if a >= b:
            paired = _ordered(word[:at] + word[at + 2 :], (*metrics, (a, b)))
            if a == b:
                return paired
            swapped = _ordered((*word[:at], b, a, *word[at + 2 :]), metrics)
            return _summed([*_times(2, 0, paired), *_times(-1, 0, swapped)])
    return ((1, 0, Basis(0, word, tuple(sorted(tuple(sorted(pair)) for pair in metrics)))),)


def _sign_of_blades(a: int, b: int) -> int:
    """From moving each matrix of b to its place in a, and from the squares of those that both have."""
    sign = 1
    for mu in (mu for mu in range(4) if b >> mu & 1):
        sign *= (-1) ** (a >> mu + 1).bit_count() * (METRIC[mu] if a >> mu & 1 else 1)
    return sign


@lru_cache(maxsize=1 << 16)
def product(a: Basis, b: Basis) -> Sum:
    left, right = dict(a.fixed), dict(b.fixed)
    for values, other in ((left, b), (right, a)):
        if any(name in letters for name in values for letters in (other.word, *other.metrics)):
            return ()
    sign = _sign_of_blades(a.blade, b.blade) * (-1) ** (len(a.word) * b.blade.bit_count())
    for name in left.keys() & right.keys():
        sign *= METRIC[left[name]] * (left[name] == right[name])
    fixed = tuple(sorted(left.items() ^ right.items()))
    terms = _times(sign, 0, _ordered(a.word + b.word, a.metrics + b.metrics)) if sign else ()
    return tuple((factor, m, basis._replace(blade=a.blade ^ b.blade, fixed=fixed)) for factor, m, basis in terms)


@lru_cache(maxsize=1 << 16)
def four_dimensional(a: Basis) -> Sum:
    """What is left of it in a trace, or between four-dimensional spinors: all ways to pair up the word."""
    if not a.word:
        return ((1, 0, a),)
    first, *rest = a.word
    return _summed(
        term
        for at, other in enumerate(rest)
        for factor, monomial, basis in _ordered(tuple(rest[:at] + rest[at + 1 :]), (*a.metrics, (first, other)))
        for term in _times(
            factor * (-1) ** at, monomial, four_dimensional(basis._replace(blade=a.blade, fixed=a.fixed))
        )
    )


@lru_cache(maxsize=1 << 16)
def trace_of_product(a: Basis, b: Basis) -> Sum:
    terms = product(a, b) if a.blade == b.blade else ()
    return _summed(term for factor, m, basis in terms for term in _times(4 * factor, m, four_dimensional(basis)))


@cache
def entries_of(blade: int) -> list[tuple[int, int, complex]]:
    """(row, column, entry) of its matrix in the chiral representation, whose upper spinor is the left-handed one."""
    pauli = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    gammas = [np.block([[0 * s, METRIC[mu] * s], [s, 0 * s]]) for mu, s in enumerate(pauli) if blade >> mu & 1]
    matrix = reduce(np.matmul, gammas, np.eye(4))
    return [(i, j, complex(matrix[i, j])) for i, j in np.argwhere(matrix).tolist()]
