"""Process files, however they were typed, give the same process, or an error with the line and the mend."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import loopdag

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
CLEAN = """\
format = 1
title = "Z -> a b, 1.0D+02 \xe9 # [[leg]]"
mu2 = 100.0
[[leg]]
name = "Z"
mass = 25.0
incoming = true
momentum = [25.0, 0.0, 0.0, 0.0]
[[leg]]
name = "a"
mass = 9.0
momentum = [12.5, 0.5, -5.0, 7.0533679898329422]
[[leg]]
name = "b"
mass = 9.0
momentum = [12.5, -0.5, 5.0, -7.0533679898329422]
[[diagram]]
name = "loop"
legs = ["Z", "a", "b"]
mass = [80.0, 80.0, 0.5]
width = [2.0, 2.0, 0.0]
rank = 2
""".replace("7.0533679898329422", repr(50**0.5))
LINES = "mass = [80.0, 80.0, 0.5]\nwidth = [2.0, 2.0, 0.0]"
Z = 50**0.5


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    def load(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return loopdag.load_process(path)

    path = tmp_path_factory.mktemp("process") / "mine.toml"
    return load


def edited(*pairs):
    text = CLEAN
    for old, new in zip(pairs[::2], pairs[1::2]):
        assert old in text
        text = text.replace(old, new, 1)
    return text


SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "code page in a comment": b"# f\xfcr Jos\xe9's \"run\n" + CLEAN.encode(),
    "decomposed accent": edited("\xe9", "e\u0301"),
    "no-break spaces": CLEAN.replace(" = ", "\u00a0=\u00a0"),
    "fence": f"```toml\n{CLEAN}```",
    "no format": edited("format = 1\n", ""),
    "fortran": edited("100.0", "1.0D+02", "[25.0, 0.0,", "[2.5d1, 0.D0,", "0.5]", ".5]", "mass = 9.0", "mass = 9."),
    "mathematica": edited("100.0", "1.*^2", "0.5]", "5.`20*^-1]"),
    "typographic minus": edited("-5.0", "\u22125"),
    "numbers as text": edited("100.0", '"1D2"', "rank = 2", 'rank = "2"', "format = 1", 'format = "1"'),
    "mu": edited("mu2 = 100.0", "mu = 10"),
    "squares": edited("mass = 9.0", "mass2 = 81", LINES, 'mass2 = ["6400-160j", [6400, -160], 0.25]'),
    "other complex numbers": edited(LINES, 'mass2 = ["6.4*^3 - 1.6*^2 I", "(6.4e+3-1.6e+2i)", "0.25"]'),
    "all incoming": edited("[12.5, 0.5, -5.0, 7", "[-12.5, -0.5, 5, -7", "[12.5, -0.5, 5.0, -7", "[-12.5, 0.5, -5, 7"),
    "energy last": re.sub(r"momentum = \[(.*?), (.*)\]", r"momentum = [\2, \1]", CLEAN),
}


@pytest.mark.parametrize("variant", SAME)
def test_a_variant_gives_the_same_process(load, variant):
    process = load(SAME[variant])
    assert process.title == "Z -> a b, 1.0D+02 \xe9 # [[leg]]"
    assert process.plan.legs == {"Z": 625, "a": 81, "b": 81}
    assert process.plan.diagrams == (loopdag.Diagram(["Z", "a", "b"], [6400 - 160j, 6400 - 160j, 0.25], 2, "loop"),)
    assert (process.incoming, process.mu2, process.rtol, process.sqrt_s) == ((True, False, False), 100, 1e-8, None)
    assert process.momenta.tolist() == [[25, 0, 0, 0], [-12.5, -0.5, 5, -Z], [-12.5, 0.5, -5, Z]]
    assert process.moved == 0


REFUSED = [
    (edited("format = 1", "format = 2\nnew = 1"), "line 1: format is 2"),
    (edited("title", "titel"), "line 2: the key 'titel' .* did you mean 'title'"),
    (edited("mu2", "musq"), "line 3: .* did you mean 'mu2'. mu2 is the square of mu"),
    (edited("mass = 9.0", "m2 = 81"), "line 11: .* did you mean 'mass2'"),
    (edited("mass = 9.0", "mass_squared = 81"), "line 11: .* did you mean 'mass2'"),
    (edited("mass = [", "Masses = ["), "line 20: .* did you mean 'mass'. mass2 is the square of mass"),
    (edited("[[diagram]]", "[[diagrams]]"), "line 17: .* did you mean 'diagram'"),
    (CLEAN.replace("[[leg]]\n", "[[legs]]\n"), "line 4: .* did you mean 'leg'"),
    (edited("rank", "colour"), "line 22: .* must be one of 'name', 'legs'"),
    (CLEAN + "rtol = 1e-9", r"line 23: .* above the first \[\[leg\]\]"),
    (edited("mass = 25.0", "mass = 25.0\nwidth = 2"), r"line 7: .* belongs in a \[\[diagram\]\]"),
    (edited("mass = 9.0", "mass = 9.0\nmass2 = 81"), "line 12: both mass and its square mass2"),
    (edited("mu2 = 100.0", "mu2 = 100.0\nmu = 10"), "line 3: both mu and its square"),
    (edited("mass = [80", "mass2 = [80"), "line 21: width goes with mass"),
    (edited("2.0, 0.0]", "2.0]"), "line 21: .* must list 3 numbers"),
    (edited("[80.0,", "[0,"), "line 21: a massless line has a width"),
    (edited("0.5]", "0,5]"), "line 20: .* must list 3 numbers"),
    (edited("[80.0,", '["80-1j",'), "line 20: .* must be real; a width has its own key"),
    (edited(LINES, 'mass2 = ["1+2j", 1, 1]'), "line 20: .* positive imaginary part"),
    (edited(LINES, "mass2 = [1-2j, 1, 1]"), "line 20: .* put a complex number in quotes"),
    (edited(LINES, ""), "line 17: .* has no masses"),
    (edited("mass = 9.0", "mass = -9.0"), "line 11: mass is -9.0"),
    (edited("mass = 9.0", "mass = nan"), "line 11: .* finite number"),
    (edited("mass = 9.0", "mass = true"), "line 11: .* finite number"),
    (edited("mass = 9.0", "mass = 9,0"), "line 11: .* decimal point"),
    (edited("mass = 9.0", 'mass = "9,000"'), "line 11: .* decimal point"),
    (edited("mass = 9.0", "mass = 9 GeV"), "line 11: .* leave out the unit"),
    (edited("mass = 9.0", "mass2 = 9^2"), "line 11: .* not evaluated"),
    (edited("mass = 9.0", "mass = 9.0\nmass = 8"), "line 12: .* given twice"),
    (edited("mass = 9.0", "mass2 = 9.0"), r"lines 8 to 16: the leg 'a' has p\^2 = 81, but its squared mass is 9;"),
    (edited("true", "True"), "line 7: .* lower case"),
    (edited("true", '"no"'), "line 7: .* true or false"),
    (edited("incoming = true\n", ""), "set incoming = true"),
    (edited('"Z"\n', "\u201cZ\u201d\n"), "line 5: .* plain quotes"),
    (edited('"Z"\n', "Z\n"), "line 5: .* put text in quotes"),
    (edited('name = "b"', 'name = "a"'), "line 14: the name 'a' is empty or taken"),
    (edited('name = "b"\n', ""), r"line 13: this \[\[leg\]\] has no name"),
    (edited('name = "b"', 'name = "b"\npdg = "top"'), "line 15: pdg is 'top'"),
    (edited("momentum = [25.0, 0.0, 0.0, 0.0]\n", ""), "line 4: .* has no momentum"),
    (edited("[25.0, 0.0,", "[25.0, 1.0,"), "lines 8 to 16: momentum is not conserved"),
    (edited('["Z", "a"', '["z", "a"'), "line 19: there is no leg 'z'; did you mean 'Z'"),
    (edited('"a", "b"]', '"a", "a"]'), "line 19: the leg 'a' enters 2 times"),
    (edited("rank = 2", "rank = 2.5"), "line 22: rank is 2.5"),
    (edited("rank = 2", "rank = 99"), "line 22: rank is 99;"),
    (edited("mu2 = 100.0", "mu2 = 0"), "line 3: mu2 is 0;"),
    (edited("mu2 = 100.0", 'method = "fast"'), "line 3: method is 'fast'"),
    (edited("[[diagram]]", "[diagram]"), "line 17: .* double brackets"),
    ('leg = [\n{name = "a"},\n{name = "b", mas = 1},\n]', "line 3: .* did you mean 'mass'"),
    (CLEAN.encode("cp1252"), "line 2: .* save the file as UTF-8"),
    ("", r"there is no \[\[leg\]\]"),
    ("a = " + "[" * 5000, "line 1: cannot read"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[str(k) for k in range(len(REFUSED))])
def test_a_fault_is_named(load, content, message):
    with pytest.raises(ValueError, match=rf"mine\.toml.*{message}"):
        load(content)


def test_a_rounded_point_is_restored(load):
    process = load(CLEAN.replace(repr(Z), "7.0710678"))
    assert np.allclose(process.momenta**2 @ [1, -1, -1, -1], [625, 81, 81], rtol=1e-13, atol=0)
    assert 1e-11 < process.moved < 1e-9
    rough = CLEAN.replace(repr(Z), "7.07")
    with pytest.raises(ValueError, match="set momentum_tolerance"):
        load(rough)
    assert 1e-6 < load("momentum_tolerance = 1e-4\n" + rough).moved < 1e-4


def test_the_least_that_a_file_needs(load):
    process = load("leg = [{name = 1}, {name = 2, pdg = [1, -1]}]\ndiagram = [{legs = [[1, 2]], mass = [3], rank = 0}]")
    assert (process.title, process.mu2, process.momenta, process.pdg) == ("mine", 1, None, ((), (1, -1)))
    assert process.plan.legs == {"1": None, "2": None}
    assert process.plan.diagrams == (loopdag.Diagram([["1", "2"]], [9], 0, "0"),)


def test_what_is_not_a_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"none\.toml does not exist"):
        loopdag.load_process(tmp_path / "none.toml")
    with pytest.raises(ValueError, match="is a folder"):
        loopdag.load_process(tmp_path)


def test_the_files_of_the_examples_and_the_manual(load):
    root = Path(__file__).parents[2]
    hexagon = loopdag.load_process(root / "examples/hexagon.toml")
    assert hexagon.plan.diagrams[0].mass2 == (0, 0, 0, 173**2, 0, 4.75**2) and hexagon.moved == 0
    manual = re.search(r"```toml\n(.*?)```", (root / "docs/files.md").read_text(encoding="utf-8"), re.S)[1]
    assert load(manual).momenta.shape == (3, 4)


def process_or_clear_error(load, content):
    try:
        process = load(content)
    except ValueError as fault:
        assert type(fault) is ValueError and "mine.toml" in str(fault)
    else:
        assert process.mu2 > 0 and len(process.incoming) == len(process.plan.legs)
        assert process.momenta is None or abs(process.momenta.sum(axis=0)).max() <= 1e-13 * abs(process.momenta).max()


@SEEDED
@given(st.binary())
def test_any_bytes(load, content):
    process_or_clear_error(load, content)


@pytest.mark.slow
@settings(SEEDED, max_examples=300)
@given(st.sampled_from(list(SAME.values())), st.integers(0, 2000), st.integers(0, 40), st.binary(max_size=3))
def test_any_damage(load, content, place, length, new):
    content = content.encode() if isinstance(content, str) else content
    place %= len(content)
    process_or_clear_error(load, content[:place] + new + content[place + length :])


@pytest.mark.slow
@pytest.mark.parametrize(
    "value",
    ["true", "-1", "0", "1e308", "inf", "9" * 400, "9" * 5000, '""', '"1e999j"', "[]", "[[]]", "[1, 2, 3]", "{}",
     "[{}, {}, {}]", '["1", [2], [[3]]]', '["1e999j", 1, 1]', "[1e150, 0, 0, 1e-300]", "1979-05-27", "{a = {b = 1}}"],
    ids=lambda value: value[:20],
)  # fmt: skip
def test_any_value_for_any_key(load, value):
    rows = edited("mu2", "rtol = 1e-9\nsqrt_s = 30\nmethod = 'paper'\nmu2", LINES, "mass2 = [1, 1, 1]").splitlines()
    for k, row in enumerate(rows):
        process_or_clear_error(load, "\n".join([*rows[:k], f"{row.split()[0]} = {value}", *rows[k + 1 :]]))
