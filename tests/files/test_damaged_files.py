"""No damage to a file of momenta gives wrong points, a crash or a long wait."""

import gzip
import io
import time
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from written_points import (
    ASSIGNED,
    BARE,
    CSV,
    HEPMC,
    LHE,
    MOMENTA,
    PRINTED,
    SAME,
    SAME_EVENTS,
    SAME_HEPMC,
    SAME_PRINTED,
    SAVED,
    SEEDED,
    assert_true_points,
    npy,
    npz,
    second,
)

import loopdag


def result_or_clear_error(read, content):
    try:
        momenta, weights, _ = read(content)
    except ValueError as fault:
        assert type(fault).__module__.startswith(("builtins", "loopdag")) and "points.dat" in str(fault)
        return None
    assert_true_points(momenta)
    assert weights is None or (np.isfinite(weights).all() and len(weights) == len(momenta))
    return momenta


SAMPLES = [x.encode() if isinstance(x, str) else x for x in (SAME | SAME_PRINTED).values()]
SAMPLES += [x.encode() if isinstance(x, str) else x for x in (*SAME_EVENTS.values(), *SAME_HEPMC.values())]
SPLINTERS = st.binary(max_size=4) | st.sampled_from([x.encode() for x in (*'\n\r\t ,;"#<>{}-.e0', "e999", "nan", "\0")])


@pytest.mark.slow
@SEEDED
@given(st.sampled_from([b"", b"\x1f\x8b", b"\x93NUMPY", b"\xff\xfe", b"<event>", b"E px py pz\n"]), st.binary())
def test_any_bytes(read, start, rest):
    result_or_clear_error(read, start + rest)


@pytest.mark.slow
@settings(SEEDED, max_examples=600)
@given(
    st.sampled_from(range(len(SAMPLES))).map(SAMPLES.__getitem__),
    st.lists(st.tuples(st.integers(0, 4000), st.integers(0, 30), SPLINTERS), max_size=3),
)
def test_any_damage(read, content, edits):
    for place, length, new in edits:
        place %= len(content)
        content = content[:place] + new + content[place + length :]
    if (momenta := result_or_clear_error(read, content)) is not None:
        assert all(abs(MOMENTA - point).max(axis=(1, 2)).min() < 0.02 for point in momenta)


@pytest.mark.slow
@SEEDED
@given(
    st.sampled_from([LHE.strip().encode(), gzip.compress(LHE.encode()), HEPMC.strip().encode()]), st.integers(1, 4000)
)
def test_no_event_is_dropped_unseen(read, content, lost):
    assert result_or_clear_error(read, content[: -1 - lost % len(content)]) is None


def endless(start, filling):
    """Three gigabytes, as a gzip file of many members."""
    block = filling * (3_000_000 // len(filling))
    return gzip.compress(start.encode()) + gzip.compress(block.encode()) * 1000


LHE_HEAD, HEPMC_HEAD = LHE[: LHE.index("<event>\n6")], HEPMC[: HEPMC.index("U GEV")]
LONG = "x" * 40_000 + "\n"
ENDLESS = {
    "line": ("", "1"),
    "empty lines": ("", "\n"),
    "comments in a table": (CSV, "#" + LONG),
    "rows": (CSV, LONG * 2 + "1" * 60_000),
    "header": ("<LesHouchesEvents>\n<header>\n", LONG),
    "comments in a header": ("<LesHouchesEvents>\n", "<!---->" * 400_000 + "\n"),
    "event": (LHE_HEAD + "<event>\n", LONG),
    "event of short lines": (LHE_HEAD + "<event>\n", "1\n"),
    "comment between events": (LHE_HEAD + "<!--\n", LONG),
    "end of the events": (LHE, LONG),
    "hepmc event": (HEPMC_HEAD, "A 0 " + LONG),
    "madgraph": (SAVED, LONG),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ENDLESS)
def test_a_small_file_of_gigabytes_is_refused_at_a_stated_limit(read, kind, monkeypatch):
    monkeypatch.setattr("loopdag.files.text.MOST_LINES", 20_000)
    monkeypatch.setattr("loopdag.files.text.LONGEST_STRETCH", 5_000_000)
    with pytest.raises(ValueError, match=r"points\.dat, line \d.*(limit of|too long, with over) [\d,]+ "):
        read(endless(*ENDLESS[kind]))


def test_a_compressed_array_has_a_limit(read, monkeypatch):
    monkeypatch.setattr("loopdag.files.array_files.LARGEST_PACKED", 500)
    with pytest.raises(ValueError, match=r"unpacks to 608 bytes, beyond the limit of 500 .* numpy\.savez"):
        read(npz(np.savez_compressed, momenta=MOMENTA))
    assert np.array_equal(read(npz(momenta=MOMENTA)).momenta, MOMENTA)


def test_an_array_cannot_claim_more_than_its_file_holds(read):
    claim = npy(MOMENTA).replace(b"(3, 5, 4), }" + b" " * 11, b"(300000000000, 5, 4), }")
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("momenta.npy", claim)
    for content in (claim, packed.getvalue()):
        with pytest.raises(ValueError, match="608 bytes are too few"):
            read(content)


DIGITS = "1" * 30_000 + "x"
SLOW_TO_PARSE = {
    "first cell": DIGITS + BARE[BARE.index(",") :],
    "later cell": CSV + DIGITS + BARE[BARE.index(",") :],
    "event": second(LHE, " 0 0 9", f" 0 {DIGITS} 9"),
    "hepmc": HEPMC.replace(" 2212 ", f" 2212 {DIGITS}", 1),
    "printed": PRINTED.replace(" 3  ", f" 3  {DIGITS}", 1),
    "assigned": ASSIGNED.replace("p3 = (", f"p3 = ({DIGITS}", 1),
    "titles": ("a" + " " * 90 + "b,") * 400 + "\n",
    "open tags": "<LesHouchesEvents>\n" + "<header " * 100_000 + "/>",
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", SLOW_TO_PARSE)
def test_long_cells_are_refused_at_once(read, kind):
    read(CSV)
    start = time.process_time()
    with pytest.raises(ValueError, match=r"points\.dat") as caught:
        read(SLOW_TO_PARSE[kind])
    assert time.process_time() - start < 2 and len(str(caught.value)) < 600  # backtracking takes over ten seconds


@pytest.mark.parametrize("text", [f"mu = {DIGITS}", "a" + ".a" * 100_000 + " = 1"], ids=["digits", "dotted key"])
def test_so_are_those_of_a_process_file(tmp_path, text):
    (path := tmp_path / "process.toml").write_text(text)
    start = time.process_time()
    with pytest.raises(ValueError, match="line 1: cannot read"):
        loopdag.load_process(path)
    assert time.process_time() - start < 2
