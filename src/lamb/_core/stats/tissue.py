"""Neighbours in tissue: the graph, averages over it, and which sets lie next to which."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from lamb._core.stats.moran import Moran

#: Cells whose products are summed at once, in double precision.
_CHUNK = 20_000
#: A smaller fraction of a variance is only the rounding error of single precision.
_NEGLIGIBLE_VARIANCE = 1e-9
#: An edge this much longer than the limit still counts, so that rounding does not split a ring of a grid.
_DISTANCE_TOLERANCE = 1e-6
#: The spacing is the median over about this many cells.
_SPACING_SAMPLE = 1000


@dataclass(frozen=True)
class Section:
    """Some rows of the cells, and the graph between them, which has a zero diagonal."""

    rows: np.ndarray
    graph: sparse.csr_array


@dataclass(frozen=True)
class Patterns:
    """What the sections say of each set. `smoothed` is NaN for the cells that are in none."""

    moran: np.ndarray
    pval: np.ndarray
    smoothed: np.ndarray
    colocation: np.ndarray


def run_lengths(table: np.ndarray) -> np.ndarray:
    """Count the rows in each run of equal rows. For sorted points, these are the cells in each place."""
    starts_run = np.r_[True, (table[1:] != table[:-1]).any(axis=1)]
    return np.diff(np.flatnonzero(starts_run), append=len(table))


def nearest(points: np.ndarray, count: int, n_threads: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Find the distances and positions of each point's `count` nearest others."""
    distances, found = KDTree(points).query(points, range(1, count + 2), workers=n_threads)
    # Among repeated points, a point need not come first in its own list, or be in it.
    others = found != np.arange(len(points))[:, None]
    others[others.all(axis=1), -1] = False
    return distances[others].reshape(len(points), count), found[others].reshape(len(points), count)


def spacing(points: np.ndarray) -> float:
    """Measure the usual distance between neighbouring places: that to the third nearest, which is a grid's pitch."""
    places = np.unique(points, axis=0)
    if len(places) < 2:
        return 1.0
    sample = places[:: max(len(places) // _SPACING_SAMPLE, 1)]
    # The nearest place to each is itself, so the third nearest other is the fourth.
    distances, _ = KDTree(places).query(sample, [min(4, len(places))])
    return float(np.median(distances))


def neighbour_graph(points: np.ndarray, n_neighbors: int, n_threads: int) -> sparse.csr_array:
    """Join each point to its nearest others, or to all if they are fewer."""
    size = len(points)
    count = min(n_neighbors, size - 1)
    found = nearest(points, count, n_threads)[1].ravel()
    return sparse.csr_array((np.ones(len(found), np.float32), found, count * np.arange(size + 1)), (size, size))


def without_long_edges(graph: sparse.csr_array, points: np.ndarray, max_distance: float) -> sparse.csr_array:
    """Keep the edges between points that are at most `max_distance` apart."""
    source, target = graph.tocoo(copy=False).coords
    squared_length = sum((axis[source] - axis[target]) ** 2 for axis in points.T)
    is_short = np.sqrt(squared_length) <= max_distance * (1 + _DISTANCE_TOLERANCE)
    return sparse.csr_array((graph.data[is_short], (source[is_short], target[is_short])), graph.shape)


def patterns(values: np.ndarray, sections: Iterable[Section], n_steps: int) -> Patterns:
    """Test, smooth and compare the columns of cells × sets values, one section at a time."""
    n_sets = values.shape[1]
    moran = Moran(n_sets)
    products = np.zeros((2 * n_sets, 2 * n_sets))
    smoothed = np.full(values.shape, np.nan, np.float32)
    for section in sections:
        own = values[section.rows]
        moran.add(section.graph, own)
        products += _products(section.graph, own)
        smoothed[section.rows] = _smooth(section.graph, own, n_steps)
    return Patterns(moran.index(), moran.pval(), smoothed, _colocation(products))


def _smooth(graph: sparse.csr_array, values: np.ndarray, n_steps: int) -> np.ndarray:
    """Average each cell with its neighbours, repeatedly. It counts as much as its mean neighbour."""
    total_weight = graph.sum(axis=1)
    n_neighbours = np.diff(graph.indptr)
    own_weight = np.where(n_neighbours > 0, total_weight / np.maximum(n_neighbours, 1), 1)
    step = sparse.diags_array(1 / (total_weight + own_weight)) @ (graph + sparse.diags_array(own_weight))
    step = step.astype(np.float32)
    for _ in range(n_steps):
        values = step @ values
    return values


def _products(graph: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Sum the products of [the cells' values, their neighbours' means], about the section's mean."""
    total_weight = graph.sum(axis=1)
    mean = values.mean(axis=0, dtype=np.float64)
    with_neighbours = np.flatnonzero(total_weight)
    varies = np.tile(np.ptp(values, axis=0) > 0, 2)
    products = np.zeros((len(varies), len(varies)))
    for start in range(0, len(with_neighbours), _CHUNK):
        rows = with_neighbours[start : start + _CHUNK]
        neighbours_mean = graph[rows] @ values / total_weight[rows, None]
        both = np.hstack([values[rows] - mean, neighbours_mean - mean]) * varies
        products += both.T @ both
    return products


def _colocation(products: np.ndarray) -> np.ndarray:
    """Correlate a with the neighbours' b, given the cell's b and the neighbours' a; then average with the reverse."""
    n_sets = len(products) // 2
    spread = np.sqrt(np.diag(products))
    spread[spread == 0] = np.nan
    correlation = products / np.outer(spread, spread)
    table = np.empty((n_sets, n_sets))
    b = np.arange(n_sets)
    for a in range(n_sets):
        # For each b, the two variables to correlate and then the two that are given.
        variables = np.column_stack(np.broadcast_arrays(a, n_sets + b, b, n_sets + a))
        correlations = correlation[variables[:, :, None], variables[:, None, :]]
        residual = _without_last(_without_last(correlations))
        variances = np.diagonal(residual, axis1=1, axis2=2)
        # A variable that the given ones explain entirely has a partial correlation of zero.
        is_explained = variances.min(axis=1) < _NEGLIGIBLE_VARIANCE
        table[a] = residual[:, 0, 1] / np.sqrt(np.where(is_explained, np.inf, variances.prod(axis=1)))
        table[a, a] = correlation[a, n_sets + a]
    return np.clip((table + table.T) / 2, -1, 1)


def _without_last(covariances: np.ndarray) -> np.ndarray:
    """Regress the last variable out of each of a stack of covariance matrices."""
    shared = covariances[:, :-1, -1:]
    variance = covariances[:, -1:, -1:]
    return covariances[:, :-1, :-1] - shared * shared.mT / np.where(variance < _NEGLIGIBLE_VARIANCE, np.inf, variance)
