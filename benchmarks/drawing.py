"""How long drawing takes, in a new process: imports, building the graph, layout and writing the file.

python benchmarks/drawing.py [--formats svg html] [--small]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent / "examples"
CASES = [  # name, plan, view, the goal in seconds
    ("(6,6)", "loopdag.Plan.generic(6, 6)", "auto", 5),
    ("(6,6), every node", "loopdag.Plan.generic(6, 6)", "full", None),
    ("six photons", "photon_plan(6, 0)", "auto", 30),
    ("ee_munuud", "Process.read(next(x for x in LISTS if x.stem == 'ee_munuud')).plan()", "auto", None),
]
PROGRAM = """
import sys
sys.path.append("../benchmarks")
import loopdag
from photons import photon_plan
from recorded import LISTS, Process
{}.draw(sys.argv[1], view=sys.argv[2])
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--formats", nargs="+", default=["svg", "png", "pdf", "html", "dot", "graphml"])
    parser.add_argument("--small", action="store_true", help="only the first case")
    options = parser.parse_args()
    print("| graph | format | seconds | goal | kB |\n|---|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for name, plan, view, goal in CASES[: 1 if options.small else None]:
            for suffix in options.formats:
                path, start = Path(folder, f"graph.{suffix}"), time.perf_counter()
                subprocess.run([sys.executable, "-c", PROGRAM.format(plan), path, view], cwd=EXAMPLES, check=True)
                seconds, size = time.perf_counter() - start, path.stat().st_size / 1000
                print(f"| {name} | {suffix} | {seconds:.1f} | {goal or ''} | {size:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
