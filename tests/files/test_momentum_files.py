"""Files of momenta, however they were saved, give the points that were written, or an error that says where."""

import gzip
import io
import pickle
import re
import sys
import zlib
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pylhe
import pytest
import vector
from hypothesis import given, settings
from hypothesis import strategies as st

import loopdag
from loopdag.files import momentum_files
from loopdag.files.gzip import SeekableGzip, _states
from loopdag.files.momentum_files import open_momenta
from loopdag.files.text import number

LEGS = {"a": 0.0, "b": 0.0, "t": 173.0**2, "tbar": 173.0**2, "h": 125.0**2}
NAMES = [f"{leg}_{component}" for leg in LEGS for component in ("E", "px", "py", "pz")]
SIGNS = np.array([1, 1, -1, -1, -1])[:, None]
MOMENTA, WEIGHTS = loopdag.rambo(3, 3000.0, list(LEGS.values())[2:], seed=1)
PHYSICAL = MOMENTA * SIGNS
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)


def process_of(legs, incoming=2, **more):
    plan = loopdag.Plan(legs, [loopdag.Diagram(list(legs), [1.0] * len(legs), 0)])
    return loopdag.Process("", plan, tuple(j < incoming for j in range(len(legs))), 1.0, 1e-8, None, None, **more)


PROCESS = process_of(LEGS)


def table(rows=PHYSICAL, header=None, sep=",", spell=repr, width=20):
    lines = [sep.join(map(spell, row)) for row in np.reshape(rows, (-1, width)).tolist()]
    return "\n".join([sep.join(header), *lines] if header else lines) + "\n"


def events(points=PHYSICAL, order=range(5), spell="{:+.10e}".format, weights=WEIGHTS):
    text = '<LesHouchesEvents version="3.0">\n<header>\n pt < 20 & <event>\n</header>\n<init>\n1 1\n</init>\n'
    for p, weight in zip(points, np.resize(weights, len(points)).tolist()):
        rows = [((21, 21, 6, -6, 25)[j], -1 if j < 2 else 1, p[j]) for j in order]
        rows.insert(2, (23, 2, p[2] + p[3]))
        text += f"<event>\n6 1 {weight!r} 91 0.007 0.1\n"
        text += "".join(f"{c} {s} 0 0 0 0 {' '.join(map(spell, np.roll(q, -1)))} 0 0 9\n" for c, s, q in rows)
        text += "#note\n<rwgt>\n<wgt id='1'> 2 </wgt>\n</rwgt>\n</event>\n"
    return text + "</LesHouchesEvents>\n"


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(content, process=PROCESS):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return loopdag.read_momenta(path, process)

    path = tmp_path_factory.mktemp("momenta") / "points.dat"
    return read


def assert_true_points(p):
    unit = abs(p).max(axis=(1, 2), keepdims=True)
    assert abs(p.sum(axis=1, keepdims=True) / unit).max() < 2e-14
    assert abs((p**2 @ [1, -1, -1, -1] - list(LEGS.values())) / unit[..., 0] ** 2).max() < 2e-14


def comma(x):
    return repr(x).replace(".", ",")


def numbered(*forms):
    return [form.format(j) for j in range(1, 6) for form in forms]


