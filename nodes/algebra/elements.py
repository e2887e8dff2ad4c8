"""Dirac matrices of polynomials in k, over any kind of coefficient: numbers on a tape, or numpy arrays.

A polynomial is the special case with the unit matrix. An element is first only noted as a sum of products, and worked
out when its terms are asked for. So a trace can take its factors in two halves, and never forms their product.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import accumulate, chain, pairwise
from operator import add, mul
from typing import Any

from . import clifford
from .clifford import BASE, EPS, KTILDE, SCALAR, TILDE2, Basis, K, Sum, powers_of

Coefficient = Any
Products = list[tuple[int, Coefficient, Coefficient]]  # with a whole factor
Terms = dict[Basis, dict[int, Coefficient]]  # by basis element and monomial
OuterProducts = Callable[[Sequence[Coefficient]], Sequence[tuple[Sequence[Coefficient], Sequence[Coefficient]]]]

# Beyond these an element is worked out at once, which bounds the recursion and the lists of a long sum.
DEEPEST, MOST_PRODUCTS = 40, 64
FEWEST_POLARISATIONS, LOWEST_DEGREE = 2, 5  # of a trace that is quicker between spinors


class Element:
    def __init__(
        self,
        algebra: Algebra,
        terms: Terms | None = None,
        products: Sequence[tuple[Element, Element]] = (),
        indices: frozenset[str] = frozenset(),
        work: Callable[[], Terms] | None = None,
    ) -> None:
        """It is given by its terms, by its products, or by the work that gives its terms."""
        self.algebra, self.products, self.indices = algebra, products, indices  # the indices that are open
        self.depth: int = max((1 + x.depth for pair in products for x in pair), default=0)
        self._terms, self.work = terms, work
        self.spinors: Sequence[Sequence[Spinor]] = ()  # if it is a sum of columns times rows, these pairs
        if self.depth > DEEPEST or len(products) > MOST_PRODUCTS:
            self._terms, self.products, self.depth = self.terms, (), 0

    @property
    def terms(self) -> Terms:
        if self._terms is None:
            self._terms = self.work() if self.work else self.algebra.collected(self.products, clifford.product)
        return self._terms

    @property
    def summands(self) -> Sequence[tuple[Element, Element]]:
        return self.products or [(self, self.algebra.one)]

    def __add__(self, other: Element) -> Element:
        return Element(self.algebra, None, [*self.summands, *other.summands], self.indices)

    def __mul__(self, other: Element) -> Element:
        return Element(self.algebra, None, [(self, other)], self.indices ^ other.indices)

    def __neg__(self) -> Element:
        return self.algebra.minus_one * self


Spinor = Sequence[Element]
Matrix = list[list[Element]]


def _matrix_product(a: Matrix, b: Matrix) -> Matrix:
    return [[reduce(add, map(mul, row, column)) for column in zip(*b)] for row in a]


def _factors(a: Element, b: Element) -> list[Element]:
    """Of a product, as far as they can be regrouped. The two places of a summed index stay together."""
    if a.indices & b.indices:
        return [a * b]
    return [y for x in (a, b) for y in (_factors(*x.products[0]) if len(x.products) == 1 else [x])]


def _is_number(x: Element) -> bool:
    return len(x.products) < 2 and not x.indices and all(b == SCALAR and set(c) == {0} for b, c in x.terms.items())


def _degree(x: Element) -> int:
    return max((len(powers_of(m)[0]) for terms in x.terms.values() for m in terms), default=0)


def _middle(degrees: Iterable[int]) -> int:
    """How many factors of a product make up its first half."""
    sums = list(accumulate(degrees))
    return min(range(len(sums)), key=lambda k: abs(2 * sums[k] - sums[-1])) + 1


class Algebra:
    """`dot` gives the sum of some products, or None for zero. Higher powers of ktilde^2 and eps are left out.

    `outer_products` writes the slash of a polarisation as a sum of columns times rows.
    """

    def __init__(
        self,
        dot: Callable[[Products], Coefficient | None],
        one: Coefficient,
        i: Coefficient,
        most_tilde: int = BASE,
        most_eps: int = BASE,
        outer_products: OuterProducts | None = None,
    ) -> None:
        self.outer_products = None if most_tilde else outer_products  # no spinor can hold the extra dimensions of k
        self.dot, self.unit, self.most_tilde, self.most_eps = dot, one, most_tilde, most_eps
        self.phases = {1: self.number(one), -1: self.number(-one), 1j: self.number(i), -1j: self.number(-i)}
        self.one, self.minus_one = self.phases[1], self.phases[-1]
        self.gamma5 = Element(self, {Basis(0b1111): {0: -i}})  # i gamma^0 gamma^1 gamma^2 gamma^3

    def collected(self, pairs: Iterable[tuple[Element, Element]], rule: Callable[[Basis, Basis], Sum]) -> Terms:
        """The sum of the products of the pairs, with this rule for the product of two basis elements."""
        found = defaultdict[Basis, defaultdict[int, Products]](lambda: defaultdict(list))
        for a, b in pairs:
            for basis_a, left in a.terms.items():
                for basis_b, right in b.terms.items():
                    for factor, extra, basis in rule(basis_a, basis_b):
                        products = found[basis]
                        for m, x in left.items():
                            for n, y in right.items():
                                products[extra + m + n].append((factor, x, y))
        terms: Terms = {}
        for basis, products in found.items():
            kept = (m for m in products if m // TILDE2 % BASE <= self.most_tilde and m // EPS <= self.most_eps)
            if own := {m: c for m in kept if (c := self.dot(products[m])) is not None}:
                terms[basis] = own
        return terms

    def number(self, c: Coefficient | None) -> Element:
        return Element(self, {} if c is None else {SCALAR: {0: c}})

    def term(self, basis: Basis, monomial: int) -> Element:
        indices = {*basis.word, *dict(basis.fixed), *(x for pair in basis.metrics for x in pair)} - {KTILDE}
        return Element(self, {basis: {monomial: self.unit}}, indices=frozenset(indices))

    def k(self) -> list[Element]:
        return [self.term(SCALAR, monomial) for monomial in K]

    def gamma(self, index: str) -> Element:
        bases = [*(Basis(1 << mu, fixed=((index, mu),)) for mu in range(4)), Basis(word=(index,))]
        return Element(self, {basis: {0: self.unit} for basis in bases}, indices=frozenset([index]))

    def slash(self, vector: Sequence[Element], extra: Element, is_polarisation: bool = False) -> Element:
        """`extra` is the vector's multiple of ktilde, which only counts in pairs."""
        parts = [(Basis(1 << mu), x) for mu, x in enumerate(vector)] + [(Basis(word=(KTILDE,)), extra)]
        slash = Element(self, {b: x.terms[SCALAR] for b, x in parts if x.terms and (self.most_tilde or not b.word)})
        if is_polarisation and self.outer_products:
            products = self.outer_products([x.terms[SCALAR][0] if x.terms else self.unit - self.unit for x in vector])
            slash.spinors = [[[self.number(x or None) for x in spinor] for spinor in pair] for pair in products]
        return slash

    def trace(self, x: Element) -> Element:
        return Element(self, indices=x.indices, work=lambda: reduce(add, self._traces(x)).terms)

    def _traces(self, x: Element) -> Iterable[Element]:
        return (self._trace_of_product(_factors(a, b)) for a, b in x.summands)

    def _trace_of_product(self, factors: list[Element]) -> Element:
        indices = reduce(frozenset.symmetric_difference, (x.indices for x in factors))
        is_long = sum(bool(x.spinors) for x in factors) >= FEWEST_POLARISATIONS and not any(x.indices for x in factors)
        if is_long and sum(map(_degree, factors)) >= LOWEST_DEGREE:
            return self._trace_between_spinors(factors)
        numbers = [x for x in factors if _is_number(x)]
        matrices = [x for x in factors if not _is_number(x)] or [self.one]
        if len(matrices) == 1 and len(matrices[0].products) > 1:
            return reduce(mul, numbers, self.trace(matrices[0]))
        if numbers:  # they go where they meet the fewest terms
            at = min(range(len(matrices)), key=lambda k: (_degree(matrices[k]), len(matrices[k].terms)))
            matrices[at] *= reduce(mul, numbers)
        cut = _middle(map(_degree, matrices))
        left, right = (reduce(mul, half) if half else self.one for half in (matrices[:cut], matrices[cut:]))
        return Element(self, self.collected([(left, right)], clifford.trace_of_product), indices=indices)

    def _trace_between_spinors(self, factors: list[Element]) -> Element:
        """With e_j = sum_r |j r><j r|, Tr(e_1 X_1 e_2 X_2 ...) is the trace of the 2 x 2 matrices <j r| X_j |j+1 s>.

        That takes half the arithmetic, as only their diagonal entries hold k.
        """
        places, matrices = [k for k, x in enumerate(factors) if x.spinors], []
        for start, stop in pairwise([*places, places[0] + len(factors)]):
            first, *between, last = (2 * factors)[start : stop + 1]
            x = reduce(mul, between) if between else self.one
            matrices.append([[self.sandwich(row, x, column) for column, _ in last.spinors] for _, row in first.spinors])
        cut = min(_middle(max(map(_degree, chain(*x))) for x in matrices), len(matrices) - 1)
        left, right = (reduce(_matrix_product, half) for half in (matrices[:cut], matrices[cut:]))
        return reduce(add, map(mul, chain(*left), chain(*zip(*right))))

    def sandwich(self, bar: Sequence[Element], x: Element, spinor: Sequence[Element]) -> Element:
        """The row `bar`, times the matrix, times the column `spinor`."""
        parts = defaultdict[int, Terms](dict)
        for basis, terms in self.collected([(x, self.one)], lambda a, _: clifford.four_dimensional(a)).items():
            parts[basis.blade][basis._replace(blade=0)] = terms

        def bilinear(blade: int) -> Element:
            return reduce(add, (self.phases[entry] * bar[i] * spinor[j] for i, j, entry in clifford.entries_of(blade)))

        products = [(bilinear(blade), Element(self, terms)) for blade, terms in parts.items()]
        return Element(self, self.collected(products, clifford.product), indices=x.indices)
