"""How kernels are compiled, and the operations that numba does not offer them."""

from collections.abc import Callable
from typing import Any

import numba
import numba.extending
from llvmlite import ir
from numba.core import cgutils

#: The row length that `add_rows` works on: eight AVX2 registers.
PANEL_BYTES = 256

# Untyped, because callers leave out the typing context that the decorated function takes.
intrinsic: Any = numba.extending.intrinsic


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a serial kernel that releases the GIL.

    Serial, because numba's own thread pools abort under Dask's threads and after a fork.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache folder is writable.
        return numba.njit(**options)(function)


@intrinsic
def lowest_bit(_typing_context: Any, _word: Any) -> Any:
    """Position of the lowest set bit of a non-zero word. Callable from kernels only."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, True))

    return numba.uint64(numba.uint64), generate


@intrinsic
def count_bits(_typing_context: Any, _word: Any) -> Any:
    """Count the set bits of a word. Callable from kernels only."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return numba.int64(numba.uint64), generate


@intrinsic
def add_rows(_typing_context: Any, panel: Any, rows: Any, count: Any, out: Any) -> Any:
    """``out += panel[rows[:count]].sum(axis=0)`` for contiguous rows of `PANEL_BYTES`. Callable from kernels only.

    The running sum stays in registers, which the same loop in plain numba does not achieve.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, index, target = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 1, 3)
        )
        row = ir.VectorType(context.get_data_type(panel.dtype), 8 * PANEL_BYTES // panel.dtype.bitwidth)
        source, target = (builder.bitcast(pointer, row.as_pointer()) for pointer in (source, target))
        add = builder.fadd if isinstance(panel.dtype, numba.types.Float) else builder.add
        total = cgutils.alloca_once_value(builder, builder.load(target, align=1))
        with cgutils.for_range(builder, arguments[2]) as loop:
            position = builder.load(builder.gep(index, [loop.index]))
            builder.store(add(builder.load(total), builder.load(builder.gep(source, [position]), align=1)), total)
        builder.store(builder.load(total), target, align=1)
        return context.get_dummy_value()

    return numba.void(panel, rows, count, out), generate
