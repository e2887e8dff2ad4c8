"""Any range of the points of a file can be read on its own, as the workers of a scan do."""

import gzip
import pickle
import zlib

import numpy as np
import pytest
from written_points import (
    CODED,
    LEGS,
    NAMES,
    PROCESS,
    SIGNS,
    events,
    hepmc,
    npy,
    npz,
    table,
)

import loopdag
from loopdag.files import momentum_files
from loopdag.files.gzip import SeekableGzip, _states
from loopdag.files.momentum_files import open_momenta

MANY = loopdag.rambo(350, 1000.0, list(LEGS.values())[2:], seed=2)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["npy", "npz", "compressed npz", "table", "rows in utf-16", "assignments", "events", "hepmc"]
)
def test_any_piece_can_be_read_by_a_worker(tmp_path, monkeypatch, kind):
    for name, value in (("FIRST_STRIDE", 2), ("MOST_PLACES", 16), ("PIECE", 100)):
        monkeypatch.setattr(momentum_files, name, value)
    monkeypatch.setattr("loopdag.files.gzip.SPACING", 20_000)
    content = {
        "npy": lambda: npy(MANY),
        "npz": lambda: npz(weight=np.ones(len(MANY)), momenta=MANY),
        "compressed npz": lambda: npz(np.savez_compressed, momenta=MANY),
        "assignments": lambda: "".join(
            f"p{j} = {q};" + "\n" * (j == 2) for p in MANY.tolist() for j, q in enumerate(p)
        ).encode(),
        "hepmc": lambda: hepmc(MANY * SIGNS).encode(),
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
    for start, stop in [(320, 450), (0, 1), (63, 65), (128, 248), (127, 127), (349, 350), (350, 400), (5, 210)]:
        assert np.array_equal(file.read(start, stop).momenta, MANY[start:stop])
    path.write_bytes(content + b"\n")
    with pytest.raises(ValueError, match="has changed"):
        file.read(0, 1)


@pytest.mark.slow
def test_pieces_of_a_gzip_file_do_not_start_from_its_beginning(tmp_path, monkeypatch):
    monkeypatch.setattr("loopdag.files.gzip.SPACING", 10_000)
    plain, inflate, inflated = table(np.tile(MANY, (8, 1, 1))).encode(), SeekableGzip._inflate, []
    (path := tmp_path / "points.gz").write_bytes(gzip.compress(plain, zlib.Z_BEST_SPEED))
    file = open_momenta(path, PROCESS)
    _states.cache_clear()
    monkeypatch.setattr(SeekableGzip, "_inflate", lambda *a: inflated.append(inflate(*a)) or inflated[-1])
    for start in reversed(range(0, file.count, 128)):
        file.read(start, start + 128)
    assert sum(map(len, inflated)) < 4 * len(plain)  # from the beginning each time it would be 11


def test_an_error_deep_in_a_file_has_its_line(tmp_path):
    p = MANY.copy()
    p[300, 2, 1] += 1
    (path := tmp_path / "points.csv").write_text(table(p, NAMES))
    with pytest.raises(ValueError, match="line 302: momentum is not conserved"):
        open_momenta(path, PROCESS).read(290, 350)


@pytest.mark.slow
def test_any_piece_of_a_selection_can_be_read(tmp_path, monkeypatch):
    monkeypatch.setattr(momentum_files, "FIRST_STRIDE", 2)
    monkeypatch.setattr(momentum_files, "MOST_PLACES", 4)
    index = np.flatnonzero(np.random.default_rng(1).random(100) < 0.4)
    head, *blocks = events(MANY[:100] * SIGNS, spell="{:.17e}".format).split("<event>\n6")
    blocks = [block if k in index else block.replace("\n25 1", "\n22 1") for k, block in enumerate(blocks)]
    (path := tmp_path / "events").write_text("<event>\n6".join([head, *blocks]))
    file = pickle.loads(pickle.dumps(open_momenta(path, CODED, selection="select")))
    assert (file.count, file.skipped) == (len(index), {"other outgoing particles": 100 - len(index)})
    for start, stop in [(30, 99), (0, 1), (7, 23), (12, 12)]:
        assert file.read(start, stop).index.tolist() == index[start:stop].tolist()
        assert np.array_equal(file.read(start, stop).momenta, MANY[index[start:stop]])
    assert sum(open_momenta(path, CODED, selection="select", most=10).skipped.values()) == index[9] - 9
