"""Passarino-Veltman coefficients with the names, argument order and signs of LoopTools.

Every argument is a square, and all of them broadcast. The lines are (k + k_j)^2 - m_j^2, with k_1 = p_1,
k_2 = p_1 + p_2 and so on. Plain numbers give a complex number, and arrays give an array.

Keyword Args:
    mu2: The squared scale of dimensional regularisation, 1 by default.
    part: "finite" (the default), "pole1" or "pole2" for the coefficient of 1/eps or 1/eps^2, "uv" for the UV
        part of "pole1", or "error" for a bound on their error over the largest of them.
    rtol: As in `loopdag.integral`, and so are `digits`, `scheduler` and `cache`. The accuracy holds for each
        coefficient by itself.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Unpack

from numpy.typing import ArrayLike

from loopdag.coefficients import Options, Value, every, one
from loopdag.results.result import Result

__all__ = [
    "A0",
    "A00",
    "B0",
    "B00",
    "B001",
    "B1",
    "B11",
    "B111",
    "C0",
    "D0",
    "DB0",
    "DB00",
    "DB001",
    "DB1",
    "DB11",
    "E0",
    "F0",
    "A0i",
    "Aget",
    "B0i",
    "Bget",
    "C0i",
    "Cget",
    "D0i",
    "Dget",
    "E0i",
    "Eget",
    "F0i",
    "Fget",
    "evaluate",
]


def A0i(name: str, m1: ArrayLike, **options: Unpack[Options]) -> Value:
    """A tadpole coefficient, "aa0" or "aa00"."""
    return one(name, [], [m1], options)


def Aget(m1: ArrayLike, *, rank: int | None = None, **options: Unpack[Options]) -> dict[str, Value]:
    """All coefficients up to `rank` by their names; by default up to aa00."""
    return every(rank, [], [m1], options)


def A0(m1: ArrayLike, **options: Unpack[Options]) -> Value:
    """The coefficient "aa0"."""
    return one("aa0", [], [m1], options)


def A00(m1: ArrayLike, **options: Unpack[Options]) -> Value:
    """The coefficient "aa00"."""
    return one("aa00", [], [m1], options)


def B0i(name: str, p1: ArrayLike, m1: ArrayLike, m2: ArrayLike, **options: Unpack[Options]) -> Value:
    """A bubble coefficient such as "bb0" or "bb11", or its derivative by p1 such as "dbb0"."""
    return one(name, [p1], [m1, m2], options)


def Bget(
    p1: ArrayLike, m1: ArrayLike, m2: ArrayLike, *, rank: int | None = None, **options: Unpack[Options]
) -> dict[str, Value]:
    """All coefficients up to `rank` by their names; by default up to bb111, with the derivatives up to dbb001."""
    return every(rank, [p1], [m1, m2], options)


def B0(p1: ArrayLike, m1: ArrayLike, m2: ArrayLike, **options: Unpack[Options]) -> Value:
    """The coefficient "bb0"."""
    return one("bb0", [p1], [m1, m2], options)


def B1(p1: ArrayLike, m1: ArrayLike, m2: ArrayLike, **options: Unpack[Options]) -> Value:
    """The coefficient "bb1"."""
    return one("bb1", [p1], [m1, m2], options)


def B00(p1: ArrayLike, m1: ArrayLike, m2: ArrayLike, **options: Unpack[Options]) -> Value:
    """The coefficient "bb00"."""
    return one("bb00", [p1], [m1, m2], options)


def B11(p1: ArrayLike, m1: ArrayLike, m2: ArrayLike, **options: Unpack[Options]) -> Value:
    """The coefficient "bb11"."""
    return one("bb11", [p1], [m1, m2], options)


def B001(p1: ArrayLike, m1: ArrayLike, m2: ArrayLike, **options: Unpack[Options]) -> Value:
    """The coefficient "bb001"."""
    return one("bb001", [p1], [m1, m2], options)


def B111(p1: ArrayLike, m1: ArrayLike, m2: ArrayLike, **options: Unpack[Options]) -> Value:
    """The coefficient "bb111"."""
    return one("bb111", [p1], [m1, m2], options)


def DB0(p1: ArrayLike, m1: ArrayLike, m2: ArrayLike, **options: Unpack[Options]) -> Value:
    """The coefficient "dbb0"."""
    return one("dbb0", [p1], [m1, m2], options)


def DB1(p1: ArrayLike, m1: ArrayLike, m2: ArrayLike, **options: Unpack[Options]) -> Value:
    """The coefficient "dbb1"."""
    return one("dbb1", [p1], [m1, m2], options)


def DB00(p1: ArrayLike, m1: ArrayLike, m2: ArrayLike, **options: Unpack[Options]) -> Value:
    """The coefficient "dbb00"."""
    return one("dbb00", [p1], [m1, m2], options)


def DB11(p1: ArrayLike, m1: ArrayLike, m2: ArrayLike, **options: Unpack[Options]) -> Value:
    """The coefficient "dbb11"."""
    return one("dbb11", [p1], [m1, m2], options)


def DB001(p1: ArrayLike, m1: ArrayLike, m2: ArrayLike, **options: Unpack[Options]) -> Value:
    """The coefficient "dbb001"."""
    return one("dbb001", [p1], [m1, m2], options)


def C0i(
    name: str,
    p1: ArrayLike,
    p2: ArrayLike,
    p12: ArrayLike,
    m1: ArrayLike,
    m2: ArrayLike,
    m3: ArrayLike,
    **options: Unpack[Options],
) -> Value:
    """A triangle coefficient such as "cc12", of p1^2, p2^2, (p1 + p2)^2 and the squared masses."""
    return one(name, [p1, p2, p12], [m1, m2, m3], options)


def Cget(
    p1: ArrayLike,
    p2: ArrayLike,
    p12: ArrayLike,
    m1: ArrayLike,
    m2: ArrayLike,
    m3: ArrayLike,
    *,
    rank: int | None = None,
    **options: Unpack[Options],
) -> dict[str, Value]:
    """All coefficients up to `rank` by their names; by default up to cc2222."""
    return every(rank, [p1, p2, p12], [m1, m2, m3], options)


def C0(
    p1: ArrayLike,
    p2: ArrayLike,
    p12: ArrayLike,
    m1: ArrayLike,
    m2: ArrayLike,
    m3: ArrayLike,
    **options: Unpack[Options],
) -> Value:
    """The coefficient "cc0"."""
    return one("cc0", [p1, p2, p12], [m1, m2, m3], options)


def D0i(
    name: str,
    p1: ArrayLike,
    p2: ArrayLike,
    p3: ArrayLike,
    p4: ArrayLike,
    p12: ArrayLike,
    p23: ArrayLike,
    m1: ArrayLike,
    m2: ArrayLike,
    m3: ArrayLike,
    m4: ArrayLike,
    **options: Unpack[Options],
) -> Value:
    """A box coefficient such as "dd001", of the squared legs, (p1 + p2)^2, (p2 + p3)^2 and the squared masses."""
    return one(name, [p1, p2, p3, p4, p12, p23], [m1, m2, m3, m4], options)


def Dget(
    p1: ArrayLike,
    p2: ArrayLike,
    p3: ArrayLike,
    p4: ArrayLike,
    p12: ArrayLike,
    p23: ArrayLike,
    m1: ArrayLike,
    m2: ArrayLike,
    m3: ArrayLike,
    m4: ArrayLike,
    *,
    rank: int | None = None,
    **options: Unpack[Options],
) -> dict[str, Value]:
    """All coefficients up to `rank` by their names; by default up to dd33333."""
    return every(rank, [p1, p2, p3, p4, p12, p23], [m1, m2, m3, m4], options)


def D0(
    p1: ArrayLike,
    p2: ArrayLike,
    p3: ArrayLike,
    p4: ArrayLike,
    p12: ArrayLike,
    p23: ArrayLike,
    m1: ArrayLike,
    m2: ArrayLike,
    m3: ArrayLike,
    m4: ArrayLike,
    **options: Unpack[Options],
) -> Value:
    """The coefficient "dd0"."""
    return one("dd0", [p1, p2, p3, p4, p12, p23], [m1, m2, m3, m4], options)


def E0i(
    name: str,
    p1: ArrayLike,
    p2: ArrayLike,
    p3: ArrayLike,
    p4: ArrayLike,
    p5: ArrayLike,
    p12: ArrayLike,
    p23: ArrayLike,
    p34: ArrayLike,
    p45: ArrayLike,
    p51: ArrayLike,
    m1: ArrayLike,
    m2: ArrayLike,
    m3: ArrayLike,
    m4: ArrayLike,
    m5: ArrayLike,
    **options: Unpack[Options],
) -> Value:
    """A pentagon coefficient such as "ee12". From rank 2 on, only the tensors that they build are unique."""
    return one(name, [p1, p2, p3, p4, p5, p12, p23, p34, p45, p51], [m1, m2, m3, m4, m5], options)


def Eget(
    p1: ArrayLike,
    p2: ArrayLike,
    p3: ArrayLike,
    p4: ArrayLike,
    p5: ArrayLike,
    p12: ArrayLike,
    p23: ArrayLike,
    p34: ArrayLike,
    p45: ArrayLike,
    p51: ArrayLike,
    m1: ArrayLike,
    m2: ArrayLike,
    m3: ArrayLike,
    m4: ArrayLike,
    m5: ArrayLike,
    *,
    rank: int | None = None,
    **options: Unpack[Options],
) -> dict[str, Value]:
    """All coefficients up to `rank` by their names; by default up to ee4444."""
    return every(rank, [p1, p2, p3, p4, p5, p12, p23, p34, p45, p51], [m1, m2, m3, m4, m5], options)


def E0(
    p1: ArrayLike,
    p2: ArrayLike,
    p3: ArrayLike,
    p4: ArrayLike,
    p5: ArrayLike,
    p12: ArrayLike,
    p23: ArrayLike,
    p34: ArrayLike,
    p45: ArrayLike,
    p51: ArrayLike,
    m1: ArrayLike,
    m2: ArrayLike,
    m3: ArrayLike,
    m4: ArrayLike,
    m5: ArrayLike,
    **options: Unpack[Options],
) -> Value:
    """The coefficient "ee0"."""
    return one("ee0", [p1, p2, p3, p4, p5, p12, p23, p34, p45, p51], [m1, m2, m3, m4, m5], options)


def F0i(
    name: str,
    p1: ArrayLike,
    p2: ArrayLike,
    p3: ArrayLike,
    p4: ArrayLike,
    p5: ArrayLike,
    p6: ArrayLike,
    p12: ArrayLike,
    p23: ArrayLike,
    p34: ArrayLike,
    p45: ArrayLike,
    p56: ArrayLike,
    p61: ArrayLike,
    p123: ArrayLike,
    p234: ArrayLike,
    p345: ArrayLike,
    m1: ArrayLike,
    m2: ArrayLike,
    m3: ArrayLike,
    m4: ArrayLike,
    m5: ArrayLike,
    m6: ArrayLike,
    **options: Unpack[Options],
) -> Value:
    """A hexagon coefficient such as "ff12". The invariants are in COLLIER's order. Only the tensors are unique."""
    return one(
        name,
        [p1, p2, p3, p4, p5, p6, p12, p23, p34, p45, p56, p61, p123, p234, p345],
        [m1, m2, m3, m4, m5, m6],
        options,
    )


