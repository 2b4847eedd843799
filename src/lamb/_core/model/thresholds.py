"""The threshold model θ = 1 − exp(−α·τ), with one α per gene and batch and one τ per cell."""

from dataclasses import dataclass
from functools import partial
from itertools import permutations
from typing import NamedTuple

import numpy as np

from lamb._blocks.bits.block import Block
from lamb._blocks.bits.kernels import list_cells, room_for_cells
from lamb._blocks.jit.compiler import kernel
from lamb._blocks.run.cells import Cells
from lamb._blocks.run.progress import progress_bar
from lamb._core.model.exponentials import expm1
from lamb._core.model.interpolation import DepthGrid

#: The fit ends once the typical gene's rate changes by less than this fraction in a step.
_TOLERANCE = 1e-6
_MAX_STEPS = 200
#: τ has mean 1, so no real cell is near either end. They keep a degenerate cell's depth finite.
_TAU_RANGE = (1e-5, 1e3)
#: One step changes a cell's τ by at most this factor, since Newton's method can overshoot far from the root.
_LARGEST_FACTOR = 5
#: The distances between nodes in log τ and in log α. The rates are then as precise as `_TOLERANCE` asks.
_TAU_STEP = 0.1
_RATE_STEP = 0.05
#: A gene that a whole batch detects would have an infinite rate; it counts as missed in this many cells.
_FEWEST_MISSES = 1e-3


@dataclass(frozen=True)
class Thresholds:
    """The fitted rates. The depths are in the blocks, as ``"tau"``."""

    alpha: np.ndarray
    batch_sizes: np.ndarray
    n_steps: int
    converged: bool

    @property
    def mean_alpha(self) -> np.ndarray:
        return self.alpha @ (self.batch_sizes / self.batch_sizes.sum())


class _Counts(NamedTuple):
    #: Genes × batches.
    detected: np.ndarray
    batch_sizes: np.ndarray


class _Depths(NamedTuple):
    #: Each batch's cells, spread over the depths of `_tau_grid`.
    histogram: np.ndarray
    #: Each batch's sum of τ.
    total: np.ndarray


def fit_thresholds(cells: Cells, batch: np.ndarray | None = None, depth: np.ndarray | None = None) -> Thresholds:
    """Alternate τ by likelihood given α, and α by moments given τ, with mean τ = 1.

    A batch's τ and α can trade a common factor. Each batch keeps the mean τ that it has in the fit without
    batches, so that τ stays comparable between batches. A given `depth`, scaled to mean 1, stands in for τ.
    """
    if depth is not None:
        return fit_rates(cells, depth / np.mean(depth, dtype=np.float64), batch)
    n_detected = cells.gather(Block.cell_counts)
    cells.attach(tau=np.clip(n_detected / n_detected.mean(), *_TAU_RANGE), batch=np.zeros(cells.n_cells, np.int32))
    pooled = _alternate(cells, 1)
    if batch is None or not batch.any():
        return pooled
    cells.attach(tau=np.clip(cells.gather(tau_of), *_TAU_RANGE), batch=batch.astype(np.int32))
    return _alternate(cells, int(batch.max()) + 1)


def fit_rates(cells: Cells, tau: np.ndarray, batch: np.ndarray | None = None) -> Thresholds:
    """Fit α by moments at depths that are known, as those of a fit to other genes. A gene never detected gets 0."""
    batch = np.zeros(cells.n_cells, np.int32) if batch is None else batch.astype(np.int32)
    cells.attach(tau=np.clip(np.asarray(tau, np.float64), *_TAU_RANGE), batch=batch)
    n_batches = int(batch.max()) + 1
    counts = cells.sum(partial(_count_by_batch, n_batches))
    depths = cells.sum(partial(_depths, n_batches))
    return Thresholds(_match_moments(counts, depths), counts.batch_sizes, 0, converged=True)


def tau_of(block: Block) -> np.ndarray:
    """Return a block's fitted depths."""
    return block["tau"]


def _alternate(cells: Cells, n_batches: int) -> Thresholds:
    counts = cells.sum(partial(_count_by_batch, n_batches))
    depths = cells.sum(partial(_depths, n_batches))
    sizes = counts.batch_sizes
    wanted_totals = depths.total
    alpha = _match_moments(counts, depths)
    # The blocks' τ are scaled once, at the end; until then α carries the factor.
    scale = np.ones(n_batches)
    mean_alpha = alpha @ sizes
    change = np.inf
    step = 0
    with progress_bar("Fitting thresholds") as bar:
        while change > _TOLERANCE and step < _MAX_STEPS:
            rarest = alpha.min(axis=0, where=alpha > 0, initial=np.inf)
            cells.update(partial(_improve_tau, alpha, alpha.sum(axis=0), rarest))
            depths = cells.sum(partial(_depths, n_batches))
            alpha = _match_moments(counts, depths)
            scale = np.divide(wanted_totals, depths.total, out=np.ones(n_batches), where=sizes > 0)
            previous = mean_alpha
            mean_alpha = alpha @ (sizes / scale)
            moved = np.abs(np.log(mean_alpha[previous > 0] / previous[previous > 0]))
            # The mean counts for less, since a few genes that are detected nearly everywhere converge slowly.
            change = np.median(moved) + moved.mean() / 10
            step += 1
            bar.update()
    cells.update(partial(_rescale_tau, scale))
    return Thresholds(alpha / scale, sizes, step, converged=bool(change <= _TOLERANCE))


def _count_by_batch(n_batches: int, block: Block) -> _Counts:
    detected = block.gene_counts()[:, None] if n_batches == 1 else _detections(block.bits, block["batch"], n_batches)
    return _Counts(detected, np.bincount(block["batch"], minlength=n_batches).astype(np.float64))


