"""From a piece of a count matrix to bits, and from pieces to blocks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import BLOCK_CELLS, Block, empty_bits, spans
from lamb._blocks.jit.bit_intrinsics import count_bits, lowest_bit
from lamb._blocks.jit.compiler import UsersArray, kernel

#: Whatever an AnnData may hold: numpy, scipy, h5py, zarr, anndata's own datasets or Dask. They share no type.
Matrix: TypeAlias = Any

NEGATIVE = "negative"
NOT_FINITE = "not finite"
#: The flaws, in the order of the bits that `_pack_line` sets.
_FLAWS = (NEGATIVE, NOT_FINITE)
_ONE = np.uint64(1)
LOWEST_OCTAVE = -40
_N_OCTAVES = 64
#: Above this many cells, a second thread gains more than a second block costs.
_CELLS_FOR_TWO_BLOCKS = 1000

#: The types of values that the kernels are compiled for. Others are converted, a piece at a time.
READ_TYPES = tuple(map(np.dtype, (np.float32, np.float64, np.int32, np.int64)))


class Tally(NamedTuple):
    """What the detected values are like."""

    #: How many have each ⌊log₂ value⌋, from `LOWEST_OCTAVE` up. The two ends hold all that lie beyond.
    by_octave: np.ndarray
    #: How many are whole numbers.
    n_whole: int


class Packed(NamedTuple):
    """Bits, and the tally of the values that they came from."""

    block: Block
    tally: Tally


class Share(NamedTuple):
    """The cells that one piece gives to a block, as ascending positions in the piece."""

    piece: int
    cells: np.ndarray


def block_ranges(n_cells: int) -> list[slice]:
    """Split cells evenly into blocks. The split ignores the thread count, so that no result depends on it."""
    if not n_cells:
        return []
    fewest_blocks = 2 if n_cells > _CELLS_FOR_TWO_BLOCKS else 1
    n_blocks = max(math.ceil(n_cells / BLOCK_CELLS), fewest_blocks)
    edges = [n_cells * i // n_blocks for i in range(n_blocks + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def shares(piece_sizes: Sequence[int], cells: np.ndarray) -> list[Share]:
    """Locate ascending `cells` in consecutive pieces of these sizes."""
    starts = np.cumsum([0, *piece_sizes])
    cuts = np.searchsorted(cells, starts)
    return [Share(int(i), cells[cuts[i] : cuts[i + 1]] - starts[i]) for i in np.flatnonzero(np.diff(cuts))]


def sliceable(matrix: Matrix) -> Matrix:
    """Convert a sparse matrix that scipy can hold but not slice: one of half precision, or neither CSR nor CSC."""
    if not sparse.issparse(matrix):
        return matrix
    if matrix.format not in ("csr", "csc"):
        return matrix.astype(np.float64).tocsr()
    if matrix.dtype == np.float16:
        return type(matrix)((matrix.data.astype(np.float32), matrix.indices, matrix.indptr), shape=matrix.shape)
    return matrix


def pack(values: Matrix, threshold: float, cell_mask: np.ndarray, gene_mask: np.ndarray) -> Block:
    """Pack ``values > threshold`` for the chosen cells and genes of a dense or sparse matrix, which is not changed."""
    return pack_and_tally(values, threshold, np.flatnonzero(cell_mask), np.flatnonzero(gene_mask)).block


def pack_and_tally(values: Matrix, threshold: float, rows: np.ndarray, columns: np.ndarray) -> Packed:
    """Pack ``values[rows][:, columns] > threshold`` without a copy of the values, and tally the detected ones."""
    values = sliceable(values) if sparse.issparse(values) else np.asarray(values)
    if values.dtype.kind == "f":
        # As numpy compares: a stored 0.1 is not above threshold=0.1 at any precision.
        threshold = float(values.dtype.type(min(threshold, float(np.finfo(values.dtype).max))))
    bits = empty_bits(len(columns), len(rows))
    # The last entry counts the whole numbers.
    tally = np.zeros(_N_OCTAVES + 1, np.int64)
    read = _read_sparse if sparse.issparse(values) else _read_dense
    flaw_bits = read(values, float(threshold), rows, columns, bits, tally)
    flaws = frozenset(name for i, name in enumerate(_FLAWS) if (flaw_bits >> i) & 1)
    return Packed(Block(bits, len(rows), flaws=flaws), Tally(tally[:-1], int(tally[-1])))


def pick(values: Matrix, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
    """Copy ``values[rows][:, columns]`` in one form for every storage: float32 CSR, sorted, with no stored zero."""
    if not sparse.issparse(values):
        return sparse.csr_array(np.asarray(values)[np.ix_(rows, columns)].astype(np.float32))
    values = sliceable(values)
    by_row = values.format == "csr"
    part = values[rows] if by_row else values[:, columns]
    minor = columns if by_row else rows
    if not np.array_equal(minor, np.arange(values.shape[by_row])):
        part = part[:, minor] if by_row else part[minor]
    # The type is widened first, since duplicate entries could overflow a small one when they are added.
    part.data = part.data.astype(np.float32, copy=False)
    part = sparse.csr_array(part)
    part.sum_duplicates()
    if not part.data.all():
        part.eliminate_zeros()
    return part


def join_genes(pieces: Sequence[Block]) -> Block:
    """Put different genes of the same cells into one block."""
    if len(pieces) == 1:
        return pieces[0]
    return replace(pieces[0], bits=np.concatenate([piece.bits for piece in pieces]), flaws=_all_flaws(pieces))


def join_packed(pieces: Sequence[Packed], *, same_cells: bool) -> Packed:
    """Join pieces that hold different genes of the same cells, or else different cells, and add their tallies."""
    blocks = [piece.block for piece in pieces]
    every_cell = [np.arange(block.n_cells) for block in blocks]
    joined = join_genes(blocks) if same_cells else join_cells(blocks, every_cell)
    by_octave = np.sum([piece.tally.by_octave for piece in pieces], axis=0)
    return Packed(joined, Tally(by_octave, sum(piece.tally.n_whole for piece in pieces)))


def join_cells(pieces: Sequence[Block], chosen: Sequence[np.ndarray]) -> Block:
    """Put the chosen cells of each piece into one block, at a cost that follows the number chosen."""
    if len(pieces) == 1 and len(chosen[0]) == pieces[0].n_cells:
        return pieces[0]
    bits = empty_bits(pieces[0].n_genes, sum(map(len, chosen)))
    n_cells = 0
    for piece, cells in zip(pieces, chosen, strict=True):
        words, firsts = np.unique(cells // 64, return_index=True)
        masks = np.bitwise_or.reduceat(_ONE << (cells % 64).astype(np.uint64), firsts)
        _copy_cells(piece.bits, words, masks, n_cells + firsts, bits)
        n_cells += len(cells)
    per_cell = {
        name: np.concatenate([piece[name][cells] for piece, cells in zip(pieces, chosen, strict=True)])
        for name in pieces[0].per_cell
    }
    return Block(bits, n_cells, per_cell, _all_flaws(pieces))


def _all_flaws(pieces: Sequence[Block]) -> frozenset[str]:
    return frozenset().union(*(piece.flaws for piece in pieces))


def _read_dense(
    values: np.ndarray, threshold: float, rows: np.ndarray, columns: np.ndarray, out: np.ndarray, tally: np.ndarray
) -> int:
    if values.dtype in READ_TYPES:
        return _pack_dense(values, threshold, rows, columns, out, tally)
    flaws = 0
    for word, part in enumerate(spans(len(rows), 64)):
        converted = values[rows[part]].astype(_read_type(values.dtype))
        words = empty_bits(len(columns), len(converted))
        flaws |= _pack_dense(converted, threshold, np.arange(len(converted)), columns, words, tally)
        out[:, word] = words[:, 0]
    return flaws


def _read_sparse(
    values: Matrix, threshold: float, rows: np.ndarray, columns: np.ndarray, out: np.ndarray, tally: np.ndarray
) -> int:
    by_row = values.format == "csr"
    major, minor = (rows, columns) if by_row else (columns, rows)
    target = np.full(values.shape[by_row], -1, np.int32)
    target[minor] = np.arange(len(minor))
    if values.dtype not in READ_TYPES:
        values = values[major] if by_row else values[:, major]
        major = np.arange(len(major))
    data = np.ascontiguousarray(values.data, _read_type(values.dtype))
    indices = np.ascontiguousarray(values.indices)
    starts = values.indptr[major].astype(np.int64)
    stops = values.indptr[major + 1].astype(np.int64)
    return _pack_sparse(data, indices, starts, stops, target, threshold, by_row, out, tally)


def _read_type(dtype: np.dtype) -> np.dtype:
    """Choose one of `READ_TYPES` that holds these values."""
    if dtype in READ_TYPES:
        return dtype
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


@kernel
def _pack_line(values: np.ndarray, length: int, threshold: float, detected: np.ndarray, tally: np.ndarray) -> int:
    """Mark and tally those of the first values that are above the threshold, and return the bits of their flaws."""
    flaws, n_detected, n_whole, n_ones = 0, 0, 0, 0
    for i in range(length):
        value = values[i]
        above = value > threshold
        flaws |= (1 if value < 0 else 0) if abs(value) < np.inf else 2
        detected[i] = above
        n_detected += above
        n_whole += above & (value == np.floor(value))
        n_ones += above & (value == 1)
    tally[-1] += n_whole
    tally[-LOWEST_OCTAVE] += n_ones
    # Most values of counts are 0 or 1, so the rest are listed first, without a branch.
    others = np.empty(length + 1)
    n_others = 0
    for i in range(length if n_detected > n_ones else 0):
        others[np.uint64(n_others)] = values[i]
        n_others += (values[i] > threshold) & (values[i] != 1)
    for i in range(n_others):
        # IEEE 754 stores a double's exponent above its 52 bits of fraction, and adds 1023.
        exponent: int = (np.float64(others[i]).view(np.int64) >> 52) - 1023  # type: ignore[assignment]
        tally[np.uint64(min(max(exponent - LOWEST_OCTAVE, 0), _N_OCTAVES - 1))] += 1
    return flaws


@kernel
def _pack_dense(
    values: UsersArray, threshold: float, rows: np.ndarray, columns: np.ndarray, out: np.ndarray, tally: np.ndarray
) -> int:
    """Pack a dense matrix. Each gene's word is filled from 64 rows, and then written."""
    flaws = 0
    words = np.zeros(len(columns), np.uint64)
    line = np.empty(len(columns))
    detected = np.empty(len(columns), np.uint64)
    for j in range(len(rows)):
        row = values[rows[j]]
        for k in range(len(columns)):
            line[k] = row[np.uint64(columns[k])]
        flaws |= _pack_line(line, len(line), threshold, detected, tally)
        for k in range(len(columns)):
            words[k] |= detected[k] << np.uint64(j & 63)
        if j & 63 == 63 or j == len(rows) - 1:
            _flush(words, out, j >> 6)
    return flaws


