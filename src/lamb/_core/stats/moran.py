"""Moran's I within sections, and its distribution when each section's cells are shuffled.

With z the values less their section's mean, w the graph's weights and Q = Σᵢⱼ wᵢⱼ zᵢ zⱼ,

    I = n Q / (Σ w · Σ z²).

Only Q changes when cells are shuffled. Usages are skewed and mostly zero, so Q is far from normal. Its first three
moments over all shuffles are exact sums, and the p-value is the tail of the gamma distribution that has them.
"""

from dataclasses import dataclass
from math import perm

import numpy as np
from scipy import sparse
from scipy.stats import pearson3

#: Rows of the graph whose paths of two steps are held at once.
_CHUNK = 20_000
#: A variance of Q below this fraction of its squared mean is only rounding error.
_NEGLIGIBLE_VARIANCE = 1e-9

# A term of Q, Q² or Q³ is a product over one, two or three edges. For each shape that the edges can make: how many
# edges and distinct cells it has, and in how many ways ordered pairs of cells form it.
_EDGES, _CELLS, _WAYS = np.array(
    [
        (1, 2, 1),  # An edge.
        (2, 2, 2),  # A double edge.
        (2, 3, 4),  # A path.
        (2, 4, 1),  # Two edges apart.
        (3, 2, 4),  # A triple edge.
        (3, 3, 24),  # A path with one edge doubled.
        (3, 3, 8),  # A triangle.
        (3, 4, 6),  # A double edge and an edge apart.
        (3, 4, 8),  # A star.
        (3, 4, 24),  # A long path.
        (3, 5, 12),  # A path and an edge apart.
        (3, 6, 1),  # Three edges apart.
    ]
).T


@dataclass(frozen=True)
class _Sums:
    """Sums of a symmetric matrix a with a zero diagonal, whose row sums are r."""

    total: float  # Σ aᵢⱼ
    squares: float  # Σ aᵢⱼ²
    cubes: float  # Σ aᵢⱼ³
    row_squares: float  # Σ rᵢ²
    row_cubes: float  # Σ rᵢ³
    squares_by_row: float  # Σ aᵢⱼ² rᵢ
    rows_by_rows: float  # Σ rᵢ aᵢⱼ rⱼ
    triangles: float  # Σ aᵢⱼ aⱼₖ aₖᵢ

    @classmethod
    def of_graph(cls, graph: sparse.csr_array) -> "_Sums":
        a = (graph + graph.T).tocsr().astype(np.float64) / 2
        r = a.sum(axis=1)
        squared = a.power(2).sum(axis=1)
        chunks = (a[start : start + _CHUNK] for start in range(0, len(r), _CHUNK))
        return cls(
            total=r.sum(),
            squares=squared.sum(),
            cubes=(a.data**3).sum(),
            row_squares=r @ r,
            row_cubes=(r**3).sum(),
            squares_by_row=squared @ r,
            rows_by_rows=r @ (a @ r),
            triangles=sum((rows @ a).multiply(rows).sum() for rows in chunks),
        )

    @classmethod
    def of_products(cls, z: np.ndarray) -> "_Sums":
        """Sum aᵢⱼ = zᵢ zⱼ for values that sum to zero, so that rᵢ = −zᵢ²."""
        square = z * z
        cube = square * z
        # Each is the sum of that power of z.
        m2 = square.sum()
        m3 = cube.sum()
        m4 = square @ square
        m6 = cube @ cube
        return cls(
            total=-m2,
            squares=m2**2 - m4,
            cubes=m3**2 - m6,
            row_squares=m4,
            row_cubes=-m6,
            squares_by_row=m6 - m2 * m4,
            rows_by_rows=m3**2 - m6,
            triangles=m2**3 - 3 * m2 * m4 + 2 * m6,
        )

    def by_shape(self) -> np.ndarray:
        """Sum the products over distinct cells for each shape, by taking out the terms in which cells coincide."""
        path = self.row_squares - self.squares
        two_edges = [self.squares, path, self.total**2 - 4 * path - 2 * self.squares]
        doubled = self.squares_by_row - self.cubes
        star = self.row_cubes - 3 * doubled - self.cubes
        long_path = self.rows_by_rows - 2 * doubled - self.cubes - self.triangles
        double_apart = self.squares * self.total - 4 * doubled - 2 * self.cubes
        path_apart = path * self.total - 4 * doubled - 2 * self.triangles - 2 * star - 4 * long_path
        three_edges = [self.cubes, doubled, self.triangles, double_apart, star, long_path, path_apart]
        three_apart = self.total**3 - _WAYS[_EDGES == 3][:-1] @ three_edges
        return np.array([self.total, *two_edges, *three_edges, three_apart])


class Moran:
    """Moran's I of several sets, to which sections are added one by one."""

    def __init__(self, n_sets: int) -> None:
        self._n_cells = 0
        self._weight = 0.0
        self._q = np.zeros(n_sets)
        self._squares = np.zeros(n_sets)
        #: Q's mean, variance and third central moment over shuffles. They add up over sections.
        self.cumulants = np.zeros((3, n_sets))

    def add(self, graph: sparse.csr_array, values: np.ndarray) -> None:
        """Add a section: its graph, with a zero diagonal, and its cells × sets values."""
        n_cells = len(values)
        sums = _Sums.of_graph(graph)
        self._n_cells += n_cells
        self._weight += sums.total
        # A shape of more cells than the section has does not occur.
        placements = np.array([float(perm(n_cells, size)) or np.inf for size in _CELLS])
        chances = _WAYS * sums.by_shape() / placements
        for column in np.flatnonzero(np.ptp(values, axis=0)):
            z = values[:, column].astype(np.float64)
            z -= z.mean()
            self._q[column] += z @ (graph @ z)
            self._squares[column] += z @ z
            first, second, third = np.bincount(_EDGES - 1, chances * _Sums.of_products(z).by_shape())
            variance = second - first**2
            third_central = third - 3 * first * second + 2 * first**3
            self.cumulants[:, column] += first, variance, third_central

    def index(self) -> np.ndarray:
        """Compute I; NaN for a set that varies in no section."""
        scale = self._weight * self._squares
        return self._n_cells * self._q / np.where(scale > 0, scale, np.nan)

    def pval(self) -> np.ndarray:
        """Compute the chance of an I at least as large in shuffled sections; NaN where I is."""
        mean, variance, third = self.cumulants
        # Shuffles change nothing where all cells are each other's neighbours; the variance is then rounding error.
        varies = variance > _NEGLIGIBLE_VARIANCE * mean**2
        spread = np.sqrt(np.where(varies, variance, 1))
        # A negative skew would end the distribution, and give a p-value of 0 beyond its end.
        tail = pearson3.sf((self._q - mean) / spread, np.maximum(third / spread**3, 0))
        return np.where(np.isnan(self.index()), np.nan, np.where(varies, tail, 1))
