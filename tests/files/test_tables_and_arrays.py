"""Tables and arrays, however they were saved, give the points that were written, or an error that says where."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
import vector
from written_points import (
    BARE,
    BLOCKS,
    BY_NAME,
    CODED,
    CODES,
    CSV,
    LAST,
    LEGS,
    MOMENTA,
    NAMES,
    PHYSICAL,
    PROCESS,
    SAME,
    WEIGHTS,
    assert_true_points,
    changed,
    npy,
    npz,
    process_of,
    table,
)

import loopdag
from loopdag.files.text import number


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
    ("".join(BLOCKS).replace("\n", " 0.002\n"), "line 1: the row has 5 columns, but the last is not the mass"),
    (npz(first=MOMENTA, second=MOMENTA), r"\['first', 'second'\], and it is open which holds the momenta"),
    (npz(momenta=MOMENTA, w=WEIGHTS, weight=WEIGHTS), "open which holds the weight"),
    (npz(momenta=MOMENTA, weight=WEIGHTS[:2]), "one real number for each of the 3 points"),
    (npz(momenta=MOMENTA, weight=[1, np.nan, 1]), "point 1: the weight is nan"),
    (npz(p=MOMENTA[:, :4]), r"the array 'p' has shape \(3, 4, 4\)"),
    (npz(p=MOMENTA.astype(object)), "not an array of numbers"),
    (npz(p=MOMENTA)[:-30], "cut short"),
    (npz(p=np.tile(MOMENTA, (99, 1, 1)))[::-1].replace(MOMENTA.tobytes()[7::-1], bytes(8), 1)[::-1], "Bad CRC"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=range(len(REFUSED)))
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


def test_arrays_bring_their_weights(read):
    for save in (np.savez, np.savez_compressed):
        assert np.array_equal(read(npz(save, p=MOMENTA, weights=WEIGHTS)).weights, WEIGHTS)


ORDERS = [(0, 1, 3, 2, 4), (0, 1, 2, 3, 4), (0, 1, 4, 3, 2)]
MIXED, MIXED_CODES = np.array([p[list(order)] for p, order in zip(PHYSICAL, ORDERS)]), np.array(CODES)[np.array(ORDERS)]
ROWS = np.concatenate([MIXED_CODES[..., None], MIXED], axis=-1)
WITH_CODES = {
    **{name: table(ROWS, [name, "E", "px", "py", "pz"], width=5) for name in ("pdg", "PDG ID", "id", "particle")},
    "no header": table(ROWS, width=5),
    "a point a row": table(ROWS, [f"{x}{j}" for j in range(1, 6) for x in ("pdg", "E", "px", "py", "pz")], width=25),
    "npz": npz(momenta=MIXED, pdg=MIXED_CODES),
}


@pytest.mark.parametrize("variant", WITH_CODES)
def test_codes_tell_the_legs(read, variant):
    assert np.array_equal(read(WITH_CODES[variant], CODED).momenta, MOMENTA)


def test_codes_of_another_process(read):
    codes = MIXED_CODES.copy()
    codes[1, :2] = 2, -2
    rows = table(np.concatenate([codes[..., None], MIXED], axis=-1), ["pdg", "E", "px", "py", "pz"], width=5)
    for content in (rows, npz(momenta=MIXED, pdg=codes)):
        with pytest.raises(ValueError, match=r"(lines 7 to 11|point 1): no particle is left .* are 2 -2.*read_events"):
            read(content, CODED)
        with pytest.warns(loopdag.SkippedEventsWarning):
            selected = read(content, CODED, loopdag.read_events)
        assert selected.index.tolist() == [0, 2] and np.array_equal(selected.momenta, MOMENTA[::2])


def test_a_column_id_that_counts_rows_holds_no_codes(read):
    rows = np.c_[np.arange(15) % 5 + 1, PHYSICAL.reshape(-1, 4)]
    process = replace(PROCESS, pdg=((2,), (1,), (), (), ()))
    assert np.array_equal(read(table(rows, ["id", "E", "px", "py", "pz"], width=5), process).momenta, MOMENTA)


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