@kernel
def _detections(bits: np.ndarray, batch: np.ndarray, n_batches: int) -> np.ndarray:
    counts = np.zeros((len(bits), n_batches), np.int64)
    cells = room_for_cells(bits)
    for k in range(len(bits)):
        for i in range(list_cells(bits[k], cells)):
            counts[k, np.uint32(batch[cells[i]])] += 1
    return counts


def _tau_grid(n_batches: int) -> DepthGrid:
    """Make the grid that all blocks share. It reaches a little beyond both ends of `_TAU_RANGE`."""
    return DepthGrid.covering(np.multiply(_TAU_RANGE, [0.5, 2]), _TAU_STEP, n_batches)


def _depths(n_batches: int, block: Block) -> _Depths:
    histogram = _tau_grid(n_batches).interpolation(block).sums(np.ones(block.n_cells))
    return _Depths(histogram.reshape(n_batches, -1), np.bincount(block["batch"], block["tau"], n_batches))


def _match_moments(counts: _Counts, depths: _Depths) -> np.ndarray:
    """Solve Σⱼ θ(α τⱼ) = count for every gene and batch, by inverting the left side on one grid of α."""
    used = np.flatnonzero(depths.histogram.any(axis=0))
    tau = _tau_grid(1).depths[used]
    # The rates run from under a tenth of a detection in the largest batch to a certain one in the shallowest cell.
    lowest_rate = 0.1 / counts.batch_sizes.max() / tau[-1]
    highest_rate = 50 / tau[0]
    log_rate = np.arange(np.log(lowest_rate), np.log(highest_rate), _RATE_STEP)
    missed = depths.histogram[:, used] @ np.exp(-np.minimum(np.outer(tau, np.exp(log_rate)), 100))
    return _invert(log_rate, missed, counts.detected, counts.batch_sizes)


def _invert(log_rate: np.ndarray, missed: np.ndarray, detected: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Find the rate at which each batch's curve of expected misses meets each gene's misses."""
    # Genes with the same count have the same rate, so a table has a place for each batch and count.
    edges = np.append(0, np.cumsum(sizes.astype(np.int64) + 1))
    places = detected + edges[:-1]
    is_needed = np.zeros(edges[-1], bool)
    is_needed[places] = True
    is_needed[edges[:-1]] = False
    needed = np.flatnonzero(is_needed)
    batch = np.searchsorted(edges, needed) - 1
    size = sizes[batch]
    misses = np.maximum(size - (needed - edges[batch]), _FEWEST_MISSES)

    # Far out, the curve is rounding error and may rise again, but never to the fewest misses.
    low = np.ones(len(needed), np.int64)
    high = np.full(len(needed), len(log_rate) - 2)
    while (high - low > 1).any():
        middle = (low + high) // 2
        is_above = missed[batch, middle] > misses
        low = np.where(is_above, middle, low)
        high = np.where(is_above, high, middle)

    # On the complementary log-log scale, the curve is close to a line.
    near = low + np.arange(-1, 3)[:, None]
    gaps = np.log(np.log(missed[batch, near] / size) / np.log(misses / size))
    rates = np.zeros(edges[-1])
    rates[needed] = np.exp(_at_zero(gaps, log_rate[near]))
    return rates[places]


def _at_zero(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Evaluate the polynomial through the points in each column at x = 0."""
    terms = y.copy()
    for i, other in permutations(range(len(x)), 2):
        terms[i] *= x[other] / (x[other] - x[i])
    return terms.sum(axis=0)


def _improve_tau(alpha: np.ndarray, total_rate: np.ndarray, rarest: np.ndarray, block: Block) -> Block:
    """Take a Newton step on the likelihood equation Σ_detected λ/θ = τ Σ α, where λ = α τ."""
    tau = block["tau"]
    batch = block["batch"]
    detected_rate, gain, slope = _likelihood_terms(block.bits, alpha, tau, batch).T
    # A cell that detects every gene would have an infinite depth; it misses half of the rarest one.
    missed_rate = np.maximum(total_rate[batch] - detected_rate, rarest[batch] / 2)
    factor = np.clip(gain / (tau * missed_rate + gain - slope), 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
    return block.attach(tau=np.clip(tau * factor, *_TAU_RANGE))


@kernel
def _likelihood_terms(bits: np.ndarray, alpha: np.ndarray, tau: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """Sum α, q (q + λ) and q over each cell's detections, where q = λ / (exp(λ) − 1)."""
    terms = np.zeros((len(tau), 3))
    cells = room_for_cells(bits)
    # α, λ and q in the cells that detect one gene.
    rate = np.empty(len(tau))
    x = np.empty(len(tau))
    q = np.empty(len(tau))
    for k in range(len(bits)):
        count = list_cells(bits[k], cells)
        # Three loops, so that the one with the arithmetic is vectorised.
        for i in range(count):
            rate[i] = alpha[k, np.uint32(batch[cells[i]])]
            x[i] = rate[i] * tau[cells[i]]
        for i in range(count):
            q[i] = x[i] / expm1(x[i])
        for i in range(count):
            # All are read before any is written, as the compiler cannot know that the arrays are distinct.
            j, rate_j, x_j, q_j = cells[i], rate[i], x[i], q[i]
            terms[j, 0] += rate_j
            terms[j, 1] += q_j * (q_j + x_j)
            terms[j, 2] += q_j
    return terms


def _rescale_tau(scale: np.ndarray, block: Block) -> Block:
    return block.attach(tau=block["tau"] * scale[block["batch"]])
