"""What a user's type checker and editor see of the public interface."""

import ast
import inspect
import subprocess
import sys
import typing
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pytest

import loopdag
from loopdag import looptools
from loopdag.files.momentum_files import Points

ROOT = Path(__file__).parent.parent
PUBLIC = {name: getattr(loopdag, name) for name in loopdag.__all__} | {
    "k": type(loopdag.k),
    "eps": loopdag.Polynomial,
    "Points": Points,
}
PUBLIC |= {f"dirac.{name}": x for name in loopdag.dirac.__all__ if callable(x := getattr(loopdag.dirac, name))}
PUBLIC |= {f"looptools.{name}": getattr(looptools, name) for name in looptools.__all__}

SCRIPT = """
from pathlib import Path
from typing import assert_type

import dask.array as da
import numpy as np
from distributed import Client
from matplotlib.figure import Figure
from numpy.typing import NDArray

import loopdag
from loopdag import k, looptools

Complexes = NDArray[np.complex128]
Reals = NDArray[np.float64]


def script(client: Client) -> None:
    momenta, _ = loopdag.rambo(10, 100.0, [0, 0], seed=np.random.default_rng())
    assert_type(loopdag.chords(momenta), Reals)
    assert_type(loopdag.chords(da.Array({}, "momenta", ())), da.Array)
    result = loopdag.integral(loopdag.chords(momenta), [1, 2, 3, 4 - 1j], 2, scheduler=client, cache=Path("folder"))
    assert_type(result.at_rank(1).full().in_convention("msbar").compute().finite, Complexes)
    assert_type(result.contract(k.dot(momenta[:, 0]) * k[0] + 1, [1, 0, 0, 0]).error, Reals)
    assert_type(result.draw(), Figure)
    assert_type(result.draw("graph.svg"), None)
    plan = loopdag.Plan({"a": 0.0, "b": None, "c": 1.0}, [loopdag.Diagram([["a", "b"], "c"], [1, 2], 1)])
    assert_type(plan.run(momenta, scheduler="threads", cache=loopdag.Cache("folder"))["0"], loopdag.Result)
    assert_type(plan.amplitude(momenta, lambda p, diagram: k.dot(p[:, 0])).pole1, Complexes)
    assert_type(looptools.B0(1, 2.0, 3 - 1j, mu2=2, part="pole1"), complex)
    assert_type(looptools.B0([1, 2], 2, 3), Complexes)
    assert_type(looptools.A0(1, mu2=np.ones(2)), Complexes)
    assert_type(loopdag.looptools.Cget(1, 2, 3, 4, 5, 6, rank=2)["cc00"], complex)
    assert_type(loopdag.__version__, str)

    # Mistakes. A comment that silences nothing is an error too.
    loopdag.integrate  # type: ignore[attr-defined]
    loopdag.A0(1, scheduler=4)  # type: ignore[arg-type]
    looptools.B0(1, 2)  # type: ignore[call-overload]
"""


@cache
def names_in(module):
    """With those that the module defines only for type checkers."""
    names = dict(vars(sys.modules[module]))
    for node in ast.parse(inspect.getsource(sys.modules[module])).body:
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            exec(ast.unparse(node.body), names)
    return names


def hints_of(thing):
    """The types in a function's signature, or in the public fields and methods of a class."""
    if inspect.isfunction(thing):
        hints = typing.get_type_hints(thing, names_in(thing.__module__))
        return {
            name: hints.get(name, typing.Any) for name in {*inspect.signature(thing).parameters, "return"} - {"self"}
        }
    hints = {}
    for kind in (kind for kind in thing.__mro__ if kind.__module__.startswith("loopdag")):
        for name, hint in inspect.get_annotations(kind).items():
            if not name.startswith("_"):
                text = getattr(hint, "__forward_arg__", hint)
                hints[name] = eval(text, names_in(kind.__module__)) if isinstance(text, str) else hint
        for name, member in vars(kind).items():
            for attribute in ("fget", "func", "__func__"):
                if isinstance(member, property | cached_property | staticmethod | classmethod):
                    member = getattr(member, attribute, member)
            written = inspect.isfunction(member) and inspect.unwrap(member).__code__.co_filename == inspect.getfile(
                kind
            )
            if written and (name.endswith("__") or not name.startswith("_")):
                hints |= {f"{name}: {argument}": hint for argument, hint in hints_of(member).items()}
    return hints


def has_any(hint):
    """Inside one of numpy's own types, Any only leaves a shape or a width open."""
    origin = typing.get_origin(hint) or hint
    if getattr(origin, "__module__", "").startswith("numpy"):
        return False
    if typing.is_typeddict(hint):
        return any(map(has_any, typing.get_type_hints(hint).values()))
    return hint is typing.Any or any(map(has_any, hint if isinstance(hint, list) else typing.get_args(hint)))


@pytest.mark.parametrize("name", PUBLIC)
def test_no_public_type_is_any(name):
    assert [where for where, hint in hints_of(PUBLIC[name]).items() if has_any(hint)] == []


def test_the_search_finds_any():
    assert has_any(dict[str, typing.Any] | None) and has_any(typing.Callable[[typing.Any], int])
    assert {"finite: return", "draw: needs", "stats"} <= hints_of(loopdag.Result).keys()
    assert {"run: scheduler", "generic: legs", "__init__: legs"} <= hints_of(loopdag.Plan).keys()


def test_the_stub_of_looptools_has_the_arguments_of_the_source():
    def signatures(suffix):
        tree = ast.parse(Path(looptools.__file__).with_suffix(suffix).read_text())
        functions = (node for node in tree.body if isinstance(node, ast.FunctionDef))
        return {(x.name, *(tuple(a.arg for a in part) for part in (x.args.args, x.args.kwonlyargs))) for x in functions}

    assert signatures(".pyi") == signatures(".py")


def test_compute_leaves_an_ordinary_result_as_it_is():
    result = loopdag.A0(np.ones(2))
    assert result.compute(scheduler="threads") is result


@pytest.mark.slow
def test_a_script_passes_mypy(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "-m", "mypy", script]  # with the options of `make lint`, whose cache it then finds
    checked = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert "1 source file" in checked.stdout and "script.py" not in checked.stdout, checked.stdout
