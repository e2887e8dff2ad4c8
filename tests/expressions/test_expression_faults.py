"""What is no expression, or has no value, gets an error that says where."""

import random
import re
import warnings

import pytest

import loopdag
from loopdag.looptools import evaluate


@pytest.mark.parametrize(
    ("text", "position", "message"),
    [
        ("", 1, "a number, a symbol or a bracket is missing"),
        ("s + (1", 7, r"\) is missing"),
        ("s + 1)", 6, r"\) has no meaning"),
        ("s + t", 5, "the name t is unknown"),
        ("2 digits", 3, "give it in a mapping"),
        ("log[s]", 1, "no known function; is it Log"),
        ("Log(s)", 1, "square brackets"),
        ("__import__('os')", 12, "has no meaning"),
        ("s**2", 2, r"write a power with \^"),
        ("1.5e-3", 1, r"1.5\*\^-3"),
        ("1.2.3", 1, "second point"),
        ("s\n2", 3, "line 2, column 1.*a new expression"),
        ("s (* open", 3, "never closed"),
        ("1 + B0[s, 1]", 5, "B0 takes 3 arguments, and has 2"),
        ("B0[s, 1, 1, x -> 1, 2]", 21, "only options"),
        ("C0i[cc21, 1, 2, 3, 4, 5, 6]", 5, "such as 'cc12'"),
        ("PaVe[1, {s, s}, {1, 1}]", 1, "takes 1 invariant, and has 2"),
        ("PaVe[0, 1, {s}, {1, 1}]", 1, "the coefficient is 'bb01'"),
        ("A0[D]", 1, "neither D nor an integral"),
        ("A0[A0[1]]", 1, "neither D nor an integral"),
        ("1 + B0[I s, 1, 1]", 5, "an invariant is complex"),
        ("A0[1 + I]", 1, "positive imaginary part"),
        ("F0[" + ", ".join(str(k * k % 17 + 1) for k in range(21)) + "]", 1, "in four dimensions"),
        ("1 + B0[s, 1, 1]/(D - 4)", 16, "terms of order eps"),
        ("C0[1, 2, 3, 4, 5, 6]/(D - 4)", 21, "terms of order eps"),
        ("A0[1] * A0[2]", 7, "terms of order eps"),
        ("C0[0, 0, s, 0, 0, 0]^2", 21, "terms of order eps"),
        ("1/A0[1]", 2, "has a pole"),
        ("Log[A0[1]]", 1, "has a pole"),
        ("(D - 4)^-3", 8, "higher pole"),
        ("s/(2 - 2)", 2, "divides by zero"),
        ("Log[0]", 1, "singular"),
        ("1 + 1*^999", 5, "overflows"),
        ("1*^99999999999", 1, "overflows"),
        ("9^9^9^9", 4, "overflows"),
        ("s^999", 2, "overflows"),
        ("Exp[1000 s]", 1, "overflows"),
        ("10^-999", 3, "underflows"),
        pytest.param("1" * 3000, 1, "at most 2,000 digits", id="long number"),
        pytest.param("(" * 5000 + "s" + ")" * 5000, 102, "100 levels", id="brackets"),
        pytest.param("-" * 5000 + "s", 102, "100 levels", id="signs"),
        pytest.param("s+" * 10**6, 200_001, "at most 200,000 characters", id="long text"),
    ],
)
def test_a_fault_is_named_with_its_position(text, position, message):
    with pytest.raises(ValueError, match=rf"at position {position}\b.*{message}"):
        evaluate(text, s=3.0)


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((b"1",), {}, "must be text"),
        (("s", [1]), {}, "must map symbols"),
        (("s", {"s": 1}), {"s": 2}, "give it once"),
        (("1",), {"rtoll": 1e-3}, "is it rtol="),
        (("D",), {"D": 4}, "fixed meaning"),
        (("s",), {"s": "1/3"}, "the symbol s .* only together with digits="),
        (("s t",), {"s": [1, 2], "t": [1, 2, 3]}, "broadcast"),
    ],
)
def test_bad_values_are_refused(arguments, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        evaluate(*arguments, **keywords)


@pytest.mark.slow
def test_a_long_sum_needs_no_recursion():
    assert evaluate(" + ".join(f"{k} s" for k in range(3000)), s=2).finite == 3000 * 2999


SEEDS = [
    "(D - 4) B0[s, m^2, m^2]/(D - 1) + 2/3 Log[s/m^2]",
    "Sqrt[1 - 4 m^2/s] PaVe[1, {s}, {m^2, 0}, PaVeAutoOrder -> True] - 1.5*^-3 I Pi",
    "B0i[bb00, s, m, 2 m] (2 Pi)^(4 - D) - Exp[-s]^2 A0[m] (* note *)",
]
WORDS = [
    *re.findall(r"\w+|\S", " ".join(SEEDS)),
    *["0", "0", "-", "^", "^", "\n", "`", '"', "\\", "$", "_", "é", "²", "٣", "\x00", "*^", "999", "->", "(*"],
]


@pytest.mark.slow
def test_random_changes_give_only_values_and_clear_errors():
    draw, values = random.Random(1), 0
    for _ in range(1500):
        words = re.findall(r"\w+|\W", draw.choice(SEEDS))
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(words))
            words[at : at + draw.randint(0, 2)] = draw.choices(WORDS, k=draw.randint(0, 2))
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                result = evaluate("".join(words), s=3.0, m=0.7)
        except ValueError as fault:
            assert re.match(r"the expression at position \d+", str(fault)), "".join(words)
        else:
            assert {x.category for x in caught} <= {loopdag.AccuracyWarning}, "".join(words)
            assert (result.error <= 1e-8) != bool(caught), "".join(words)
            values += 1
    assert values > 100
