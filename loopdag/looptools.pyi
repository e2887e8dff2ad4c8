# The types of looptools.py: plain numbers give a complex number, and arrays give an array.
# A number is also an ArrayLike, so the order of the overloads decides.
# mypy: disable-error-code="overload-overlap"

from collections.abc import Mapping
from typing import TypeAlias, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.coefficients import Options, SameForAllPoints
from loopdag.results.result import Result

_N: TypeAlias = complex | str  # text goes with digits=
_A: TypeAlias = ArrayLike
_Array: TypeAlias = NDArray[np.complex128]

class _Plain(SameForAllPoints, total=False):
    mu2: float | str

@overload
def A0i(name: str, m1: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def A0i(name: str, m1: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def Aget(m1: _N, *, rank: int | None = None, **options: Unpack[_Plain]) -> dict[str, complex]: ...
@overload
def Aget(m1: _A, *, rank: int | None = None, **options: Unpack[Options]) -> dict[str, _Array]: ...
@overload
def A0(m1: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def A0(m1: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def A00(m1: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def A00(m1: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def B0i(name: str, p1: _N, m1: _N, m2: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def B0i(name: str, p1: _A, m1: _A, m2: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def Bget(p1: _N, m1: _N, m2: _N, *, rank: int | None = None, **options: Unpack[_Plain]) -> dict[str, complex]: ...
@overload
def Bget(p1: _A, m1: _A, m2: _A, *, rank: int | None = None, **options: Unpack[Options]) -> dict[str, _Array]: ...
@overload
def B0(p1: _N, m1: _N, m2: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def B0(p1: _A, m1: _A, m2: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def B1(p1: _N, m1: _N, m2: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def B1(p1: _A, m1: _A, m2: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def B00(p1: _N, m1: _N, m2: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def B00(p1: _A, m1: _A, m2: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def B11(p1: _N, m1: _N, m2: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def B11(p1: _A, m1: _A, m2: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def B001(p1: _N, m1: _N, m2: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def B001(p1: _A, m1: _A, m2: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def B111(p1: _N, m1: _N, m2: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def B111(p1: _A, m1: _A, m2: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def DB0(p1: _N, m1: _N, m2: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def DB0(p1: _A, m1: _A, m2: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def DB1(p1: _N, m1: _N, m2: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def DB1(p1: _A, m1: _A, m2: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def DB00(p1: _N, m1: _N, m2: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def DB00(p1: _A, m1: _A, m2: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def DB11(p1: _N, m1: _N, m2: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def DB11(p1: _A, m1: _A, m2: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def DB001(p1: _N, m1: _N, m2: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def DB001(p1: _A, m1: _A, m2: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def C0i(name: str, p1: _N, p2: _N, p12: _N, m1: _N, m2: _N, m3: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def C0i(name: str, p1: _A, p2: _A, p12: _A, m1: _A, m2: _A, m3: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def Cget(
    p1: _N, p2: _N, p12: _N, m1: _N, m2: _N, m3: _N, *, rank: int | None = None, **options: Unpack[_Plain]
) -> dict[str, complex]: ...
@overload
def Cget(
    p1: _A, p2: _A, p12: _A, m1: _A, m2: _A, m3: _A, *, rank: int | None = None, **options: Unpack[Options]
) -> dict[str, _Array]: ...
@overload
def C0(p1: _N, p2: _N, p12: _N, m1: _N, m2: _N, m3: _N, **options: Unpack[_Plain]) -> complex: ...
@overload
def C0(p1: _A, p2: _A, p12: _A, m1: _A, m2: _A, m3: _A, **options: Unpack[Options]) -> _Array: ...
@overload
def D0i(
    name: str,
    p1: _N,
    p2: _N,
    p3: _N,
    p4: _N,
    p12: _N,
    p23: _N,
    m1: _N,
    m2: _N,
    m3: _N,
    m4: _N,
    **options: Unpack[_Plain],
) -> complex: ...
@overload
def D0i(
    name: str,
    p1: _A,
    p2: _A,
    p3: _A,
    p4: _A,
    p12: _A,
    p23: _A,
    m1: _A,
    m2: _A,
    m3: _A,
    m4: _A,
    **options: Unpack[Options],
) -> _Array: ...
@overload
def Dget(
    p1: _N,
    p2: _N,
    p3: _N,
    p4: _N,
    p12: _N,
    p23: _N,
    m1: _N,
    m2: _N,
    m3: _N,
    m4: _N,
    *,
    rank: int | None = None,
    **options: Unpack[_Plain],
) -> dict[str, complex]: ...
@overload
def Dget(
    p1: _A,
    p2: _A,
    p3: _A,
    p4: _A,
    p12: _A,
    p23: _A,
    m1: _A,
    m2: _A,
    m3: _A,
    m4: _A,
    *,
    rank: int | None = None,
    **options: Unpack[Options],
) -> dict[str, _Array]: ...
@overload
def D0(
    p1: _N, p2: _N, p3: _N, p4: _N, p12: _N, p23: _N, m1: _N, m2: _N, m3: _N, m4: _N, **options: Unpack[_Plain]
) -> complex: ...
@overload
def D0(
    p1: _A, p2: _A, p3: _A, p4: _A, p12: _A, p23: _A, m1: _A, m2: _A, m3: _A, m4: _A, **options: Unpack[Options]
) -> _Array: ...
@overload
def E0i(
    name: str,
    p1: _N,
    p2: _N,
    p3: _N,
    p4: _N,
    p5: _N,
    p12: _N,
    p23: _N,
    p34: _N,
    p45: _N,
    p51: _N,
    m1: _N,
    m2: _N,
    m3: _N,
    m4: _N,
    m5: _N,
    **options: Unpack[_Plain],
) -> complex: ...
@overload
def E0i(
    name: str,
    p1: _A,
    p2: _A,
    p3: _A,
    p4: _A,
    p5: _A,
    p12: _A,
    p23: _A,
    p34: _A,
    p45: _A,
    p51: _A,
    m1: _A,
    m2: _A,
    m3: _A,
    m4: _A,
    m5: _A,
    **options: Unpack[Options],
) -> _Array: ...
@overload
def Eget(
    p1: _N,
    p2: _N,
    p3: _N,
    p4: _N,
    p5: _N,
    p12: _N,
    p23: _N,
    p34: _N,
    p45: _N,
    p51: _N,
    m1: _N,
    m2: _N,
    m3: _N,
    m4: _N,
    m5: _N,
    *,
    rank: int | None = None,
    **options: Unpack[_Plain],
) -> dict[str, complex]: ...
@overload
def Eget(
    p1: _A,
    p2: _A,
    p3: _A,
    p4: _A,
    p5: _A,
    p12: _A,
    p23: _A,
    p34: _A,
    p45: _A,
    p51: _A,
    m1: _A,
    m2: _A,
    m3: _A,
    m4: _A,
    m5: _A,
    *,
    rank: int | None = None,
    **options: Unpack[Options],
) -> dict[str, _Array]: ...
@overload
def E0(
    p1: _N,
    p2: _N,
    p3: _N,
    p4: _N,
    p5: _N,
    p12: _N,
    p23: _N,
    p34: _N,
    p45: _N,
    p51: _N,
    m1: _N,
    m2: _N,
    m3: _N,
    m4: _N,
    m5: _N,
    **options: Unpack[_Plain],
) -> complex: ...
@overload
def E0(
    p1: _A,
    p2: _A,
    p3: _A,
    p4: _A,
    p5: _A,
    p12: _A,
    p23: _A,
    p34: _A,
    p45: _A,
    p51: _A,
    m1: _A,
    m2: _A,
    m3: _A,
    m4: _A,
    m5: _A,
    **options: Unpack[Options],
) -> _Array: ...
@overload
def F0i(
    name: str,
    p1: _N,
    p2: _N,
    p3: _N,
    p4: _N,
    p5: _N,
    p6: _N,
    p12: _N,
    p23: _N,
    p34: _N,
    p45: _N,
    p56: _N,
    p61: _N,
    p123: _N,
    p234: _N,
    p345: _N,
    m1: _N,
    m2: _N,
    m3: _N,
    m4: _N,
    m5: _N,
    m6: _N,
    **options: Unpack[_Plain],
) -> complex: ...
@overload
def F0i(
    name: str,
    p1: _A,
    p2: _A,
    p3: _A,
    p4: _A,
    p5: _A,
    p6: _A,
    p12: _A,
    p23: _A,
    p34: _A,
    p45: _A,
    p56: _A,
    p61: _A,
    p123: _A,
    p234: _A,
    p345: _A,
    m1: _A,
    m2: _A,
    m3: _A,
    m4: _A,
    m5: _A,
    m6: _A,
    **options: Unpack[Options],
) -> _Array: ...
@overload
def Fget(
    p1: _N,
    p2: _N,
    p3: _N,
    p4: _N,
    p5: _N,
    p6: _N,
    p12: _N,
    p23: _N,
    p34: _N,
    p45: _N,
    p56: _N,
    p61: _N,
    p123: _N,
    p234: _N,
    p345: _N,
    m1: _N,
    m2: _N,
    m3: _N,
    m4: _N,
    m5: _N,
    m6: _N,
    *,
    rank: int | None = None,
    **options: Unpack[_Plain],
) -> dict[str, complex]: ...
@overload
def Fget(
    p1: _A,
    p2: _A,
    p3: _A,
    p4: _A,
    p5: _A,
    p6: _A,
    p12: _A,
    p23: _A,
    p34: _A,
    p45: _A,
    p56: _A,
    p61: _A,
    p123: _A,
    p234: _A,
    p345: _A,
    m1: _A,
    m2: _A,
    m3: _A,
    m4: _A,
    m5: _A,
    m6: _A,
    *,
    rank: int | None = None,
    **options: Unpack[Options],
) -> dict[str, _Array]: ...
@overload
def F0(
    p1: _N,
    p2: _N,
    p3: _N,
    p4: _N,
    p5: _N,
    p6: _N,
    p12: _N,
    p23: _N,
    p34: _N,
    p45: _N,
    p56: _N,
    p61: _N,
    p123: _N,
    p234: _N,
    p345: _N,
    m1: _N,
    m2: _N,
    m3: _N,
    m4: _N,
    m5: _N,
    m6: _N,
    **options: Unpack[_Plain],
) -> complex: ...
@overload
def F0(
    p1: _A,
    p2: _A,
    p3: _A,
    p4: _A,
    p5: _A,
    p6: _A,
    p12: _A,
    p23: _A,
    p34: _A,
    p45: _A,
    p56: _A,
    p61: _A,
    p123: _A,
    p234: _A,
    p345: _A,
    m1: _A,
    m2: _A,
    m3: _A,
    m4: _A,
    m5: _A,
    m6: _A,
    **options: Unpack[Options],
) -> _Array: ...
@overload
def evaluate(text: str, symbols: Mapping[str, _A] | None = None, /, *, part: str, **values: object) -> _Array: ...
@overload
def evaluate(
    text: str, symbols: Mapping[str, _A] | None = None, /, *, part: None = None, **values: object
) -> Result: ...