@kernel
def _pack_sparse(
    data: UsersArray,
    indices: UsersArray,
    starts: np.ndarray,
    stops: np.ndarray,
    target: np.ndarray,
    threshold: float,
    by_row: bool,
    out: np.ndarray,
    tally: np.ndarray,
) -> int:
    """Pack rows of CSR or columns of CSC. Index i goes to position ``target[i]``, unless that is negative."""
    flaws = 0
    words = np.zeros(len(out), np.uint64)
    totals = np.zeros(len(target))
    longest = 1
    for j in range(len(starts)):
        longest = max(longest, stops[j] - starts[j] + 1)
    line = np.empty(longest)
    positions = np.empty(longest, np.uint32)
    detected = np.empty(longest, np.uint64)
    for j in range(len(starts)):
        start = np.uint64(starts[j])
        stop = np.uint64(stops[j])
        unsorted = False
        for entry in range(start + _ONE, stop):
            unsorted |= indices[np.uint64(entry) - _ONE] >= indices[entry]
        if unsorted:
            # An index may be repeated. Its first entry then gets the sum, and the others zero.
            for entry in range(start, stop):
                totals[np.uint64(indices[entry])] += data[entry]
        count = np.uint64(0)
        for entry in range(start, stop):
            index = np.uint64(indices[entry])
            positions[count] = target[index]
            line[count] = data[entry]
            if unsorted:
                line[count] = totals[index]
                totals[index] = 0
            count += np.uint64(target[index] >= 0)
        flaws |= _pack_line(line, np.int64(count), threshold, detected, tally)
        if not by_row:
            for i in range(count):
                out[j, np.uint64(positions[i] >> 6)] |= detected[i] << np.uint64(positions[i] & 63)
            continue
        for i in range(count):
            words[positions[i]] |= detected[i] << np.uint64(j & 63)
        if j & 63 == 63 or j == len(starts) - 1:
            _flush(words, out, j >> 6)
    return flaws


@kernel
def _flush(words: np.ndarray, out: np.ndarray, column: int) -> None:
    for k in range(len(words)):
        if words[k]:
            out[k, column] = words[k]
            words[k] = 0


@kernel
def _copy_cells(bits: np.ndarray, words: np.ndarray, masks: np.ndarray, firsts: np.ndarray, out: np.ndarray) -> None:
    """Copy the cells ``masks[i]`` of word ``words[i]`` to consecutive positions of `out`, from ``firsts[i]``."""
    for k in range(len(bits)):
        for i in range(len(words)):
            mask = masks[i]
            word = bits[k, words[i]] & mask
            compact = word
            if ~mask:
                # Each bit moves down to its rank among the chosen cells.
                compact = np.uint64(0)
                while word:
                    below = (_ONE << lowest_bit(word)) - _ONE
                    compact |= _ONE << np.uint64(count_bits(mask & below))
                    word &= word - _ONE
            shift = np.uint64(firsts[i] & 63)
            out[k, firsts[i] >> 6] |= compact << shift
            spill = compact >> _ONE >> (np.uint64(63) - shift)  # A shift by 64 is undefined.
            if spill:
                out[k, (firsts[i] >> 6) + 1] |= spill
