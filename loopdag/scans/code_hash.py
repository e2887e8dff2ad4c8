"""A hash of a Python function and all that it refers to. Stores hold it, so what goes into it must not change."""

from __future__ import annotations

import hashlib
import re
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from numbers import Number
from pathlib import PurePath

import numpy as np

from loopdag.numerators.polynomial import Polynomial

from .numerator import FileNumerator

# What is hashed in place of one of loopdag's own functions, classes or objects; None for anything else.
Describe = Callable[[object], list[object] | None]

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")})
# What Python and dataclasses put into a class; it holds line numbers, addresses and caches.
_BOOKKEEPING = re.compile(r"__(?!(call|init|post_init|getattr|getitem)__)\w+__|_abc_impl")


def _is_loopdag(module: str | None) -> bool:
    return str(module).partition(".")[0] == "loopdag"


def is_own(x: object) -> bool:
    """Whether loopdag defines this function or class."""
    if isinstance(x, types.FunctionType):  # a user's wrapper may have copied the `__module__` of ours
        return _is_loopdag(x.__globals__.get("__name__"))
    return isinstance(x, type) and _is_loopdag(x.__module__)


def _is_users(module: str | None) -> bool:
    if module is None or module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__file__", None)
    return not _is_loopdag(module) and file is not None and not file.startswith(_INSTALLED)


def _names(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if isinstance(c, types.CodeType)))


def _reached(
    namespace: Mapping[str, object], names: set[str], modules: tuple[types.ModuleType, ...] = ()
) -> Iterator[tuple[str, object]]:
    """What code that uses these names can reach from a namespace, also through the user's own modules."""
    for name in sorted(names & namespace.keys()):
        value = namespace[name]
        if isinstance(value, types.ModuleType) and _is_users(value.__name__):
            if value not in modules:
                yield from _reached(vars(value), names, (*modules, value))
        elif not name.startswith("__"):
            yield name, value


def _cell(cell: types.CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # not yet assigned
        return None


def _contents(x: object, describe: Describe) -> list[object]:
    """What an object's behaviour depends on. Installed code counts by its name alone."""
    if isinstance(x, FileNumerator):
        return [x.source, x.name, x.function]
    if (described := describe(x)) is not None:
        return described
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
        return [*sorted(code_hash(member, describe) for member in x)]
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


def code_hash(numerator: object, describe: Describe) -> str:
    """A hash of the code, and of the values and further code that it refers to, the same in every process.

    A pickle would not do: it holds only the name of an importable function, and differs between processes.
    """
    digest, ancestors = hashlib.sha256(), list[int]()
    finished: dict[int, object] = {}  # keeps them alive, so that no id is used twice

    def add(x: object) -> None:
        if x is None or isinstance(x, str | bytes | Number | range | slice | PurePath):
            data = x if isinstance(x, bytes) else repr(x).encode()
            digest.update(b"%d:%b" % (len(data), data))
        elif id(x) in ancestors or id(x) in finished:
            digest.update(b"^")
        else:
            ancestors.append(id(x))
            digest.update(b"(")
            for part in _contents(x, describe):
                add(part)
            digest.update(b")")
            ancestors.pop()
            if isinstance(x, type | types.FunctionType):
                finished[id(x)] = x

    add(numerator)
    return digest.hexdigest()
