"""Reading chosen rows and columns of a matrix, in memory or on disk, in slices along the axis that it is stored by."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from lamb._blocks.bits.packing import Matrix, Packed, join_packed, pack_and_tally, pick

#: About how many values one read brings into memory. Reading is as fast from a quarter of this to ten times as many.
VALUES_AT_ONCE = 1 << 21


def by_columns(matrix: Matrix) -> bool:
    return getattr(matrix, "format", None) == "csc"


def in_memory(matrix: Matrix) -> bool:
    return sparse.issparse(matrix) or isinstance(matrix, np.ndarray)


def n_stored(matrix: Matrix) -> int:
    """Count the values that the matrix stores."""
    if sparse.issparse(matrix):
        return int(matrix.nnz)
    if hasattr(matrix, "group"):  # A sparse matrix on disk.
        return int(matrix.group["data"].shape[0])
    return int(np.prod(matrix.shape))


def bytes_per_read(matrix: Matrix) -> float:
    """Estimate the memory of one slice: a value and its index, and a copy of both as the library builds it."""
    return 0 if in_memory(matrix) else 2 * (matrix.dtype.itemsize + 8) * min(n_stored(matrix), VALUES_AT_ONCE)


def runs(matrix: Matrix, lines: np.ndarray) -> list[np.ndarray]:
    """Split ascending rows (columns, if it is stored by them) into groups that lie close enough for one read."""
    n_lines = matrix.shape[1] if by_columns(matrix) else matrix.shape[0]
    step = max(VALUES_AT_ONCE * n_lines // max(n_stored(matrix), 1), 1)
    return np.split(lines, np.flatnonzero(np.diff(lines // step)) + 1)


def pack_slices(matrix: Matrix, threshold: float, rows: np.ndarray, columns: np.ndarray) -> Packed:
    """Pack ``matrix[rows][:, columns] > threshold``, for ascending rows and columns."""
    if in_memory(matrix):
        return pack_and_tally(matrix, threshold, rows, columns)
    pieces = [pack_and_tally(part, threshold, *where) for part, *where in _read(matrix, rows, columns)]
    return join_packed(pieces, same_cells=by_columns(matrix))


def pick_slices(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
    """Read ``matrix[rows][:, columns]`` as `pick` gives it, for ascending rows."""
    if not len(columns):
        return sparse.csr_array((len(rows), 0), dtype=np.float32)
    if not by_columns(matrix):
        parts = [pick(*read) for read in _read(matrix, rows, columns)]
        return sparse.vstack(parts, format="csr") if len(parts) > 1 else parts[0]
    ascending, order = np.unique(columns, return_inverse=True)
    joined = sparse.hstack([pick(*read) for read in _read(matrix, rows, ascending)], format="csr")
    return joined[:, order].sorted_indices()


def _read(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> Iterator[tuple[Matrix, np.ndarray, np.ndarray]]:
    """Yield matrices in memory, each with the rows and columns of it that are wanted."""
    lines = columns if by_columns(matrix) else rows
    # Picking from a sparse matrix in memory copies only what is wanted, so it needs no runs.
    for run in [lines] if sparse.issparse(matrix) else runs(matrix, lines):
        part, first = matrix, 0
        if not in_memory(matrix):
            first = int(run[0])
            stretch = slice(first, int(run[-1]) + 1)
            part = matrix[:, stretch] if by_columns(matrix) else matrix[stretch]
        if by_columns(matrix):
            yield part, rows, run - first
        else:
            yield part, run - first, columns
