"""Running means of the cells' values along a trait."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from lamb._core.arrays import group_sums

N_POINTS = 200
#: A point with fewer cells than this nearby gets no value, so that gaps stay gaps.
_FEWEST_CELLS = 5


def running_means(position: np.ndarray, values: np.ndarray, smoothing: float) -> np.ndarray:
    """Average cells × sets with Gaussian weights around `N_POINTS` even steps of a position that runs from 0 to 1."""
    nearest = np.rint(position * (N_POINTS - 1)).astype(np.int64)
    width = smoothing * (N_POINTS - 1)
    sums = gaussian_filter1d(group_sums(values, nearest, N_POINTS), width, axis=0, mode="constant")
    density = gaussian_filter1d(group_sums(np.ones(len(nearest)), nearest, N_POINTS), width, mode="constant")
    # Scaled so that a cell at the point itself counts as one.
    cells_nearby = density * max(width * np.sqrt(2 * np.pi), 1)
    points = np.arange(N_POINTS)
    known = (nearest.min() <= points) & (points <= nearest.max()) & (cells_nearby >= _FEWEST_CELLS)
    return sums / np.where(known, density, np.nan)[:, None]
