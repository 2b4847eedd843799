"""How kernels are compiled and cached."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any, ParamSpec, TypeVar

import numba
import numba.extending

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Untyped, because callers leave out the typing context that the decorated function takes.
intrinsic: Any = numba.extending.intrinsic


def kernel(function: Callable[Arguments, Result], *, inline: bool = False) -> Callable[..., Result]:
    """Compile a serial kernel that releases the GIL.

    Serial, because numba's own thread pools abort under Dask's threads and after a fork.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    options |= {"forceinline": inline, "no_cfunc_wrapper": True}  # That wrapper is unused, and slow to compile.
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    try:
        # numba's cache notices a change in the kernel's own file only. Its file names hold the qualified name.
        function.__qualname__ += "_" + hashlib.sha256(repr(sorted(_inlined(function))).encode()).hexdigest()[:8]
        return numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError):  # There is no source file, or no folder that a cache could be written to.
        return numba.njit(**options)(function)


def inline_kernel(function: Callable[Arguments, Result]) -> Callable[..., Result]:
    """Compile a kernel that others call in a loop. A real call would count references to each array, atomically."""
    return kernel(function, inline=True)


def prefer(plain: Callable[..., Any], fast: Callable[..., Any], works: Callable[[], bool]) -> None:
    """Let kernels call `plain`, and compile `fast` in its place if that `works`."""
    numba.extending.overload(plain, strict=False)(lambda *_types: fast if works() else plain)


def returns(expected: float, probe: Callable[..., float], *arguments: object) -> bool:
    """Tell whether a function compiles, and gives the expected answer."""
    try:
        return bool(numba.njit(probe)(*arguments) == expected)
    except Exception:  # numba's internals may change in any way.
        return False


def _inlined(function: Callable[..., object]) -> Iterator[str]:
    """Describe what is compiled into a kernel: its file, those of its callees, its named tuples, and constants."""
    yield _digest(function.__code__.co_filename)
    for kind in inspect.get_annotations(function).values():
        if hasattr(kind, "_fields"):
            yield f"{kind.__module__}.{kind.__name__}{kind._fields}"
    for name in _names(function.__code__):
        value = function.__globals__.get(name)
        callee = getattr(value, "py_func", value)
        if inspect.isfunction(callee) and callee is not function:
            yield _digest(callee.__code__.co_filename)
            if callee is not value:
                yield callee.__qualname__  # Which stands for all that this kernel inlines in turn.
        elif isinstance(value, int | float | tuple):
            yield f"{name}={value!r}"


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


@cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
