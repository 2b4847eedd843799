"""A set's activity in a cell, on a scale that does not depend on the cell's depth."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block, rows_by_group, spans
from lamb._blocks.jit.compiler import kernel
from lamb._blocks.run.cells import Cells
from lamb._core.arrays import set_matrix

# The grid of log depths on which a set's expected count is tabulated. It spans every rate that a fit can give.
_LOWEST_LOG_DEPTH = -18.0
_STEP = 0.1
_LOG_DEPTHS = _LOWEST_LOG_DEPTH + _STEP * np.arange(400)
#: This many sets are counted in one pass, which bounds the memory. No score depends on it.
_SETS_AT_ONCE = 256


class _Job(NamedTuple):
    """Some sets' rows of the values, and the weights of their up genes and of their down genes."""

    values: np.ndarray
    up: sparse.csr_array
    down: sparse.csr_array


def activity_scores(
    cells: Cells, alpha: np.ndarray, sets: Sequence[np.ndarray], weights: Sequence[np.ndarray] | None = None
) -> np.ndarray:
    """Compute log₂(1 + r) for each cell and set, where r is the factor on the cell's depth τ that explains the set.

    With θₖ(t) = 1 − exp(−αₖ t), the detections xₖ and the weights wₖ (1 by default), r solves

        Σₖ wₖ xₖ = Σ_{wₖ > 0} wₖ θₖ(τ r) + Σ_{wₖ < 0} wₖ θₖ(τ / r).

    So 0 is nothing detected, 1 is what the cell's depth predicts, and 2 is three times that rate, with a third of
    it in the down genes. Thinning a cell's counts scales τ and leaves r alone.
    """
    members = set_matrix(sets, cells.n_genes)
    if weights is not None:
        members.data = np.concatenate([np.empty(0), *(w / np.abs(w).mean() for w in weights if len(w))])
    # Sets × cells: first the weighted counts, which the scores then replace.
    values = np.empty((len(sets), cells.n_cells), np.float32)
    for part in spans(len(sets), _SETS_AT_ONCE):
        values[part] = cells.gather(partial(_counts, members[part])).T

    used = np.unique(members.indices)
    up = members[:, used].maximum(0)
    down = (-members[:, used]).maximum(0)
    sets_per_job = min(_SETS_AT_ONCE, len(sets) // cells.n_threads + 1)
    jobs = [_Job(values[part], up[part], down[part]) for part in spans(len(sets), sets_per_job)]
    log_tau = np.log(cells.gather(itemgetter("tau")))
    batch = cells.gather(itemgetter("batch"))
    for rows in rows_by_group(batch):
        # Genes with the same count in a batch have the same rate, so a small batch has few rates.
        rates, rate_of = np.unique(alpha[used, batch[rows[0]]], return_inverse=True)
        by_rate = sparse.csr_array((np.ones(len(used)), rate_of, np.arange(len(used) + 1)), (len(used), len(rates)))
        cells.run_each(partial(_score_sets, by_rate, _detection_curves(rates), rows, log_tau[rows]), jobs)
    return values.T


def detection_ratio(scores: np.ndarray, tau: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Turn one set's scores into genes detected over genes expected, given the members' rates."""
    detected, expected = expected_count(np.array([tau * (np.exp2(scores) - 1), tau]), alpha)
    return detected / expected


def expected_count(depth: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Compute Σₖ θₖ(t), the number of a set's genes that a cell of depth t is expected to have."""
    rates, repeats = np.unique(alpha, return_counts=True)
    log_curve = np.log(np.maximum(repeats @ _detection_curves(rates), 1e-300))
    return np.exp(np.interp(np.log(np.maximum(depth, 1e-300)), _LOG_DEPTHS, log_curve))


def _detection_curves(rates: np.ndarray) -> np.ndarray:
    """Tabulate θ(α t) as rates × depths."""
    curves = np.outer(-rates, np.exp(_LOG_DEPTHS))
    return np.negative(np.expm1(curves, out=curves), out=curves)


def _counts(members: sparse.csr_array, block: Block) -> np.ndarray:
    return block.set_sums(members).T.astype(np.float32)


def _score_sets(
    by_rate: sparse.csr_array, curves: np.ndarray, rows: np.ndarray, log_tau: np.ndarray, job: _Job
) -> None:
    _score_counts(job.values, rows, log_tau, (job.up @ by_rate) @ curves, (job.down @ by_rate) @ curves)


@kernel
def _score_counts(values: np.ndarray, rows: np.ndarray, log_tau: np.ndarray, up: np.ndarray, down: np.ndarray) -> None:
    """Replace ``values[:, rows]`` by scores, given the curves of each set's up genes and of its down genes."""
    for s in range(len(values)):
        rising = up[s]
        falling = down[s]
        highest_count = rising[-1]
        for i in range(len(rows)):
            count = np.float64(values[s, rows[i]])
            if count <= -falling[-1] * (1 - 1e-6):  # Every down gene is detected, and no other.
                values[s, rows[i]] = 0
                continue
            if count > highest_count - 0.5:
                # That would need an infinite r. It counts as half the expected misses, half a gene at most.
                expected_misses = highest_count - _curve_at(rising, log_tau[i]) + _curve_at(falling, log_tau[i])
                count = min(count, highest_count - min(expected_misses, 1) / 2)
            if count > highest_count - 1e-9:
                log_depth = log_tau[i]
            elif falling[-1] > 0:
                log_depth = _signed_depth(rising, falling, count, log_tau[i])
            else:
                k = _first_reaching(rising, count)
                fraction = np.log(count / rising[k - 1]) / np.log(rising[k] / rising[k - 1])
                log_depth = _LOWEST_LOG_DEPTH + _STEP * (k - 1 + max(fraction, 0))
            values[s, rows[i]] = np.log2(1 + np.exp(log_depth - log_tau[i]))


@kernel
def _first_reaching(curve: np.ndarray, count: float) -> int:
    """Find the first point after the start at which a rising curve has reached a count."""
    low = 0
    high = len(curve) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if curve[middle] < count:
            low = middle
        else:
            high = middle
    return high


@kernel
def _curve_at(curve: np.ndarray, log_depth: float) -> float:
    """Interpolate a tabulated curve, linearly in its logarithm."""
    position = min(max((log_depth - _LOWEST_LOG_DEPTH) / _STEP, 0), len(curve) - 1)
    k = np.int64(min(position, len(curve) - 2))
    return curve[k] * (curve[k + 1] / curve[k]) ** (position - k) if curve[k] > 0 else 0.0


@kernel
def _signed_depth(rising: np.ndarray, falling: np.ndarray, count: float, log_tau: float) -> float:
    """Find log τr by bisection on the grid, and then linearly."""
    low, count_at_low = 0, -falling[-1]
    high, count_at_high = len(rising) - 1, rising[-1]
    while high - low > 1:
        k = (low + high) // 2
        # The down genes are at depth τ / r.
        expected = rising[k] - _curve_at(falling, 2 * log_tau - _LOWEST_LOG_DEPTH - _STEP * k)
        if expected < count:
            low, count_at_low = k, expected
        else:
            high, count_at_high = k, expected
    return _LOWEST_LOG_DEPTH + _STEP * (low + (count - count_at_low) / (count_at_high - count_at_low))
