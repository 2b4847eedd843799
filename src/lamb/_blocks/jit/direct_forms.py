"""Forms of `min`, `max`, `np.empty` and `np.zeros` that are written straight into a kernel.

numba compiles a function of its own for each of these and for each combination of types.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numba.np import arrayobj

from lamb._blocks.jit.ranges import counting_range


def _extreme(is_better: Callable[[Any, Any], bool]) -> Callable[..., None]:
    def extreme() -> None:
        """Stand for the function in a kernel."""

    @type_callable(extreme)
    def result_type(context: Any) -> Any:
        return lambda a, b, c=None: context.unify_types(*(types.unliteral(kind) for kind in (a, b, c) if kind))

    @lower_builtin(extreme, types.VarArg(types.Any))
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = signature.return_type
        compare = context.get_function(is_better, types.boolean(kind, kind))
        best, *others = (context.cast(builder, *given, kind) for given in zip(arguments, signature.args, strict=True))
        for other in others:
            best = builder.select(compare(builder, (other, best)), other, best)
        return best

    return extreme


def _allocator(*, zeroed: bool) -> Callable[..., None]:
    def allocate() -> None:
        """Stand for the function in a kernel."""

    def array_type(shape: Any, dtype: Any = None) -> Any:
        n_axes = len(shape) if isinstance(shape, types.BaseTuple) else 1
        return types.Array(types.float64 if dtype is None else dtype.dtype, n_axes, "C")

    type_callable(allocate)(lambda _context: array_type)

    @lower_builtin(allocate, types.VarArg(types.Any))
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        internals: Any = arrayobj
        shape = internals._parse_shape(context, builder, signature.args[0], arguments[0])
        array = internals._empty_nd_impl(context, builder, signature.return_type, shape)
        if zeroed:
            cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
        return array._getvalue()

    return allocate


DIRECT_FORMS: dict[Callable[..., Any], Callable[..., None]] = {
    range: counting_range,
    min: _extreme(operator.lt),
    max: _extreme(operator.gt),
    np.empty: _allocator(zeroed=False),
    np.zeros: _allocator(zeroed=True),
}
