"""How the time and the memory of `read_events` grow with the length of a file.

    python benchmarks/events.py [--events 10000]

writes files of so many events of g g -> t tbar, and of ten times as many, and reads each on one core. Every fourth
event has a further gluon and is skipped, and the others are reshuffled. Each reading has a process of its own, which
reports its processor time and how far its peak of resident memory rose. The short file is read before and after the
long one. It needs Linux.
"""

import argparse
import gzip
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle, islice
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from timing import machine, print_row, use_one_core

import loopdag

LEGS, CODES = {"g1": 0.0, "g2": 0.0, "t": 173.0**2, "tbar": 173.0**2}, (21, 21, 6, -6, 21)
DIFFERENT = 1000  # events, which a file repeats


def numbers(p):
    return " ".join(f"{x:+.10e}" for x in np.roll(p * np.sign(p[0]), -1))


def lhe_event(point):
    rows = (
        f"{code} {-1 if k < 2 else 1} 0 0 0 0 {numbers(p)} 0 0 9\n" for k, (code, p) in enumerate(zip(CODES, point))
    )
    return f"<event>\n{len(point)} 1 1.5 173 0.0078 0.118\n{''.join(rows)}</event>\n"


def hepmc_event(point):
    rows = [f"P {k + 1} {-(k > 1)} {CODES[k]} {numbers(p)} 0 {21 if k < 2 else 1}\n" for k, p in enumerate(point)]
    return "".join([f"E 0 1 {len(point)}\nU GEV MM\nW 1.5\n", *rows[:2], "V -1 0 [1,2]\n", *rows[2:]])


LHE = ("<LesHouchesEvents>\n<init>\n</init>\n", lhe_event, "</LesHouchesEvents>\n")
HEPMC = ("HepMC::Asciiv3-START_EVENT_LISTING\n", hepmc_event, "HepMC::Asciiv3-END_EVENT_LISTING\n")
FORMATS = {"Les Houches": (open, *LHE), "Les Houches, gzipped": (gzip.open, *LHE), "HepMC3": (open, *HEPMC)}


def write(path, count, opener, head, event, foot):
    masses = [172.0**2, 174.5**2, 0.0]
    texts = [event(loopdag.rambo(1, 900.0, masses[: 2 + (k % 4 == 3)], seed=k)[0][0]) for k in range(DIFFERENT)]
    with opener(path, "wt") as file:
        file.writelines([head, *islice(cycle(texts), count), foot])
    return path


def peak():
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def read(first, path):
    """The seconds, and the megabytes of the result and beyond it. The first file only warms up."""
    plan = loopdag.Plan(LEGS, [loopdag.Diagram(["g1", "g2", ["t", "tbar"]], [173.0**2] * 3, 0)])
    incoming, codes = (True, True, False, False), tuple((code,) for code in CODES[:4])
    process = loopdag.Process("", plan, incoming, 1.0, 1e-8, None, None, pdg=codes)
    warnings.simplefilter("ignore", loopdag.SkippedEventsWarning)
    loopdag.read_events(first, process, reshuffle=True)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start = peak(), time.process_time()
    events = loopdag.read_events(path, process, reshuffle=True)
    result = events.momenta.nbytes + events.weights.nbytes + events.index.nbytes
    return time.process_time() - start, f"{result / 1e6:.1f} + {(peak() - before - result) / 1e6:.1f}"


def main(count, folder):
    print(machine())
    memory = (f"MB for {n:,}: result + rest" for n in (count, 10 * count))
    print_row("format", "µs an event", f"time for {10 * count:,} over {count:,}", *memory, header=True)
    for name, form in FORMATS.items():
        first, short, long = (write(folder / str(n), n, *form) for n in (4, count, 10 * count))
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            (before, small), (whole, large), (after, _) = pool.map(read, [first] * 3, [short, long, short])
        print_row(name, f"{1e5 * whole / count:.0f}", f"{2 * whole / (before + after):.1f}", small, large)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--events", type=int, default=10_000, help="in the short file")
    use_one_core()
    with TemporaryDirectory() as scratch:
        main(parser.parse_args().events, Path(scratch))
