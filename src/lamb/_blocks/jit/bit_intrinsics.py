"""Operations on the bits of a word, which numba does not offer kernels.

Each is defined in plain Python, which runs under ``NUMBA_DISABLE_JIT=1`` and is what gets compiled if numba does not
take the faster form in LLVM's IR.
"""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from lamb._blocks.jit.compiler import intrinsic, prefer, returns

_ONE = np.uint64(1)


def count_bits(word: np.uint64) -> int:
    """Count the set bits of a word."""
    count = 0
    while word:
        word &= word - _ONE
        count += 1
    return count


def lowest_bit(word: np.uint64) -> np.uint64:
    """Find the position of the lowest set bit of a word; 64 if there is none."""
    if not word:
        return np.uint64(64)
    lowest = word & ~(word - _ONE)
    return np.uint64(math.frexp(float(lowest))[1] - 1)


def list_bits(word: np.uint64, first: np.uint64, out: np.ndarray, at: np.uint64) -> None:
    """Write `first` plus each set bit's position to the uint16 `out`, from `at` on. It may write up to 64 entries."""
    # Four at a time, and on past the last bit: a branch per bit would be mispredicted in every word.
    while True:
        for _ in range(4):
            out[at] = first + lowest_bit(word)
            word &= np.subtract(word, _ONE)  # This wraps at 0, where `-` would warn in plain Python.
            at += _ONE
        if not word:
            break


@intrinsic
def _count_bits(_typing_context: Any, _word: Any) -> Any:
    return numba.int64(numba.uint64), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])


@intrinsic
def _lowest_bit(_typing_context: Any, _word: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

    return numba.uint64(numba.uint64), generate


@intrinsic
def _list_bits(_typing_context: Any, _word: Any, _first: Any, out: Any, _at: Any) -> Any:
    """Compress the bytes 0 to 63 by the word, in one instruction of AVX-512."""
    lanes = ir.VectorType(ir.IntType(8), 64)
    mask = ir.VectorType(ir.IntType(1), 64)
    # Half of the positions, widened to 16 bits.
    half = ir.VectorType(ir.IntType(16), 32)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, first, array, at = arguments
        kind = ir.FunctionType(lanes, [lanes, lanes, mask])
        compress = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.mask.compress.v64i8")
        positions = lanes(list(range(64)))
        found = builder.call(compress, [positions, positions, builder.bitcast(word, mask)])
        start = builder.gep(context.make_array(signature.args[2])(context, builder, array).data, [at])
        offset = builder.insert_element(half(None), builder.trunc(first, half.element), ir.IntType(32)(0))

        def pick(vector: Any, places: list[int]) -> Any:
            return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), 32)(places))

        def write(part: int) -> None:
            widened = builder.zext(pick(found, list(range(32 * part, 32 * part + 32))), half)
            place = builder.gep(builder.bitcast(start, half.as_pointer()), [at.type(part)])
            builder.store(builder.add(widened, pick(offset, [0] * 32)), place, align=1)

        write(0)
        with builder.if_then(builder.icmp_unsigned(">", builder.ctpop(word), word.type(32))):
            write(1)
        return context.get_dummy_value()

    if out.dtype != numba.uint16:
        return None
    return numba.void(numba.uint64, numba.uint64, out, numba.uint64), generate


@cache
def ir_works() -> bool:
    """Tell whether this numba compiles the IR, and gets the right answer from it."""
    return returns(2 + 2, lambda word: _count_bits(word) + _lowest_bit(word), np.uint64(12))


@cache
def compress_works() -> bool:
    """Tell whether `_list_bits` works. The processor is checked first: LLVM aborts if it lacks the instruction."""

    def probe(word: np.uint64, out: np.ndarray) -> int:
        _list_bits(word, 100, out, 0)
        return out[1]

    return "+avx512vbmi2" in _features() and returns(103, probe, np.uint64(12), np.empty(64, np.uint16))


def _features() -> list[str]:
    """List the features of the processor that numba compiles for."""
    try:
        return numba.core.registry.cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    except Exception:  # numba's internals may change in any way.
        return []


prefer(count_bits, _count_bits, lambda: ir_works())
prefer(lowest_bit, _lowest_bit, lambda: ir_works())
prefer(list_bits, _list_bits, lambda: compress_works())
