"""The package as it is installed."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import loopdag

ROOT = Path(__file__).parent.parent
FORBIDDEN = {
    "nodes": ("networkx", "dask", "distributed", "loopdag.dag", "loopdag.scheduler", "loopdag._"),
    "dag": ("dask", "distributed", "loopdag.scheduler", "loopdag._"),
    "scheduler": ("loopdag._",),
}


def test_the_list_of_packages_is_whole():
    folders = {path.parent.relative_to(ROOT) for top in ("api", *FORBIDDEN) for path in (ROOT / top).rglob("*.py")}
    names = {".".join(("loopdag", *folder.parts)).replace(".api", "") for folder in folders}
    assert names == set(tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"])


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_imports_run_one_way(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module or ""] if isinstance(node, ast.ImportFrom) else [x.name for x in node.names]
                assert not any(name.startswith(FORBIDDEN[layer]) for name in names), path


def test_public_names_exist_and_load_late():
    assert all(hasattr(loopdag, name) for name in loopdag.__all__)
    program = "import sys, loopdag; print(sorted({'numba', 'dask', 'networkx'} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
