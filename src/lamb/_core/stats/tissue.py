"""Neighbours in tissue: the graph, averages over it, and which sets lie next to which."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from lamb._core.stats.moran import Moran

#: Cells whose products are summed at once, in double precision.
_CHUNK = 20_000
#: A part of a variance that is only the rounding of single precision.
_NOTHING = 1e-9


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
    sample = places[:: max(len(places) // 1000, 1)]
    return float(np.median(KDTree(places).query(sample, [min(4, len(places))])[0]))


def neighbour_graph(points: np.ndarray, n_neighbors: int, n_threads: int) -> sparse.csr_array:
    """Join each point to its nearest others, or to all if they are fewer."""
    size, count = len(points), min(n_neighbors, len(points) - 1)
    found = nearest(points, count, n_threads)[1].ravel()
    return sparse.csr_array((np.ones(len(found), np.float32), found, count * np.arange(size + 1)), (size, size))


def patterns(values: np.ndarray, sections: Iterable[Section], n_steps: int) -> Patterns:
    """Test, smooth and compare the columns of cells × sets values, one section at a time."""
    n_sets = values.shape[1]
    moran, products = Moran(n_sets), np.zeros((2 * n_sets, 2 * n_sets))
    smoothed = np.full(values.shape, np.nan, np.float32)
    for section in sections:
        own = values[section.rows]
        moran.add(section.graph, own)
        products += _products(section.graph, own)
        smoothed[section.rows] = _smooth(section.graph, own, n_steps)
    return Patterns(moran.index(), moran.pval(), smoothed, _colocation(products))


def _smooth(graph: sparse.csr_array, values: np.ndarray, n_steps: int) -> np.ndarray:
    """Average each cell with its neighbours, repeatedly. It counts as much as its mean neighbour."""
    total, count = graph.sum(axis=1), np.diff(graph.indptr)
    own_weight = np.where(count > 0, total / np.maximum(count, 1), 1)
    step = sparse.diags_array(1 / (total + own_weight)) @ (graph + sparse.diags_array(own_weight))
    step = step.astype(np.float32)
    for _ in range(n_steps):
        values = step @ values
    return values


def _products(graph: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Sum the products of [the cells' values, their neighbours' means], about the section's mean."""
    total, mean = graph.sum(axis=1), values.mean(axis=0, dtype=np.float64)
    joined, varies = np.flatnonzero(total), np.tile(np.ptp(values, axis=0) > 0, 2)
    products = np.zeros((len(varies), len(varies)))
    for start in range(0, len(joined), _CHUNK):
        rows = joined[start : start + _CHUNK]
        both = np.hstack([values[rows] - mean, graph[rows] @ values / total[rows, None] - mean]) * varies
        products += both.T @ both
    return products


def _colocation(products: np.ndarray) -> np.ndarray:
    """Correlate a with the neighbours' b, given the cell's b and the neighbours' a; then average with the reverse."""
    n_sets = len(products) // 2
    spread = np.sqrt(np.diag(products))
    spread[spread == 0] = np.nan
    correlation = products / np.outer(spread, spread)
    table, b = np.empty((n_sets, n_sets)), np.arange(n_sets)
    for a in range(n_sets):
        involved = np.column_stack(np.broadcast_arrays(a, n_sets + b, b, n_sets + a))
        left = correlation[involved[:, :, None], involved[:, None, :]]
        left = _without_last(_without_last(left))
        variances = left[:, 0, 0], left[:, 1, 1]
        # Where nothing is left of a variable, nothing is left to correlate.
        table[a] = left[:, 0, 1] / np.sqrt(np.where(np.minimum(*variances) < _NOTHING, np.inf, np.multiply(*variances)))
        table[a, a] = correlation[a, n_sets + a]
    return np.clip((table + table.T) / 2, -1, 1)


def _without_last(covariances: np.ndarray) -> np.ndarray:
    """Regress the last variable out of each of a stack of covariance matrices."""
    shared, variance = covariances[:, :-1, -1:], covariances[:, -1:, -1:]
    return covariances[:, :-1, :-1] - shared * shared.mT / np.where(variance < _NOTHING, np.inf, variance)
