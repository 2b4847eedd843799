"""Running means of the cells' values along a trait."""

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d

N_POINTS = 200
#: A point that less than this weight of cells lies near gets no value, so that gaps stay gaps.
_FEWEST_CELLS = 5


def running_means(position: np.ndarray, values: np.ndarray, smoothing: float) -> np.ndarray:
    """Average cells × sets with Gaussian weights around `N_POINTS` even steps of a position that runs from 0 to 1."""
    nearest = np.rint(position * (N_POINTS - 1)).astype(np.int64)
    bins = sparse.csr_array((np.ones(len(nearest)), (nearest, np.arange(len(nearest)))), (N_POINTS, len(nearest)))
    width = smoothing * (N_POINTS - 1)
    sums, cells = (gaussian_filter1d(x, width, axis=0, mode="constant") for x in (bins @ values, bins.sum(axis=1)))
    inside = (nearest.min() <= np.arange(N_POINTS)) & (np.arange(N_POINTS) <= nearest.max())
    known = inside & (cells * max(width * np.sqrt(2 * np.pi), 1) >= _FEWEST_CELLS)
    return sums / np.where(known, cells, np.nan)[:, None]
