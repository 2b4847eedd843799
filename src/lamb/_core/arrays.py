"""Small operations on arrays that several rooms need."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse


def set_matrix(sets: Sequence[np.ndarray], n_genes: int) -> sparse.csr_array:
    """Build the sets × genes indicator matrix."""
    starts = np.cumsum([0, *map(len, sets)])
    genes = np.concatenate([np.empty(0, np.int64), *sets])
    return sparse.csr_array((np.ones(len(genes)), genes, starts), shape=(len(sets), n_genes))
