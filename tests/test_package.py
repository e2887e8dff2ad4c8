"""The package as it is installed. `make lint` checks the direction of imports, by the contracts in pyproject.toml."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import loopdag

ROOT = Path(__file__).parent.parent
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
HEAVY = {"dask", "dask.array", "matplotlib", "networkx", "numba", "xarray"}


def folders():
    """Each package with its folder, found without the links inside loopdag/."""
    found = {}
    for name, top in SETUP["package-dir"].items():
        for path in (ROOT / top).rglob("*.py"):
            if path.resolve().is_relative_to((ROOT / top).resolve()):
                found[".".join((name, *path.parent.relative_to(ROOT / top).parts))] = path.parent
    return found


def test_the_list_of_packages_is_whole():
    assert set(folders()) == set(SETUP["packages"])


def test_the_list_of_data_files_is_whole():
    for name, folder in folders().items():
        files = {path.name for path in folder.glob("[!.]*.*") if path.suffix != ".py"}
        assert files == set(SETUP["package-data"].get(name, ())), name


def test_each_link_is_built_from_the_folder_that_it_points_to():
    for link in filter(Path.is_symlink, (ROOT / "loopdag").iterdir()):
        assert link.resolve() == (ROOT / SETUP["package-dir"][f"loopdag.{link.name}"]).resolve()


def test_public_names_exist():
    assert all(hasattr(loopdag, name) for name in loopdag.__all__)
    assert all(hasattr(loopdag.looptools, name) for name in loopdag.looptools.__all__)
    assert not hasattr(loopdag, "integrate")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "needed"),
    [
        ("import loopdag", set()),
        ("import loopdag.cli.main", set()),
        ("from loopdag import AccuracyWarning, chords, k, rambo; chords(rambo(1, 9, [0, 0])[0])", set()),
        ("from loopdag import Plan, integral, looptools", {"networkx", "numba"}),
    ],
)
def test_large_packages_load_only_when_needed(code, needed):
    program = f"import sys; {code}; print(*sys.modules)"
    assert HEAVY & set(subprocess.check_output([sys.executable, "-c", program], text=True).split()) <= needed


@pytest.mark.slow
def test_a_plain_call_loads_nothing_for_processes_caches_or_numerators_and_leaves_the_collector_on():
    program = "import gc, sys, loopdag; loopdag.B0(1, 2, 3); print(gc.isenabled(), gc.get_freeze_count(), *sys.modules)"
    enabled, frozen, *loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    at_first = subprocess.check_output([sys.executable, "-c", "import gc; print(gc.get_freeze_count())"], text=True)
    assert (enabled, frozen) == ("True", at_first.strip())
    unused = {"concurrent.futures.process", "dask", "loopdag.numerators", "loopdag.scheduler.cache.format1"}
    assert not unused & set(loaded)


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r":: (loopdag\.\S+?)(?:\(\))?$", (ROOT / "docs/reference.md").read_text(), re.MULTILINE))
    modules = (loopdag, loopdag.dirac, loopdag.looptools)
    assert listed >= {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
