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
import numpy as np

from lamb._blocks.jit.cache import KernelCache

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Untyped, because callers leave out the typing context that the decorated function takes.
intrinsic: Any = numba.extending.intrinsic


def kernel(function: Callable[Arguments, Result], *, inline: bool = False) -> Callable[..., Result]:
    """Compile a serial kernel that releases the GIL.

    Serial, because numba's own thread pools abort under Dask's threads and after a fork.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract"},
        "forceinline": inline,
        "no_cfunc_wrapper": True,  # That wrapper is unused, and slow to compile.
    }
    compile_lazily: Any = numba.njit(**options)
    try:
        # numba notices a change in the kernel's own file only. The cache's file names hold the qualified name.
        sources = repr(sorted(_inlined(function)))
        function.__qualname__ += "_" + hashlib.sha256(sources.encode()).hexdigest()[:8]
        kernel_cache = KernelCache(function)
    except (OSError, RuntimeError, AttributeError):
        # There is no source file, or no folder that a cache could be written to, or numba's internals have changed.
        return compile_lazily(function)
    dispatcher = compile_lazily(function)
    dispatcher._cache = kernel_cache
    return dispatcher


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
                yield callee.__qualname__  # Its hash stands for all that it inlines in turn.
        elif isinstance(value, int | float | tuple | np.generic):
            yield f"{name}={value!r}"


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


@cache
def _digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