def Fget(
    p1: ArrayLike,
    p2: ArrayLike,
    p3: ArrayLike,
    p4: ArrayLike,
    p5: ArrayLike,
    p6: ArrayLike,
    p12: ArrayLike,
    p23: ArrayLike,
    p34: ArrayLike,
    p45: ArrayLike,
    p56: ArrayLike,
    p61: ArrayLike,
    p123: ArrayLike,
    p234: ArrayLike,
    p345: ArrayLike,
    m1: ArrayLike,
    m2: ArrayLike,
    m3: ArrayLike,
    m4: ArrayLike,
    m5: ArrayLike,
    m6: ArrayLike,
    *,
    rank: int | None = None,
    **options: Unpack[Options],
) -> dict[str, Value]:
    """All coefficients up to `rank` by their names; by default up to ff5555."""
    return every(
        rank,
        [p1, p2, p3, p4, p5, p6, p12, p23, p34, p45, p56, p61, p123, p234, p345],
        [m1, m2, m3, m4, m5, m6],
        options,
    )


def F0(
    p1: ArrayLike,
    p2: ArrayLike,
    p3: ArrayLike,
    p4: ArrayLike,
    p5: ArrayLike,
    p6: ArrayLike,
    p12: ArrayLike,
    p23: ArrayLike,
    p34: ArrayLike,
    p45: ArrayLike,
    p56: ArrayLike,
    p61: ArrayLike,
    p123: ArrayLike,
    p234: ArrayLike,
    p345: ArrayLike,
    m1: ArrayLike,
    m2: ArrayLike,
    m3: ArrayLike,
    m4: ArrayLike,
    m5: ArrayLike,
    m6: ArrayLike,
    **options: Unpack[Options],
) -> Value:
    """The coefficient "ff0"."""
    return one(
        "ff0",
        [p1, p2, p3, p4, p5, p6, p12, p23, p34, p45, p56, p61, p123, p234, p345],
        [m1, m2, m3, m4, m5, m6],
        options,
    )


def evaluate(
    text: str, symbols: Mapping[str, ArrayLike] | None = None, /, *, part: str | None = None, **values: object
) -> Result | Value:
    """The value of an expression in Mathematica's input form, such as FeynCalc and FormCalc write, as a `Result`.

    Args:
        text: Numbers, `I`, `Pi`, `EulerGamma`, `+ - * / ^`, `Log`, `Sqrt`, `Exp`, symbols, `PaVe`, and the functions
            of this module that give one coefficient. `D` is 4 - 2 eps.
        symbols: Numbers or arrays for the symbols, also for those that have the name of an option.
        part: Return only this field of the result, such as "finite".
        values: More symbols, and the other keywords of this module. `rtol` and `digits` hold for the whole expression.
            A value that is zero cannot meet them: `atol` is the absolute error that is also accepted. With
            `rescue=False`, points that miss in doubles are only flagged.
    """
    from loopdag.expressions.call import evaluated

    return evaluated(text, symbols, values | {"part": part})
