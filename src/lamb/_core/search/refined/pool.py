"""Walks: searches on the matrix of associations among the genes near the seeds, which need no pass over the cells."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from lamb._blocks.bits.block import spans
from lamb._blocks.jit.compiler import kernel
from lamb._blocks.run.resources import require_memory
from lamb._core.model.residuals import Residuals
from lamb._core.search.refined.associations import Associations, Strip, Tile
from lamb._core.search.refined.pairs import Pairs
from lamb._core.search.refined.update import Limits, Update, next_set

#: ψ is held in whole steps of 1 / this, so that its sums are exact.
_STEPS = 32_000
#: In a job. Fewer sets are updated faster than a helper wakes.
_FEWEST_SETS, _MOST_SETS = 12, 128
#: Most stretches of this many scores hold none of the best, which a few vector instructions show.
_SCORES_AT_ONCE = 128


def pool_genes(seeds: Sequence[np.ndarray], pairs: Pairs, most: int) -> np.ndarray:
    """Choose at `most` so many: the seeds' genes in the seeds' order, then others by their tie to one of those."""
    held = np.concatenate([np.empty(0, np.int64), *seeds])
    # A tie counts by its part of the seed gene's best, so that weak seeds bring partners as strong ones do.
    ties = pairs.graph[np.unique(held)].tocoo()
    best, priority = np.zeros(ties.shape[0]), np.zeros(pairs.n_genes)
    np.maximum.at(best, ties.row, ties.data)
    np.maximum.at(priority, ties.col, ties.data / best[ties.row])
    np.maximum.at(priority, held, 1 + np.arange(len(held), 0, -1))
    return np.sort(np.argsort(-priority, kind="stable")[: min(np.count_nonzero(priority), most)])


class Pool:
    """Some genes' associations. Sets are given as positions among `genes`."""

    def __init__(
        self, residuals: Residuals, associations: Associations, genes: np.ndarray, freed: np.ndarray | None = None
    ) -> None:
        self.genes = genes
        self._cells = residuals.cells
        self._remaining = 1 - np.square(residuals.loadings_without(genes, freed)).sum(axis=1)
        self._cubes = residuals.cubes[genes]
        # The matrix takes two bytes a pair, and the strips that it is filled from take one.
        require_memory(3.25 * len(genes) ** 2, f"Searching among {len(genes):,} genes", "Choose fewer with `mask_var`.")
        self._matrix = np.empty((len(genes), len(genes)), np.int16)
        strips = dict(enumerate(associations.strips(residuals, genes, _in_steps, "Pooling genes", freed)))
        self._cells.run_each(lambda position: self._fill(strips.pop(position)), list(strips))

    def _fill(self, strip: np.ndarray) -> None:
        """Copy a strip below the diagonal and its transpose above, and clear the diagonal."""
        length, width = strip.shape
        corner = self._matrix[-length:, -length:]
        corner[:, :width] = strip
        _mirror(strip, self._matrix)
        np.fill_diagonal(corner[:width, :width], 0)

    def positions(self, sets: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Locate sets of genes in the pool, without the genes that it lacks."""
        position = np.full(self._cells.n_genes, -1)
        position[self.genes] = np.arange(len(self.genes))
        return [found[found >= 0] for found in (position[genes] for genes in sets)]

    def shared_variance(self, genes: np.ndarray) -> float:
        return float(self._matrix[genes[:, None], genes].sum() / _STEPS / len(genes))

    def updated(self, update: Update, sets: list[np.ndarray]) -> list[np.ndarray]:
        """Update sets with an approximate test, corrected as if all genes had been tested."""
        step = partial(self._updated, update.limits(self._cells.n_genes))
        size = min(max(len(sets) // (2 * self._cells.n_threads) + 1, _FEWEST_SETS), _MOST_SETS)
        jobs = [sets[part] for part in spans(len(sets), size)]
        return [genes for job in self._cells.run_each(step, jobs) for genes in job]

    def shrunk(self, update: Update, genes: np.ndarray) -> np.ndarray:
        """Drop the genes that are not tight enough, until all are or two are left. None is tested."""
        limits = update.limits(self._cells.n_genes)._replace(least_z=np.full(len(self.genes), -np.inf))
        while 2 <= len(kept := np.intersect1d(genes, self._updated(limits, [genes])[0])) < len(genes):
            genes = kept
        return genes

    def cohesions(self, sets: np.ndarray) -> np.ndarray:
        """Compute the cohesion of each row of `sets`."""
        first, second = np.triu_indices(sets.shape[1], 1)

        def of_rows(rows: slice) -> np.ndarray:
            return self._matrix.take(sets[rows, first] * len(self.genes) + sets[rows, second]).mean(axis=1)

        jobs = spans(len(sets), len(sets) // self._cells.n_threads + 1)
        return np.concatenate(self._cells.run_each(of_rows, jobs)) / _STEPS

    def nearest(self, sets: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
        """For each row of `sets`, find the genes with the largest weight × association."""
        jobs = [np.ascontiguousarray(sets[part], np.int64) for part in spans(len(sets), _MOST_SETS)]
        return np.concatenate(self._cells.run_each(lambda job: _nearest(self._matrix, job, weights, count), jobs))

    def _updated(self, limits: Limits, sets: list[np.ndarray]) -> list[np.ndarray]:
        starts, genes = np.cumsum([0, *map(len, sets)]), np.concatenate(sets, dtype=np.int64)
        arrays = self._matrix, self._remaining, self._cubes
        found, ends = _step(*arrays, self._cells.n_cells, starts, genes, limits)
        found = found[: ends[-1]].copy()
        return [found[start:stop] for start, stop in pairwise(ends.tolist())]


def _in_steps(strip: Strip) -> np.ndarray:
    out = np.empty(strip.counts.shape, np.int16)
    for tile in strip.tiles():
        _round(tile, out[tile.first :])
    return out


@kernel
def _round(tile: Tile, out: np.ndarray) -> None:
    column_scale = tile.column_scale
    for k in range(len(tile.counts)):
        counts, expected, factor, row = tile.counts[k], tile.expected[k], tile.row_scale[k] * np.float32(_STEPS), out[k]
        for other in range(len(row)):
            steps = (np.float32(counts[other]) - expected[other]) * column_scale[other] * factor
            row[other] = np.rint(min(max(steps, np.float32(-_STEPS)), np.float32(_STEPS)))


@kernel
def _mirror(strip: np.ndarray, matrix: np.ndarray) -> None:
    """Copy a strip's transpose above the diagonal, in tiles that stay in the cache. NumPy takes three times as long."""
    start = len(matrix) - len(strip)
    for first in range(strip.shape[1], len(strip), 64):
        tile = strip[first : first + 64]
        for other in range(strip.shape[1]):
            row = matrix[start + other, start + first :]
            for k in range(len(tile)):
                row[k] = tile[k, other]


@kernel
def _sum_rows(matrix: np.ndarray, genes: np.ndarray, total: np.ndarray) -> None:
    for k in range(len(total)):
        total[k] = 0
    # Two rows at a time keep more of the memory's reads in flight.
    for i in range(1, len(genes), 2):
        row, other = matrix[genes[i - 1]], matrix[genes[i]]
        for k in range(len(total)):
            total[k] += np.int32(row[k]) + np.int32(other[k])
    if len(genes) % 2:
        row = matrix[genes[-1]]
        for k in range(len(total)):
            total[k] += row[k]


@kernel
def _nearest(matrix: np.ndarray, sets: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    nearest = np.empty((len(sets), count), np.int64)
    scores = np.empty(len(matrix), np.int32)
    best = np.empty(count, np.int32)
    for s in range(len(sets)):
        _sum_rows(matrix, sets[s], scores)
        for k in range(len(scores)):
            scores[k] = np.int32(np.float32(scores[k]) * weights[k])
        for slot in range(count):
            best[slot] = -(2**31)
        for first in range(0, len(scores), _SCORES_AT_ONCE):
            stretch = scores[first : first + _SCORES_AT_ONCE]
            highest = best[-1]
            for i in range(len(stretch)):
                highest = max(highest, stretch[i])
            for i in range(len(stretch) if highest > best[-1] else 0):
                if stretch[i] > best[-1]:
                    slot = count - 1
                    while slot and best[slot - 1] < stretch[i]:
                        best[slot], nearest[s, slot] = best[slot - 1], nearest[s, slot - 1]
                        slot -= 1
                    best[slot], nearest[s, slot] = stretch[i], first + i
    return nearest


@kernel
def _step(
    matrix: np.ndarray,
    remaining: np.ndarray,
    cubes: np.ndarray,
    n_cells: int,
    starts: np.ndarray,
    all_genes: np.ndarray,
    limits: Limits,
) -> tuple[np.ndarray, np.ndarray]:
    """Update each set, as if all cells had one depth and the signal S the mean skewness of its genes.

    Then Uₖ·S has the variance ‖S‖² / n and the third cumulant ‖S‖³ Σ Uₖ³ · mean(Σ U³) / n.
    """
    total = np.empty(len(matrix), np.int32)
    out, ends = np.empty((len(starts) - 1) * len(matrix), np.int32), np.zeros(len(starts), np.int64)
    association, variance, third = np.empty(len(matrix)), np.empty(len(matrix)), np.empty(len(matrix))
    for s in range(len(starts) - 1):
        genes = all_genes[starts[s] : starts[s + 1]]
        _sum_rows(matrix, genes, total)
        squares, skew = 0.0, 0.0
        for gene in genes:
            squares += remaining[gene] + total[gene] / _STEPS
            skew += cubes[gene] / len(genes)
        skew *= min(np.sqrt(max(squares, 0.0)) / len(genes), 1.0)
        norm = np.sqrt(max(squares, 0.0)) / len(genes)
        for k in range(len(total)):
            association[k] = total[k] * (1 / (_STEPS * len(genes)))
            variance[k] = norm * norm / n_cells
            third[k] = cubes[k] * (norm * norm * norm * skew / n_cells)
        others = max(len(genes) - 1, 1)
        for k in genes:
            norm = np.sqrt(max(squares - 2 * total[k] / _STEPS - remaining[k], 0.0)) / others
            association[k] = total[k] / (_STEPS * others)
            variance[k] = norm * norm / n_cells
            third[k] = cubes[k] * (norm * norm * norm * skew / n_cells)
        found = next_set(genes, association, variance, third, limits)
        ends[s + 1] = ends[s] + len(found)
        for i in range(len(found)):
            out[ends[s] + i] = found[i]
    return out, ends
