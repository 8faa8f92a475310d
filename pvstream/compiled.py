"""Numba compilation for the loops over time, cached in the user's cache folder."""

import dis
import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.core import serialize, types
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import CPUDispatcher
from numba.extending import overload, register_jitable

F = TypeVar("F", bound=Callable[..., Any])

Record = Any
"""One element of a structured array. Compiled code reads and writes its fields as attributes."""
Values = Any
"""One number in compiled code, or a NumPy array outside it."""

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_TOOLS = (sys.version, numba.__version__, np.__version__, Path(__file__).read_text("utf-8"))


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]


def _described(value: Any, names: tuple[str, ...]) -> object:
    """A global that a function reads, in a form that changes when the global does. `names` are all that it uses."""
    value = getattr(value, "py_func", value)
    if isinstance(value, FunctionType) and value.__module__.startswith("pvstream"):
        return fingerprint(value)
    if isinstance(value, ModuleType) and value.__name__.startswith("pvstream"):
        return [_described(vars(value)[name], ()) for name in names if name in vars(value)]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    return (value.__name__, getattr(value, "_fields", None)) if hasattr(value, "__name__") else value


def _contents(code: CodeType, function: Callable[..., Any]) -> Iterator[object]:
    yield code.co_code, code.co_names
    read = [step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"]
    yield [_described(function.__globals__.get(name), code.co_names) for name in read]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _contents(constant, function)
        elif constant != function.__doc__:
            yield constant


@cache
def fingerprint(function: Callable[..., Any]) -> str:
    """Changes with the function's code, the constants that it reads, and the functions that it calls."""
    return _digest(
        function.__module__, function.__name__, function.__defaults__, *_contents(function.__code__, function)
    )


class _Cache(NullCache):
    """A file for each fingerprint and signature. Numba's own cache would not notice that a callee has changed."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def _path(self, signature: Any, codegen: Any) -> Path:
        classes = [getattr(arg, "instance_class", None) for arg in signature]
        named = [(own.__module__, own._fields) for own in classes if hasattr(own, "_fields")]  # type: ignore[union-attr]
        facts = fingerprint(self._function), self._options, list(map(str, signature)), named
        key = _digest(*facts, codegen.magic_tuple())
        return (
            platformdirs.user_cache_path("pvstream") / "kernels" / _digest(_TOOLS) / f"{self._function.__name__}-{key}"
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            stored = pickle.loads(self._path(sig, target_context.codegen()).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        return CompileResult._rebuild(target_context, *stored)

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # it holds addresses of this process
            return
        path = self._path(sig, cres.codegen)
        with suppress(OSError):  # with no cache, each start compiles again
            path.parent.mkdir(parents=True, exist_ok=True)
            (draft := path.with_name(uuid.uuid4().hex)).write_bytes(serialize.dumps(cres._reduce()))
            draft.replace(path)


class _Callee(CPUDispatcher):
    """Compiles a function once for all whole numbers. Numba would compile it again for each constant and width."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        plain = (types.int64 if isinstance(arg, types.Integer) else types.unliteral(arg) for arg in args)
        return super().get_call_template(tuple(plain), kws)


class _Entry(CPUDispatcher):
    """What Python calls. Compiled code calls a twin with no wrapper for Python, which is quicker to compile."""

    @cached_property
    def _callee(self) -> CPUDispatcher:
        return _cached(_Callee, self.py_func, no_cpython_wrapper=True)

    @property
    def _numba_type_(self) -> types.Dispatcher:
        return types.Dispatcher(self._callee)  # type: ignore[arg-type]


def _cached(kind: type[CPUDispatcher], function: Callable[..., Any], **options: Any) -> CPUDispatcher:
    dispatcher = kind(function, targetoptions=_OPTIONS | options)
    dispatcher._cache = _Cache(function, options)  # type: ignore[attr-defined]
    return dispatcher


def compiled(function: F) -> F:
    """Compile with NumPy's arithmetic: dividing by zero gives inf or NaN, never an exception."""
    return cast(F, _cached(_Entry, function))


def elementwise(function: F) -> F:
    """One formula for the kernel and for whole days: compiled code calls it on numbers, and other code on arrays.

    It may not branch, so it uses `&`, `|`, `~` and `where`.
    """
    return cast(F, register_jitable(error_model="numpy")(function))


def where(condition: Values, if_true: Values, if_false: Values) -> Values:
    """np.where for `elementwise` functions. On numbers, Numba's own would allocate an array."""
    return np.where(condition, if_true, if_false)


@overload(where, strict=False)
def _where_on_numbers(condition: Values, if_true: Values, if_false: Values) -> Callable[..., Values]:
    return lambda condition, if_true, if_false: if_true if condition else if_false


@cache
def _floats(names: tuple[str, ...]) -> np.dtype:
    return np.dtype([(name, "f8") for name in names])


def as_record(values: dict[str, float]) -> Record:
    """Settings in a form that compiled code can read, and whose values can change without recompiling."""
    return np.array([tuple(values.values())], dtype=_floats(tuple(values)))[0]
