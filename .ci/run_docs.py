"""Runs every block of Python and of shell in the README and the docs, or in the pages that are named.

Each page gets a process and a folder of its own, with a copy of `examples/`. Its blocks run in their order and share
their names. A block that starts with a comment such as `# traces.py` is also saved as that file. A block that cannot
run here stands after a line `<!-- not run: the reason -->`.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^(?P<excuse><!-- not run: .+ -->\n+)?```(?P<language>.*)\n(?P<code>(?s:.*?))^```$", re.MULTILINE)
NOT_CODE = ("text", "toml", "yaml", "json", "{")  # the last starts a directive of Sphinx
# A worker process imports the main script again. With a page as that script, it would repeat all other blocks.
RUN_PAGE = "import pathlib, sys; exec(compile(pathlib.Path(sys.argv[1]).read_bytes(), sys.argv[1], 'exec'))"


def script_of(page: Path) -> str:
    """Its line numbers are those of the page."""
    text, lines = page.read_text(encoding="utf-8"), ["import pathlib as _pathlib, subprocess as _subprocess"]
    for block in BLOCK.finditer(text):
        language, code, first = block["language"], block["code"], text.count("\n", 0, block.start("code"))
        if block["excuse"] or language.startswith(NOT_CODE):
            continue
        if language not in ("python", "sh"):
            raise SystemExit(f"{page}, line {first}: the language of this block is {language!r}")
        lines += [""] * (first - len(lines))
        if language == "sh":
            lines.append(f"_subprocess.run(['bash', '-euc', {code!r}], check=True)")
        elif named := re.match(r"# (\w+\.py)\n", code):
            lines += [f"_pathlib.Path({named[1]!r}).write_text({code!r})", *code.splitlines()[1:]]
        else:
            lines += code.splitlines()
    return "\n".join(lines) + "\n"


def passes(page: Path) -> bool:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "examples", Path(folder) / "examples")
        (script := Path(folder) / f"page_{page.stem}.py").write_text(script_of(page), encoding="utf-8")
        command = [sys.executable, "-W", "error::RuntimeWarning", "-c", RUN_PAGE, script]
        environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
        ran = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    print(f"{page.name}: " + (f"failed\n{ran.stdout[-2000:]}{ran.stderr}" if ran.returncode else "ran"), flush=True)
    return not ran.returncode


if __name__ == "__main__":
    pages = [Path(name) for name in sys.argv[1:]] or [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    with ThreadPoolExecutor(2) as threads:
        sys.exit(not all(list(threads.map(passes, pages))))
