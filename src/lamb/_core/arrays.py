"""Small operations on arrays that several rooms need."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

Rows: TypeAlias = np.ndarray | sparse.sparray


def set_matrix(sets: Sequence[np.ndarray], n_genes: int) -> sparse.csr_array:
    """Build the sets × genes indicator matrix."""
    starts = np.cumsum([0, *map(len, sets)])
    genes = np.concatenate([np.empty(0, np.int64), *sets])
    return sparse.csr_array((np.ones(len(genes)), genes, starts), shape=(len(sets), n_genes))


def group_sums(values: Rows, groups: np.ndarray, n_groups: int, weights: np.ndarray | None = None) -> np.ndarray:
    """Sum the rows of a dense or sparse array within each group, in double precision.

    `groups` has each row's group, from 0 to `n_groups` − 1. A group without rows gets zeros. With `weights`, each
    row counts that many times. The result is dense, and has a row for each group.
    """
    n_rows = len(groups)
    weights = np.ones(n_rows) if weights is None else np.asarray(weights, np.float64)
    membership = sparse.csr_array((weights, (groups, np.arange(n_rows))), shape=(n_groups, n_rows))
    if sparse.issparse(values):
        return (membership @ values).toarray()
    row_shape = values.shape[1:]
    sums = membership @ values.reshape(n_rows, math.prod(row_shape))
    return sums.reshape(n_groups, *row_shape)


def weighted_quantile(values: np.ndarray, weights: np.ndarray, fraction: float = 0.5) -> float:
    """Find the smallest value that, with all below it, holds this fraction of the weight. The default is the median."""
    return float(np.quantile(values, fraction, weights=weights, method="inverted_cdf"))


def ratio_or_zero(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Divide, with zero wherever the denominator is not positive."""
    shape = np.broadcast_shapes(np.shape(numerator), np.shape(denominator))
    return np.divide(numerator, denominator, out=np.zeros(shape), where=denominator > 0)
