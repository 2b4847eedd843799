"""A `range` for kernels that is a plain counter, added through numba's interface for extensions.

numba's own divides to find the length of every loop. That is a third of a kernel's instructions, and most of its
branches, all of which LLVM then has to remove again.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable


def counting_range() -> None:
    """Stand for `range` in a kernel. A step of zero gives no values."""


class _Counter(types.SimpleIteratorType):
    def __init__(self, dtype: Any) -> None:
        super().__init__(f"counter({dtype})", dtype)


class _Range(types.SimpleIterableType):
    def __init__(self, dtype: Any) -> None:
        super().__init__(f"counting_range({dtype})", _Counter(dtype))


@register_model(_Range)
class _RangeModel(models.PrimitiveModel):
    """The start, the stop and the step."""

    def __init__(self, manager: Any, kind: _Range) -> None:
        integer = manager.lookup(kind.iterator_type.yield_type).get_value_type()
        super().__init__(manager, kind, ir.LiteralStructType([integer, integer, integer]))


@register_model(_Counter)
class _CounterModel(models.PrimitiveModel):
    """The address of the next value, the stop and the step."""

    def __init__(self, manager: Any, kind: _Counter) -> None:
        integer = manager.lookup(kind.yield_type).get_value_type()
        super().__init__(manager, kind, ir.LiteralStructType([integer.as_pointer(), integer, integer]))


@type_callable(counting_range)
def _range_type(context: Any) -> Any:
    def resolve(first: Any, second: Any = None, third: Any = None) -> Any:
        # The values have the type that numba's own range would give them.
        own = context.resolve_value_type(range)
        found = context.resolve_function_type(own, tuple(kind for kind in (first, second, third) if kind), {})
        return found and _Range(found.return_type.dtype)(*found.args)

    return resolve


@lower_builtin(counting_range, types.VarArg(types.Integer))
def _make_range(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    integer = arguments[0].type
    start, stop = (integer(0), arguments[0]) if len(arguments) == 1 else arguments[:2]
    step = arguments[2] if len(arguments) == 3 else integer(1)
    return cgutils.make_anonymous_struct(builder, [start, stop, step])


@lower_builtin("getiter", _Range)
def _start(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    start, stop, step = cgutils.unpack_tuple(builder, arguments[0], 3)
    return cgutils.make_anonymous_struct(builder, [cgutils.alloca_once_value(builder, start), stop, step])


@lower_builtin("iternext", _Counter)
def _advance(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    address, stop, step = cgutils.unpack_tuple(builder, arguments[0], 3)
    value = builder.load(address)
    builder.store(builder.add(value, step, flags=["nsw"]), address)
    zero = step.type(0)
    is_valid = builder.select(
        builder.icmp_signed(">", step, zero),
        builder.icmp_signed("<", value, stop),
        builder.and_(builder.icmp_signed("<", step, zero), builder.icmp_signed(">", value, stop)),
    )
    return cgutils.make_anonymous_struct(builder, [value, is_valid])
