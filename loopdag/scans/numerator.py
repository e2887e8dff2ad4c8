"""The numerator of a scan: loading it from a file, and telling whether it is still the same."""

from __future__ import annotations

import hashlib
import re
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import lru_cache, partial
from numbers import Number
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from loopdag.numerators.polynomial import Polynomial

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})
# What Python and dataclasses put into a class; it holds line numbers, addresses and caches.
_BOOKKEEPING = re.compile(r"__(?!(call|init|post_init|getattr|getitem)__)\w+__|_abc_impl")


@lru_cache(maxsize=4)
def _module(path: Path, source: bytes) -> types.ModuleType:
    module = types.ModuleType(f"_numerator_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look for it there
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # as for a script, the files beside it can be imported
    exec(compile(source, path, "exec"), vars(module))
    return module


@dataclass(frozen=True)
class FileNumerator:
    """A function named as file.py:function. It carries the text, so that edits do not reach a running scan."""

    path: Path
    name: str
    source: bytes

    @staticmethod
    def named(text: str) -> FileNumerator:
        file, _, name = text.rpartition(":")
        if not file or not name.isidentifier():
            raise ValueError(f"numerator is {text!r}; it must name a file and a function in it, as in traces.py:trace")
        if not Path(file).is_file():
            raise FileNotFoundError(f"numerator is {text!r}, but there is no file {file}")
        numerator = FileNumerator(Path(file).resolve(), name, Path(file).read_bytes())
        if not callable(numerator.function):
            raise ValueError(f"numerator is {text!r}, but {file} defines no function {name}(momenta, diagram)")
        return numerator

    @property
    def function(self) -> Any:
        return getattr(_module(self.path, self.source), self.name, None)

    def __call__(self, momenta: Any, diagram: Any) -> Any:
        return self.function(momenta, diagram)


def _is_users(module: str | None) -> bool:
    if module is None or module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__file__", None)
    return module.partition(".")[0] != "loopdag" and file is not None and not file.startswith(_INSTALLED)


def _names(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if isinstance(c, types.CodeType)))


def _reached(namespace: Mapping[str, Any], names: set[str], modules: tuple[Any, ...] = ()) -> Iterator[Any]:
    """What code that uses these names can reach from a namespace, also through the user's own modules."""
    for name in sorted(names & namespace.keys()):
        value = namespace[name]
        if isinstance(value, types.ModuleType) and _is_users(value.__name__):
            if value not in modules:
                yield from _reached(vars(value), names, (*modules, value))
        elif not name.startswith("__"):
            yield name, value


def _cell(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not yet assigned
        return None


def _contents(x: Any) -> list[Any]:
    """What an object's behaviour depends on. Installed code counts by its name alone."""
    if isinstance(x, FileNumerator):
        return [x.source, x.name, x.function]
    if isinstance(x, types.CodeType):
        return [x.co_code, x.co_consts, x.co_names]
    if isinstance(x, types.FunctionType):
        cells = {name: _cell(cell) for name, cell in zip(x.__code__.co_freevars, x.__closure__ or ())}
        if not _is_users(x.__globals__.get("__name__")):
            return [x.__module__, x.__qualname__, getattr(x, "__wrapped__", None)]
        reached = _reached(x.__globals__ | cells, _names(x.__code__) | cells.keys())
        return [x.__code__, x.__defaults__, x.__kwdefaults__, *reached]
    if isinstance(x, type):
        if not _is_users(x.__module__):
            return [x.__module__, x.__qualname__]
        return [x.__bases__, *(item for item in vars(x).items() if not _BOOKKEEPING.fullmatch(item[0]))]
    if isinstance(x, types.MethodType):
        return [x.__func__, x.__self__]
    if isinstance(x, partial):
        return [x.func, x.args, x.keywords]
    if isinstance(x, property):
        return [x.fget]
    if isinstance(x, np.ndarray | np.bool_):
        return [str(x.dtype), x.shape, x.tolist() if x.dtype == object else x.tobytes()]
    if isinstance(x, Mapping):
        return list(x.items())
    if isinstance(x, list | tuple):
        return list(x)
    if isinstance(x, set | frozenset):
        return sorted(map(fingerprint, x))
    if isinstance(x, types.ModuleType | types.BuiltinFunctionType | np.ufunc):
        return [x.__name__]
    if hasattr(x, "__wrapped__"):  # cached, compiled and static functions
        return [x.__wrapped__]
    if is_dataclass(x):
        return [type(x), *(getattr(x, field.name, None) for field in fields(x))]
    if not (_is_users(type(x).__module__) or callable(x) or isinstance(x, Polynomial | types.SimpleNamespace)):
        return [type(x)]  # the state of loggers, locks and the like differs from run to run
    slots = [getattr(x, name, None) for kind in type(x).__mro__ for name in getattr(kind, "__slots__", ())]
    return [type(x), getattr(x, "__dict__", None), *slots]


def fingerprint(numerator: Any) -> str:
    """A hash of the code, and of the values and further code that it refers to, the same in every process.

    A pickle would not do: it holds only the name of an importable function, and differs between processes.
    """
    digest, ancestors = hashlib.sha256(), list[int]()
    finished: dict[int, Any] = {}  # keeps them alive, so that no id is used twice

    def add(x: Any) -> None:
        if x is None or isinstance(x, str | bytes | Number | range | slice | PurePath):
            data = x if isinstance(x, bytes) else repr(x).encode()
            digest.update(b"%d:%b" % (len(data), data))
        elif id(x) in ancestors or id(x) in finished:
            digest.update(b"^")
        else:
            ancestors.append(id(x))
            digest.update(b"(")
            for part in _contents(x):
                add(part)
            digest.update(b")")
            ancestors.pop()
            if isinstance(x, type | types.FunctionType):
                finished[id(x)] = x

    add(numerator)
    return digest.hexdigest()


def name_of(numerator: Callable[..., Any]) -> str:
    if isinstance(numerator, FileNumerator):
        return f"{numerator.path.name}:{numerator.name}"
    return str(getattr(numerator, "__qualname__", type(numerator).__qualname__))
