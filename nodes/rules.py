"""The recursion. Each rule holds for any rank, and gets the values that the graph has found for it.

Notation, after Diakonidis, Fleischer, Riemann and Tausk: T is a list of indices, I^s has line s scratched,
and I+ is the same integral in two more dimensions. D = 4 + 2 shift - 2 eps, and n counts the lines.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import permutations
from math import factorial
from typing import TypeVar

from loopdag.compiler.functions import not_a_number, real_log
from loopdag.compiler.number import UNIT, ZERO, Number, column, complex_column, dot, ldexp, number, rounded, size

from .feynman import feynman_form, ultraviolet
from .integral import Integral, Lines
from .kinematics import Kinematics
from .leaves.moments import moment
from .minors import Cayley, Gram, frame
from .outcome import SAFETY, Outcome
from .packing import components
from .projection import METRIC
from .tensor import (
    Tensor,
    Term,
    add,
    along,
    divided_in_epsilon,
    epsilon_times,
    linear_in_epsilon,
    paired,
    symmetrised,
    times,
)

Scratched = Mapping[int, Tensor]
Value = TypeVar("Value", Tensor, Outcome)


def _sum(point: Kinematics, integral: Integral, terms: Sequence[Term]) -> Tensor:
    return add(terms, poles=point.pattern.has_infrared_pole(integral))


def _sum_over_gram(point: Kinematics, integral: Integral, gram: Gram, terms: Sequence[Term]) -> Tensor:
    value = _sum(point, integral, terms)
    return replace(value, error=value.error + gram.uncertainty * value.size())


def dimension_factor(integral: Integral) -> int:
    """D - n + 1 + |T| at eps = 0."""
    return 5 + 2 * integral.shift - len(integral.lines) + integral.rank


def _times_dimension_factor(point: Kinematics, integral: Integral, shifted: Tensor) -> Tensor:
    """(D - n + 1 + |T|) I+^T"""
    return linear_in_epsilon(dimension_factor(integral), shifted, ultraviolet(point, integral.changed(shift=1)))


def master_formula(
    point: Kinematics, integral: Integral, gram: Gram, lower: Tensor, scratched: Scratched, shifted: Tensor | None
) -> Tensor:
    """I^(T mu) = I^T Q_0^mu - sum_s I^(T,s) Q_s^mu - sum_j G^(T_j mu) I+^(T without T_j)

    The paper's master formula, for n <= 5. G vanishes for pentagons.
    """
    terms = [along(gram.Q0, lower), *(-along(gram.Q[s], I) for s, I in scratched.items())]
    return _sum_over_gram(point, integral, gram, terms if shifted is None else [*terms, -paired(gram.G, shifted)])


def dimension_up(
    point: Kinematics, integral: Integral, gram: Gram, lower: Tensor | None, scratched: Scratched
) -> Tensor:
    """(D - n + 1) I+ = [(0|0) I - sum_s (0|s) I^s] / ()

    For scalars with n <= 4. Where (0|0) = 0, as in an IR-divergent triangle, it needs no I.
    """
    terms = [-times(gram.border[s], I) for s, I in scratched.items()]
    right = _sum_over_gram(point, integral, gram, terms if lower is None else [times(gram.corner, lower), *terms])
    return divided_in_epsilon(right, dimension_factor(integral.changed(shift=-1)), ultraviolet(point, integral))


def dimension_down(
    point: Kinematics, integral: Integral, cayley: Cayley, scratched: Scratched, shifted: Tensor | None
) -> Tensor:
    """I = sum_s b_s I^s - B (D - n + 1) I+

    For scalars. The last term vanishes for n >= 5: by the factor eps for pentagons, and then by B = 0.
    """
    terms = [times(cayley.b[s], I) for s, I in scratched.items()]
    if shifted is not None:
        terms.append(-times(cayley.B, _times_dimension_factor(point, integral, shifted)))
    return _sum(point, integral, terms)


def hexagon(point: Kinematics, integral: Integral, cayley: Cayley, scratched: Scratched) -> Tensor:
    """I^(T mu) = -sum_s Qbar_s^mu I^(T,s), over any six of n >= 6 lines."""
    return _sum(point, integral, [-along(cayley.Qbar[s], I) for s, I in scratched.items()])


def pentagon(point: Kinematics, integral: Integral, cayley: Cayley, scratched: Scratched, shifted: Scratched) -> Tensor:
    """I^(T mu) = -sum_s Qbar_s^mu I^(T,s) + a^mu [{gg}^T / 48 - sum_s sum_j Q_s^(T_j) I+^(T without T_j, s)]

    Pentagons up to rank 5. {gg} is the sum of the pairings of four indices. The product a Q_s has no inverse
    Gram determinant, and `frame` gives it without one.
    """
    terms = [-along(cayley.plain_Qbar[s], I, cayley.plain_error[s]) for s, I in scratched.items()]
    if shifted:
        axes = frame(point, integral.lines)
        bracket = [-symmetrised(axes.normals[s], I) for s, I in shifted.items()]
        if integral.rank == 5:
            gg = [METRIC[a] * METRIC[c] * (3 if a == c else 1) * (a == b and c == d) for a, b, c, d in components(4)]
            bracket.append(times(axes.V, Tensor.finite_only(4, [number(Fraction(x, 48)) for x in gg], ZERO)))
        terms.append(along(axes.A, _sum(point, integral, bracket)))
    return _sum(point, integral, terms)


def without_gram(
    point: Kinematics,
    integral: Integral,
    cayley: Cayley,
    scratched: Scratched,
    lower: Tensor,
    shifted: Tensor | None,
    small_gram: bool,
) -> Tensor:
    """I^(T mu) = -sum_s Qbar_s^mu I^(T,s) + (D - n + 1 + |T|) a^mu I+^T - sum_j Gbar^(T_j mu) I+^(T without T_j)

    For n <= 4 at a small or zero Gram determinant, at the price of higher dimensions.
    """
    if small_gram:  # the sums in Qbar cancel there
        terms = [-along(cayley.Qbar[s], I) for s, I in scratched.items()]
    else:
        terms = [-along(cayley.plain_Qbar[s], I, cayley.plain_error[s]) for s, I in scratched.items()]
    terms.append(along(cayley.a, _times_dimension_factor(point, integral.changed(rank=-1), lower)))
    return _sum(point, integral, terms if shifted is None else [*terms, -paired(cayley.Gbar, shifted)])


def remainder(point: Kinematics, integral: Integral) -> Tensor:
    """The scalar at which the series in B ends: taken as zero, with the size of its integrand as the error."""
    j, lines = integral.mass_dimension // 2, integral.distinct
    largest = size(*(point.Y(a, b) for a in lines for b in lines))  # at least sqrt(2) |M^2|
    logs = size(real_log(largest / point.mu2)) + 4 + j  # covers the harmonic number and the phase
    return Tensor.finite_only(0, [ZERO], largest**j * logs / (factorial(j) * factorial(len(lines) - 1)))


def lower_power(
    point: Kinematics, integral: Integral, gram: Gram, line: int, lower: Tensor, scratched: Scratched
) -> Tensor:
    """nu I+(with line i at the power nu + 1) = [-(0|i) I + sum_s (s|i) I^s] / ()

    The paper's recursion of type I, for scalars with a raised line.
    """
    nu = integral.lines.count(line) - 1
    terms = [times(gram.inner[s][line] / nu, I) for s, I in scratched.items()]
    return _sum_over_gram(point, integral, gram, [-times(gram.border[line] / nu, lower), *terms])


def lower_power_without_gram(
    point: Kinematics, integral: Integral, cayley: Cayley, line: int, lower: Tensor, scratched: Scratched
) -> Tensor:
    """nu I+(with line i at the power nu + 1) = sum_s (0s|0i) / (0|0) I^s - b_i (D - n + 1) I+

    `lower_power` with its I taken from `dimension_down`. Here n counts the lines of I with their powers.
    """
    nu, base = integral.lines.count(line) - 1, integral.scratched(line).changed(shift=-1)
    terms = [times(cayley.inner[s][line] / nu, I) for s, I in scratched.items()]
    return _sum(point, integral, [*terms, -times(cayley.b[line] / nu, _times_dimension_factor(point, base, lower))])


def pentagon_coefficient(
    point: Kinematics, integral: Integral, cayley: Cayley, boxes: Mapping[tuple[int, Lines], Tensor]
) -> Tensor:
    """What a pentagon in more dimensions adds to the tensors in four, as a Passarino-Veltman coefficient.

    This is `pentagon` with the chords as symbols, symmetrised in its indices. It leaves out multiples of G,
    which vanishes, and with them the six-dimensional pentagon and all UV poles, but not their logarithms of mu.
    `boxes[s, used]` has line s
    scratched, and lacks the indices that the factor in front of it carries: one, two, or a pair 00 if none.
    """
    raised = len(integral.lines) - len(integral.distinct)
    pairs, b, inner = integral.shift - raised, cayley.b, cayley.inner

    def factor(s: int, used: Lines) -> Number:
        if len(used) == 2:
            orders = sorted(set(permutations(used)))
            return dot(term for i, j in orders for term in ((b[s], inner[i][j]), (-b[j], inner[s][i])))
        return inner[s][used[0]] if used else b[s] * (2 * pairs)

    terms = [times(factor(*key) / (2 * pairs + raised), I) for key, I in boxes.items()]
    if (pairs, raised) == (2, 1):  # the term a {gg} / 48
        line = max(integral.distinct, key=integral.lines.count)
        terms.append(times(-b[line] / 60, Tensor.finite_only(0, [UNIT], ZERO)))
    return _sum(point, Integral(integral.distinct), terms)


def hexagon_coefficient(
    point: Kinematics, integral: Integral, cayley: Cayley, pentagons: Mapping[tuple[int, int], Tensor]
) -> Tensor:
    """`hexagon` with the chords as symbols, symmetrised in its indices. `pentagons[s, i]` lacks line s and an index i.

    A coefficient with pairs 00 alone is zero: five momenta span the metric.
    """
    raised = len(integral.lines) - len(integral.distinct)
    terms = [times(cayley.inner[s][i] / (2 * integral.shift - raised), I) for (s, i), I in pentagons.items()]
    return _sum(point, Integral(integral.distinct), terms) if terms else Tensor.finite_only(0, [ZERO], ZERO)


def partial_fractions(point: Kinematics, integral: Integral, scratched: Scratched) -> Tensor:
    """I = (I^j - I^i) / (m_i^2 - m_j^2), for two lines with the same chord or, in a scalar, its invariants."""
    i, j = scratched
    inverse = 1 / (point.mass2[i] - point.mass2[j])
    return _sum(point, integral, [times(inverse, scratched[j]), -times(inverse, scratched[i])])


def merged_lines(point: Kinematics, integral: Integral, merged: Tensor) -> Tensor:
    """A scalar depends on Y alone, so two lines with equal rows are one line with the sum of their powers."""
    return merged


def reversal(point: Kinematics | None, integral: Integral, mirror: Value) -> Value:
    """I^T = -I'^T at an odd rank, where I' has all chords negated: k -> -k. At an even rank the two are one node."""
    return -mirror


def feynman_parameters(point: Kinematics, integral: Integral) -> Tensor:
    """Tadpoles, bubbles and the few larger integrals whose Feynman-parameter form is elementary."""
    return feynman_form(point, integral, moment)


def extra_dimensions(point: Kinematics, integral: Integral) -> Tensor:
    """(ktilde^2)^p in the numerator gives -(-1)^p (p - 1)! eps times the integral in 2p more dimensions.

    That is finite, and a polynomial: only the UV pole survives. A scaleless integral stays zero.
    """
    p = integral.tilde
    pole = ultraviolet(point, replace(integral, shift=integral.shift + p, tilde=0))
    if not point.pattern.entries(integral.distinct):
        return Tensor.finite_only(integral.rank, [ZERO] * len(pole.finite), ZERO)
    return add([times(-((-1) ** p) * factorial(p - 1), pole)], poles=False)


def divergent_extra_dimensions(point: Kinematics, integral: Integral, shifted: Tensor) -> Tensor:
    """The same where raised lines leave an IR pole: the whole factor is (-1)^p Gamma(p - eps) / Gamma(-eps)."""
    p = integral.tilde
    once = epsilon_times(shifted, ultraviolet(point, replace(integral, shift=integral.shift + p, tilde=0)))
    factor, harmonic = -((-1) ** p) * factorial(p - 1), sum(Fraction(1, k) for k in range(1, p))
    return add([times(factor, once), times(-factor * harmonic, epsilon_times(once))], poles=True)


def precomputed(point: Kinematics, integral: Integral, first_column: int) -> Tensor:
    """A leaf from the cache: its real and imaginary part in the user's units, and its relative error."""
    value = rounded(ldexp(complex_column(first_column), -point.exponent * integral.mass_dimension))
    return Tensor.finite_only(0, [value], size(column(first_column + 2)) * size(value) / SAFETY)


def undefined(point: Kinematics, integral: Integral) -> Tensor:
    """An integral with a power-like IR divergence."""
    return Tensor.finite_only(integral.rank, [not_a_number()] * len(components(integral.rank)), not_a_number())
