"""Vectors of 64 bytes, which a kernel keeps in registers. numba does not achieve that for loops over arrays.

In plain Python a vector is a numpy array. That is what runs under ``NUMBA_DISABLE_JIT=1``, and what gets compiled, to
far slower code, if numba does not take the form in LLVM's IR. Kernels use only what both forms have: the functions
here, the operators in `_INSTRUCTIONS` with a vector or a scalar of the same type, and ``sum``.
"""

import logging
import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numba.extending
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from lamb._blocks.jit.compiler import intrinsic, prefer, returns

VECTOR_BYTES = 64


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype | type) -> np.ndarray:
    """Make an array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.empty(size + VECTOR_BYTES, np.uint8)
    start = -buffer.__array_interface__["data"][0] % VECTOR_BYTES
    return buffer[start : start + size].view(dtype).reshape(shape)


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype | type) -> np.ndarray:
    """Make an `aligned_empty` array of zeros."""
    zeros = aligned_empty(shape, dtype)
    zeros.fill(0)
    return zeros


def load(array: np.ndarray, i: int) -> np.ndarray:
    """Read the i-th vector of a contiguous array."""
    lanes = VECTOR_BYTES // array.itemsize
    return array.reshape(-1)[np.int64(i) * lanes :][:lanes].copy()


def store(array: np.ndarray, i: int, vector: np.ndarray) -> None:
    """Write the i-th vector of a contiguous array."""
    row = array.reshape(-1)[np.int64(i) * len(vector) :]
    for lane in range(len(vector)):
        row[lane] = vector[lane]


def zero(array: np.ndarray) -> np.ndarray:
    """Make a vector of zeros of an array's type."""
    return np.zeros(VECTOR_BYTES // array.itemsize, array.dtype)


def at_most(vector: np.ndarray, limit: np.floating) -> np.ndarray:
    """Lower the numbers that are above a limit to it."""
    return np.minimum(vector, limit)


class _Vector(numba.types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = 8 * VECTOR_BYTES // dtype.bitwidth
        super().__init__(f"vector({dtype})")


@numba.extending.register_model(_Vector)
class _Model(numba.extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.lanes))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    vector = context.get_value_type(_Vector(signature.args[0].dtype))
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [arguments[1]])


@intrinsic
def _load(_typing_context: Any, array: Any, _i: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    if array.layout != "C":
        return None
    return _Vector(array.dtype)(array, numba.int64), generate


@intrinsic
def _store(_typing_context: Any, array: Any, _i: Any, _vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    if array.layout != "C":
        return None
    return numba.void(array, numba.int64, _Vector(array.dtype)), generate


@intrinsic
def _zero(_typing_context: Any, array: Any) -> Any:
    return _Vector(array.dtype)(array), lambda context, *_: context.get_constant_null(_Vector(array.dtype))


@intrinsic
def _sum(_typing_context: Any, vector: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        scalar = arguments[0].type.element
        name = f"llvm.vector.reduce.fadd.v{vector.lanes}f{vector.dtype.bitwidth}"
        add = cgutils.get_or_insert_function(builder.module, ir.FunctionType(scalar, [scalar, arguments[0].type]), name)
        return builder.call(add, [scalar(0), arguments[0]], fastmath=["reassoc"])

    return vector.dtype(vector), generate


def _operation_type(first: Any, second: Any) -> Any:
    """Type an operation on two vectors, or on a vector and a scalar."""
    vector = first if isinstance(first, _Vector) else second
    if not isinstance(vector, _Vector):
        return None
    return vector(*(vector if given == vector else vector.dtype for given in (first, second)))


def _generator(instruction: Callable[[Any, bool, Any, Any], Any]) -> Any:
    """Make the code of such an operation from ``instruction(builder, is_float, a, b)``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = signature.return_type
        kind = context.get_value_type(vector)
        index = ir.IntType(32)

        def repeated(scalar: Any) -> Any:
            one = builder.insert_element(kind(None), scalar, index(0))
            return builder.shuffle_vector(one, one, ir.VectorType(index, vector.lanes)(None))

        operands = (value if value.type == kind else repeated(value) for value in arguments)
        return instruction(builder, isinstance(vector.dtype, numba.types.Float), *operands)

    return generate


@intrinsic
def _at_most(_typing_context: Any, vector: Any, limit: Any) -> Any:
    lower = _generator(lambda builder, _, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
    return _operation_type(vector, limit), lower


#: Each operator's instruction for floats and for integers, and its in-place form.
_INSTRUCTIONS = {
    (operator.add, operator.iadd): ("fadd", "add"),
    (operator.mul, operator.imul): ("fmul", "mul"),
    (operator.truediv,): ("fdiv", ""),
    (operator.and_,): ("", "and_"),
    (operator.rshift,): ("", "lshr"),
}


def _define(operators: tuple[Callable[..., Any], ...], for_floats: str, for_integers: str) -> None:
    def instruction(builder: Any, is_float: bool, a: Any, b: Any) -> Any:
        if is_float:
            return getattr(builder, for_floats)(a, b, flags=["contract"])
        return getattr(builder, for_integers)(a, b)

    for each in operators:
        numba.extending.type_callable(each)(lambda _context: _operation_type)
        for operands in ((_Vector, _Vector), (_Vector, numba.types.Number), (numba.types.Number, _Vector)):
            numba.extending.lower_builtin(each, *operands)(_generator(instruction))


for _operators, _names in _INSTRUCTIONS.items():
    _define(_operators, *_names)
numba.extending.overload_method(_Vector, "sum")(lambda vector: lambda vector: _sum(vector))


@cache
def ir_works() -> bool:
    """Tell whether this numba compiles the IR, and gets the right answer from it."""

    def probe(rows: np.ndarray) -> float:
        _store(rows, 0, _at_most(_load(rows, 1) + _zero(rows), rows[0, 0]))
        return _load(rows, 0).sum()

    works = returns(16, probe, np.array([[1] * 16, [2] * 16], np.float32))
    if not works:
        logging.getLogger("lamb").warning("lamb will be slow with numba %s. Try an earlier one.", numba.__version__)
    return works


prefer(load, _load, lambda: ir_works())
prefer(store, _store, lambda: ir_works())
prefer(zero, _zero, lambda: ir_works())
prefer(at_most, _at_most, lambda: ir_works())