CSV, BARE, LAST = table(header=NAMES), table(), np.roll(PHYSICAL, -1, axis=-1)
SHUFFLE = np.random.default_rng(0).permutation(20)
BLOCKS = [table(p, sep=" ", width=4) for p in PHYSICAL]
BY_NAME = "Event,Particle,pz,py,px,E\n" + "".join(
    f"{k},{list(LEGS)[j]},{table(p[j, ::-1], width=4)}" for k, p in enumerate(PHYSICAL) for j in (3, 2, 4, 1, 0)
)
SAME = {
    **{name: CSV.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Impulse f\xfcr Jos\xe9\n" + CSV).encode("cp1252"),
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "gzip members": gzip.compress(CSV[:300].encode()) + gzip.compress(CSV[300:].encode()) + bytes(9),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.strip(),
    "semicolons": "sep=;\n" + table(header=NAMES, sep=";", spell=comma),
    "tabs and commas": table(sep="\t", spell=comma),
    "spaces and commas": table(sep=" ", spell=comma),
    "comma and space": table(sep=", "),
    "quoted": table(header=[f'"{name}"' for name in NAMES], spell=lambda x: f'"{comma(x)}"'),
    "thousands": table(sep=";", spell="{:,}".format),
    "trailing delimiters": CSV.replace("\n", ",,\n"),
    "titles": "Run 12 2024\np p -> t t z\n\n,,,\n# made today\n" + CSV.replace("\n", "\n\n,,\n! more\n"),
    "title of components": "E, px, py, pz for each leg\n" + BARE,
    "remarks": BARE.replace("\n", "  # fine\n"),
    "fence": f"```csv\n{CSV}```\n",
    "units row": CSV.replace("\n", "\n" + "GeV," * 20 + "\n", 1),
    "units": table(header=[f"{name.upper()} [GeV]" for name in NAMES], sep=" "),
    "shuffled": table(PHYSICAL.reshape(-1, 20)[:, SHUFFLE], [NAMES[k].swapcase() for k in SHUFFLE]),
    "header in a comment": "# columns: " + table(PHYSICAL.reshape(-1, 20)[:, ::-1], NAMES[::-1], " "),
    "numbered": table(LAST, numbered("px{}", "py{}", "pz{}", "E{}")),
    "numbered inside": table(header=numbered("E{}", "p{}x", "p{}y", "p{}z")),
    "indexed": table(header=numbered("p{}_0", "p{}_1", "p{}_2", "p{}_3")),
    "components repeated": table(LAST, ["px", "py", "pz", "E"] * 5),
    "other columns": "\n".join(map(",".join, zip(["x1", "run 1", "", "3"], CSV.split()))).replace(",", "\t"),
    "joined": table(PHYSICAL[:1], NAMES) + table(PHYSICAL[1:], NAMES),
    "row numbers": "".join(f"{k},{row}\n" for k, row in enumerate(BARE.split())),
    "fortran": table(sep="  ", spell=lambda x: f"{x:.17E}".replace("E", "D")),
    "mathematica": "{" + ",\n".join(
        "{" + ", ".join(re.sub(r"e\+?", "*^", f"{x:.17e}") for x in p.flat) + "}" for p in PHYSICAL
    ) + "}",
    "energy last": table(LAST),
    "all incoming": table(MOMENTA),
    "all outgoing, energy last": table(np.roll(-MOMENTA, -1, axis=-1)),
    "a leg a row": "\n".join(BLOCKS),
    "a title a point": "".join(f"Point {k + 9}\n{block}" for k, block in enumerate(BLOCKS)),
    "numbered rows with masses": "".join(f"{j + 1} {r} 0.0\n" for b in BLOCKS for j, r in enumerate(b.splitlines())),
    "rows by name": BY_NAME,
    "npy": npy(MOMENTA),
    "npy physical and flat": npy(np.asfortranarray(PHYSICAL.reshape(-1, 20).astype(">f8"))),
    "npy energy last": npy(LAST),
    "npy with fields": npy(np.rec.fromarrays(np.moveaxis(LAST, -1, 0), names="px,py,pz,E")),
}  # fmt: skip


@pytest.mark.parametrize("variant", SAME)
def test_a_variant_gives_the_same_bits(read, variant):
    momenta, weights, moved = read(SAME[variant])
    assert np.array_equal(momenta, MOMENTA)
    assert weights is None and moved == 0


@pytest.mark.parametrize(
    ("text", "mark", "want"),
    [
        ("1.0D+02", ".", 100), ("1.*^2", ".", 100), ("-2.5`20.*^-3", ".", -0.0025), ("0.1234-101", ".", 0.1234e-101),
        ("\u22121,5e2", ".", -150), ("1.234", ",", 1234), ("1.234", ".", 1.234), ("1,234", ",", 1.234),
        ("0.234", ",", 0.234), ("1.234,5", ".", 1234.5), ("1.5_dp", ".", 1.5), ("1-2", ".", None), ("1_0", ".", None),
        ("10\u00b2", ".", None), ("nan", ".", None), ("", ".", None), ("1,2,3", ".", None), ("2024-101", ".", None),
    ],
)  # fmt: skip
def test_spellings_of_numbers(text, mark, want):
    assert number(text, mark) == want


def test_weights(read):
    rows = np.c_[WEIGHTS, PHYSICAL.reshape(-1, 20)]
    assert np.array_equal(read(table(rows, ["Weight (pb)", *NAMES], width=21)).weights, WEIGHTS)
    once = "".join(block.replace(" ", ";").replace("\n", ";\n").replace(";\n", ";1,234\n", 1) for block in BLOCKS)
    assert read("E;px;py;pz;w\n" + once.replace(".", ",")).weights.tolist() == [1.234] * 3


@pytest.mark.parametrize("digits", [8, 11])
def test_rounded_events_are_restored(read, digits):
    true = loopdag.rambo(200, 1000.0, list(LEGS.values())[2:], seed=digits)[0]
    spell = f"{{:.{digits - 1}e}}".format
    momenta, weights, moved = read(gzip.compress(events(true * SIGNS, spell=spell).encode()))
    assert_true_points(momenta)
    written = np.vectorize(lambda x: float(spell(x)))(true)
    assert moved == (abs(momenta - written).max(axis=(1, 2)) / abs(written).max(axis=(1, 2))).max()
    assert 10.0**-digits / 10 < moved < 10.0 ** (1 - digits)
    assert abs(momenta - true).max() < 500 * 10.0 ** (1 - digits)
    assert np.array_equal(weights, np.resize(WEIGHTS, 200))


LHE = events(spell="{:.17e}".format)
SAME_EVENTS = {
    "plain": LHE,
    "utf-16 and crlf": LHE.replace("\n", "\r\n").encode("utf-16"),
    "fortran": events(spell=lambda x: f"{x:.17E}".replace("E", "D")),
    "declared": '<?xml version="1.0"?>\n' + LHE + "#Random number generator exit values: 1 2\n",
    "empty header": re.sub("(?s)<header>.*</header>", "<header/>", LHE),
    "tags on one line": LHE.replace("</event>\n", "</event>").replace("<event>\n", "<event id='1'>"),
    "comments": LHE.replace("</event>\n", "</event>\n<!--\n<event>\n-->\n\n"),
    "groups": LHE.replace("<event>\n6", "<eventgroup>\n<event>\n6").replace("</event>", "</event></eventgroup>"),
    "tags named in comments": LHE.replace("#note", "<!-- </event>\n<event> --><a><![CDATA[</event>]]></a>").replace(
        "\n<header>", "<!-- </init> --><header></init>"
    ),
    "other markup between events": "<!DOCTYPE LesHouchesEvents>\n"
    + LHE.replace("<event>\n6", "<?a b?><a\nb='1'/> <c>1\n<d/>\n</c><eventgroup\nnreal='1'><event>\n6").replace(
        "</event>", "</event></eventgroup>"
    ),
    "namespace": LHE.replace('"3.0"', '"3.0" xmlns:a="b"').replace("rwgt", "a:rwgt"),
    "other order of masses": events(order=(0, 1, 4, 2, 3), spell="{:.17e}".format),
}


@pytest.mark.parametrize("variant", SAME_EVENTS)
def test_a_variant_of_events(read, variant):
    momenta, weights, _ = read(SAME_EVENTS[variant])
    assert np.array_equal(momenta, MOMENTA) and np.array_equal(weights, WEIGHTS)


def test_particle_codes_tell_equal_masses_apart(read):
    swapped = events(order=(0, 1, 3, 2, 4), spell="{:.17e}".format)
    assert np.array_equal(read(swapped).momenta, MOMENTA[:, [0, 1, 3, 2, 4]])
    assert np.array_equal(read(swapped, replace(PROCESS, pdg=((), (), (6,), (), ()))).momenta, MOMENTA)
    with pytest.raises(ValueError, match=r"event 1: no particle is left for the leg 'h' with pdg = \[23\]"):
        read(swapped, replace(PROCESS, pdg=((), (), (), (), (23,))))


def second(text, old, new):
    head, tag, rest = text.partition("</event>\n")
    return head + tag + rest.replace(old, new, 1)


def changed(index, by):
    p = PHYSICAL.copy()
    p[index] += by
    return p


def first_cell(text):
    return text + BARE[BARE.index(",") :]


REFUSED = [
    (b"", "no rows of momenta"),
    (",".join(NAMES), "no rows of momenta"),
    (b"PK\x03\x04", "save the sheet as CSV"),
    (bytes(range(256)), "binary"),
    (gzip.compress(CSV.encode())[:-20], "cut short"),
    (table(changed((1, 2, 1), 0.1), NAMES), r"line 3: momentum is not conserved.*momentum_tolerance"),
    (table(changed((0, 2, 1), 50)), "line 1: momentum is not conserved"),
    (table(PHYSICAL[:, [0, 1, 4, 3, 2]]), r"line 1: the leg '[th]' has p\^2 = .*order of the legs"),
    (table(changed((2, 0, 0), np.nan), NAMES), "line 4: column 'a_E' is 'nan'"),
    *((first_cell(cell), "line 1: column 1 is") for cell in ("#DIV/0!", "#N/A", "#####", "15OO", "", "1_500")),
    (CSV.replace("\n", ",", 1), "line 1: the row has 40 columns"),
    ("a b " * 200_000, "line 1: the row is too long"),
    ("nan," * 20 + "\n" + BARE, "line 1: column 1 is 'nan'"),
    (CSV.replace("\n", "\n" + "NA," * 20 + "\n", 1), "line 2: column 'a_E' is 'NA'"),
    (CSV + "Total,3\n", "line 5: 'Total,3' has 2 columns.*start it with #"),
    (CSV[:-60], "line 4: .* columns"),
    (BARE.replace("\n", ",0.5\n"), "line 1: the row has 21 columns.*header"),
    (CSV.replace("tbar_", "tabr_"), "line 1: 'tabr' is not a leg.*did you mean 'tbar'"),
    (CSV.replace("h_py", "h_pt"), "line 1: the header has no column for py of 'h'"),
    (CSV.replace("\n", ",1\n").replace(",1\n", ",wieght\n", 1), "did you mean 'weight'"),
    (CSV + table(header=NAMES[::-1]), "line 5: column 'a_E' is 'h_pz'"),
    ("".join(BLOCKS).rsplit("\n", 2)[0], "lines 11 to 14: the last point has 4 of its 5 rows"),
    (BY_NAME.replace("0,h", "1,h"), "lines 2 to 6: these rows belong to the points"),
    (npy(MOMENTA)[:-8], "cut short"),
    (npy(MOMENTA[:, :4]), r"shape \(3, 4, 4\); it must be \(points, 5, 4\)"),
    (npy(MOMENTA + 0j), "must be real"),
    (npy(MOMENTA.astype(object)), "not an array of numbers"),
    (npy(MOMENTA[:0]), "no points"),
    (npy(changed((1, 0, 0), np.inf)), "point 1: a component is not a finite number"),
    (LHE[:-200], "event 3: the file ends inside this event"),
    (LHE.replace("</LesHouchesEvents>", ""), "ends after event 3 without"),
    (LHE + LHE, "event 4: the event comes after </LesHouchesEvents>"),
    (LHE.replace("</init>", ""), "no complete <init>"),
    (second(LHE, "</event>", ""), "line 21, event 2: </event> is missing"),
    (second(LHE, "<event>", "<evnt>"), "line 21, event 2: '<evnt>' stands where"),
    (second(second(LHE, "<event>", "<Event>"), "</event>", "</Event>"), "event 2: '<Event>' stands where"),
    (second(second(LHE, "<event>", "<a><event>"), "</event>", "</event></a>"), "event 2: '<a><event>' stands where"),
    (LHE.replace("\n</init>\n", " ").replace("</event>", "</event></init>", 1), "no complete <init>"),
    (second(LHE, "#note", "<!--"), "line 21, event 2: --> is missing"),
    (second(LHE.replace("#note", "<!-- -->"), "-->", ""), "line 21, event 2: the XML of the event is broken"),
    (second(LHE, "</rwgt>", ""), "line 21, event 2: the XML of the event is broken"),
    (second(LHE, "6 1 ", "7 1 "), "event 2: the event announces 7 particles and lists 6"),
    (second(LHE, "6 1 ", "5 1 "), "event 2: the event announces 5 particles and lists 6"),
    (LHE.replace("</event>\n<event>", "", 1), "event 1: the event announces 6 particles and lists 1[23]"),
    (SAME_EVENTS["comments"].replace("-->", "", 1), "line 21, event 2: a comment is not closed"),
    (second(LHE, "23 2", "23 1"), "event 2: the event is 2 -> 4, resonances left out, and the process is 2 -> 3"),
    (second(LHE, " 0 0 9", " 0 x 9"), "event 2: 'x' is not a number"),
    (events(changed((2, 3, 0), 1)), "event 3: momentum is not conserved"),
    (gzip.compress(LHE.encode())[:-100], r"cut short.*event \d is the first that is lost"),
    (gzip.compress(LHE.encode())[:-8] + bytes(8), "damaged"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[str(k) for k in range(len(REFUSED))])
def test_a_fault_is_named(read, content, message):
    with pytest.raises(ValueError, match=rf"points\.dat.*{message}"):
        read(content)


def test_few_digits_need_a_tolerance(read):
    text = table(spell="{:.5g}".format)
    with pytest.raises(ValueError, match="set momentum_tolerance"):
        read(text)
    assert_true_points(read(text, replace(PROCESS, momentum_tolerance=1e-3)).momenta)


def test_the_place_of_the_energy_without_masses(read):
    assert np.array_equal(read(table(LAST), process_of(dict.fromkeys(LEGS))).momenta, MOMENTA)
    bubble = process_of({"in": None, "out": None}, incoming=1)
    with pytest.raises(ValueError, match=r"first or the last.*add a header"):
        read("5 0 0 1 5 0 0 1\n", bubble)
    assert read("px py pz E\n5 0 0 1\n5 0 0 1\n", bubble).momenta.tolist() == [[[1, 5, 0, 0], [-1, -5, 0, 0]]]


def test_signs_are_not_guessed_without_an_incoming_leg(read):
    with pytest.raises(ValueError, match="set incoming = true"):
        read(npy(MOMENTA), process_of(LEGS, incoming=0))
    assert np.array_equal(read(npy(-MOMENTA), process_of(LEGS, incoming=5)).momenta, -MOMENTA)


def test_events_without_pylhe(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylhe", None)
    with pytest.raises(ImportError, match=r"loopdag\[lhe\]"):
        read(LHE)


MANY = loopdag.rambo(700, 1000.0, list(LEGS.values())[2:], seed=2)[0]


@pytest.mark.parametrize("kind", ["npy", "table", "rows in utf-16", "events"])
def test_any_piece_can_be_read_by_a_worker(tmp_path, monkeypatch, kind):
    for name, value in (("FIRST_STRIDE", 2), ("MOST_PLACES", 16), ("PIECE", 100)):
        monkeypatch.setattr(momentum_files, name, value)
    monkeypatch.setattr("loopdag.files.gzip.SPACING", 20_000)
    content = {
        "npy": lambda: npy(MANY),
        "table": lambda: table(MANY, NAMES).replace("\n", "\r\n# \xe9\r\n").encode(),
        "rows in utf-16": lambda: gzip.compress(table(MANY, width=4).encode("utf-16"), 1),
        "events": lambda: gzip.compress(
            events(MANY * SIGNS, spell="{:.17e}".format).replace("</event>\n", "</event>").encode(), 1
        ),
    }[kind]()
    (path := tmp_path / "points").write_bytes(content)
    sent = pickle.dumps(open_momenta(path, PROCESS))
    _states.cache_clear()
    file = pickle.loads(sent)
    assert file.count == len(MANY) and len(sent) < 4000
    for start, stop in [(650, 900), (0, 1), (63, 65), (128, 428), (127, 127), (699, 700), (700, 800), (5, 600)]:
        assert np.array_equal(file.read(start, stop).momenta, MANY[start:stop])
    path.write_bytes(content + b"\n")
    with pytest.raises(ValueError, match="has changed"):
        file.read(0, 1)


def test_pieces_of_a_gzip_file_do_not_start_from_its_beginning(tmp_path, monkeypatch):
    monkeypatch.setattr("loopdag.files.gzip.SPACING", 10_000)
    plain, inflate, inflated = table(np.tile(MANY, (4, 1, 1))).encode(), SeekableGzip._inflate, []
    (path := tmp_path / "points.gz").write_bytes(gzip.compress(plain, zlib.Z_BEST_SPEED))
    file = open_momenta(path, PROCESS)
    _states.cache_clear()
    monkeypatch.setattr(SeekableGzip, "_inflate", lambda *a: inflated.append(inflate(*a)) or inflated[-1])
    for start in reversed(range(0, file.count, 128)):
        file.read(start, start + 128)
    assert sum(map(len, inflated)) < 4 * len(plain)  # from the beginning each time it would be 11


def test_an_error_deep_in_a_file_has_its_line(tmp_path):
    p = MANY.copy()
    p[600, 2, 1] += 1
    (path := tmp_path / "points.csv").write_text(table(p, NAMES))
    with pytest.raises(ValueError, match="line 602: momentum is not conserved"):
        open_momenta(path, PROCESS).read(590, 700)


def result_or_clear_error(read, content):
    try:
        momenta, weights, _ = read(content)
    except ValueError as fault:
        assert type(fault).__module__.startswith(("builtins", "loopdag")) and "points.dat" in str(fault)
        return None
    assert_true_points(momenta)
    assert weights is None or (np.isfinite(weights).all() and len(weights) == len(momenta))
    return momenta


SAMPLES = [x.encode() if isinstance(x, str) else x for x in (*SAME.values(), *SAME_EVENTS.values())]
SPLINTERS = st.binary(max_size=4) | st.sampled_from([x.encode() for x in (*'\n\r\t ,;"#<>{}-.e0', "e999", "nan", "\0")])


@SEEDED
@given(st.sampled_from([b"", b"\x1f\x8b", b"\x93NUMPY", b"\xff\xfe", b"<event>", b"E px py pz\n"]), st.binary())
def test_any_bytes(read, start, rest):
    result_or_clear_error(read, start + rest)


@pytest.mark.slow
@settings(SEEDED, max_examples=600)
@given(st.sampled_from(SAMPLES), st.lists(st.tuples(st.integers(0, 4000), st.integers(0, 30), SPLINTERS), max_size=3))
def test_any_damage(read, content, edits):
    for place, length, new in edits:
        place %= len(content)
        content = content[:place] + new + content[place + length :]
    if (momenta := result_or_clear_error(read, content)) is not None:
        assert all(abs(MOMENTA - point).max(axis=(1, 2)).min() < 0.02 for point in momenta)


@SEEDED
@given(st.sampled_from([LHE.strip().encode(), gzip.compress(LHE.encode())]), st.integers(1, 4000))
def test_no_event_is_dropped_unseen(read, content, lost):
    assert result_or_clear_error(read, content[: -1 - lost % len(content)]) is None


def test_vector_arrays():
    e, x, y, z = np.moveaxis(MOMENTA, -1, 0)
    cartesian = vector.array({"px": x, "py": y, "pz": z, "E": e})
    awkward = vector.Array([[dict(zip(("E", "px", "py", "pz"), p)) for p in point] for point in MOMENTA.tolist()])
    objects = [[vector.obj(E=p[0], px=p[1], py=p[2], pz=p[3]) for p in point] for point in MOMENTA]
    for momenta in (cartesian, awkward, objects, [cartesian[:, j] for j in range(5)]):
        assert np.array_equal(loopdag.chords(momenta), loopdag.chords(MOMENTA))

    top = (-cartesian[:, 2]).to_ptphietamass()
    plan = loopdag.Plan(2, [loopdag.Diagram([0, 1], [1.0, 2.0], 1)])
    want = plan.run(np.stack([PHYSICAL[:, 2], MOMENTA[:, 2]], axis=1))[0].finite
    assert np.allclose(plan.run([top, cartesian[:, 2]])[0].finite, want, rtol=1e-11, atol=0)
    origin = vector.obj(E=0, px=0, py=0, pz=0)
    assert np.allclose(loopdag.integral([origin, top], [1.0, 2.0], 1).finite, want, rtol=1e-11, atol=0)

    with pytest.raises(TypeError, match=r"momenta holds .* four-vectors"):
        loopdag.chords(cartesian.to_Vector3D())
    with pytest.raises(ValueError, match="different numbers of vectors"):
        loopdag.chords(awkward[[[0, 1], [0], [0]]])


def test_the_reweighting_example(tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    import_module("reweight_events").main(tmp_path, count=60)
    assert "60 events" in capsys.readouterr().out
    old, new = (list(pylhe.LHEFile.fromfile(tmp_path / f"{x}_top.lhe.gz").events) for x in ("heavy", "full"))
    tau = np.array([event.particles[2].m for event in old]) ** 2 / (4 * 173.0**2)
    closed_form = 1.5 * (tau + (tau - 1) * np.arcsin(np.sqrt(tau + 1e-300j)) ** 2) / tau**2
    factors = [b.eventinfo.weight / a.eventinfo.weight for a, b in zip(old, new, strict=True)]
    assert tau.min() < 1 < tau.max()
    assert np.allclose(factors, abs(closed_form) ** 2, rtol=1e-7, atol=0)
