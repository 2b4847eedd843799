"""How kernels are compiled and cached."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Annotated, Any, ParamSpec, TypeAlias, TypeVar

import numba
import numba.extending
import numpy as np
from numba.core.compiler import Compiler

from lamb._blocks.jit.cache import KernelCache
from lamb._blocks.jit.substitutes import SUBSTITUTES

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

#: The files that decide what code any kernel becomes.
_CODE_WRITERS = ("compiler.py", "direct_forms.py", "library.py", "lowering.py", "pipeline.py", "ranges.py")

# Untyped, because callers leave out the typing context that the decorated function takes.
intrinsic: Any = numba.extending.intrinsic

#: Marks an argument that is the user's own array. One compiled form reads it, be it read-only or a strided matrix.
UsersArray: TypeAlias = Annotated[np.ndarray, "as the user holds it"]


def _lean_compiler(*arguments: object) -> object:
    """Make the compiler. It is imported only now, since a process with a full cache needs none."""
    try:
        from lamb._blocks.jit.pipeline import LeanCompiler
    except Exception:  # numba's internals may change in any way.
        return Compiler(*arguments)
    return LeanCompiler(*arguments)


_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,  # That wrapper is unused, and slow to compile.
    "pipeline_class": _lean_compiler,
}


def kernel(function: Callable[Arguments, Result], *, inline: bool = False) -> Callable[..., Result]:
    """Compile a serial kernel that releases the GIL.

    Serial, because numba's own thread pools abort under Dask's threads and after a fork.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    # Other kernels call a twin, which needs neither a wrapper for Python nor machine code of its own.
    twin_options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": inline}
    SUBSTITUTES[dispatcher] = cache(lambda: numba.njit(**twin_options)(function))
    _widen_inputs(dispatcher, function)
    # Without a source file, or if numba's internals have changed, there is no cache.
    with suppress(OSError, RuntimeError, AttributeError):
        # numba notices a change in the kernel's own file only. The cache's file names hold the qualified name.
        sources = repr(sorted(_inlined(function)))
        function.__qualname__ += "_" + hashlib.sha256(sources.encode()).hexdigest()[:8]
        dispatcher._cache = KernelCache(function)
    return dispatcher


def inline_kernel(function: Callable[Arguments, Result]) -> Callable[..., Result]:
    """Compile a kernel that others call in a loop. A real call would pass each array's whole header."""
    return kernel(function, inline=True)


def prefer(plain: Callable[..., Any], fast: Any, works: Callable[[], bool]) -> None:
    """Let kernels call `plain`, and compile the intrinsic `fast` in its place if that `works`."""

    def call_fast(*arguments: object) -> object:
        return fast(*arguments)

    # Code from the cache is linked by name, so two functions must not share one.
    call_fast.__qualname__ = f"fast_{plain.__name__}"
    numba.extending.overload(plain, strict=False)(lambda *_types: call_fast if works() else plain)
    SUBSTITUTES[plain] = lambda: fast if works() else None


def returns(expected: float, probe: Callable[..., float], *arguments: object) -> bool:
    """Tell whether a function compiles, and gives the expected answer."""
    try:
        return bool(numba.njit(**_OPTIONS)(probe)(*arguments) == expected)
    except Exception:  # numba's internals may change in any way.
        return False


def _widen_inputs(dispatcher: Any, function: Callable[..., object]) -> None:
    """Compile each `UsersArray` for the widest type that it fits."""
    is_users = [given.annotation == UsersArray for given in inspect.signature(function).parameters.values()]
    compile_exactly = dispatcher.compile

    def widened(kind: Any) -> Any:
        return kind.copy(readonly=True, layout="A" if kind.ndim > 1 else kind.layout)

    def compile_widely(kinds: tuple[Any, ...]) -> Any:
        return compile_exactly(
            tuple(widened(kind) if wide else kind for kind, wide in zip(kinds, is_users, strict=True))
        )

    if any(is_users):
        dispatcher.compile = compile_widely


def _inlined(function: Callable[..., object]) -> Iterator[str]:
    """Describe what is compiled into a kernel: its file, those of its callees, its named tuples, and constants."""
    yield _digest(function.__code__.co_filename)
    yield from (_digest(str(Path(__file__).with_name(name))) for name in _CODE_WRITERS)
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
