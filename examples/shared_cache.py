"""Two processes share a cache: the second needs a pentagon that the first one's hexagon contained."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import loopdag


def work(lines, folder):
    momenta, _ = loopdag.rambo(2000, 1000.0, [0.0] * 4, seed=1)
    return loopdag.integral(loopdag.chords(momenta)[:, :lines], [173.0**2] * lines, rank=3, cache=folder).stats


def in_a_new_process(lines, folder):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(work, lines, folder).result()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in (("hexagon", 6), ("pentagon", 5), ("pentagon again", 5)):
            stats = in_a_new_process(lines, folder)
            print(f"{name}: {stats.computed:,} node values computed, {stats.reused:,} reused")
