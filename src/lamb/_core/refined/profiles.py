"""The exact test of each gene against a set.

Given the set's signal S, Uₖ·S is a weighted sum of independent Bernoulli variables, with the variance
Σ S² θ(1 − θ) and the third cumulant Σ S³ θ(1 − θ)(1 − 2θ), each scaled as the gene's residuals are.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, overload

import numpy as np

from lamb._blocks.block import BLOCK_CELLS, CACHED_PANELS, Block, spans
from lamb._blocks.cells import Result
from lamb._blocks.jit import kernel
from lamb._blocks.vectors import VECTOR_BYTES
from lamb._core.refined.residuals import Columns, ProductSums, Residuals, Signals
from lamb._core.refined.tails import normal_scores
from lamb._core.search import set_matrix

_SETS_PER_JOB = CACHED_PANELS * VECTOR_BYTES // 4
#: A mean of unit columns has a norm of at most 1, so its sum over any cells of a block is below 2³⁰ of these steps.
#: Signals are rounded to them, which moves ψ by 2e-8 and makes their sums exact in any order.
_STEP = np.sqrt(BLOCK_CELLS) / 2**30
_GENES_AT_ONCE = 32


@dataclass(frozen=True)
class Profile:
    """Every gene k against a set A."""

    genes: np.ndarray
    #: ψ(k, A₋ₖ).
    association: np.ndarray
    #: Its second and third cumulant, if the gene is independent of the set.
    variance: np.ndarray
    third: np.ndarray

    @property
    def z(self) -> np.ndarray:
        return normal_scores(self.association, self.variance, self.third)

    def copy(self) -> "Profile":
        """Copy the arrays, which are views of all that were tested with them."""
        return Profile(self.genes, self.association.copy(), self.variance.copy(), self.third.copy())

    @cached_property
    def cohesion(self) -> float:
        """The mean of ψ over the set's pairs."""
        return float(self.association[self.genes].mean())

    @property
    def shared_variance(self) -> float:
        """By how many genes' worth the variance of the signal exceeds that of independent genes."""
        return self.cohesion * (len(self.genes) - 1)


@overload
def profiles(residuals: Residuals, sets: Sequence[np.ndarray]) -> list[Profile]: ...
@overload
def profiles(residuals: Residuals, sets: Sequence[np.ndarray], then: Callable[[Profile], Result]) -> list[Result]: ...
def profiles(
    residuals: Residuals, sets: Sequence[np.ndarray], then: Callable[[Profile], object] | None = None
) -> Sequence[object]:
    """Test all genes against each set in one pass, and return the profiles, or what `then` makes of them."""
    jobs = [_Job.of(residuals, sets[part]) for part in spans(len(sets), _SETS_PER_JOB)]
    finish = partial(_finish, residuals.columns, residuals.remaining, then)
    return [result for job in residuals.cells.sum_each(_sums, jobs, finish, "Testing") for result in job]


class _Job(NamedTuple):
    sets: Sequence[np.ndarray]
    #: The mean of each set's columns.
    signals: Signals

    @classmethod
    def of(cls, residuals: Residuals, sets: Sequence[np.ndarray]) -> "_Job":
        weights = set_matrix(sets, residuals.cells.n_genes)
        weights.data /= np.repeat(*[np.diff(weights.indptr)] * 2)
        return cls(sets, residuals.signals(weights))


class _Sums(NamedTuple):
    """Uᵀ S (the part of X in steps), the two cumulants at the nodes, and ‖S‖²."""

    products: ProductSums
    variance: np.ndarray
    third: np.ndarray
    squares: np.ndarray


def _sums(block: Block, job: _Job) -> _Sums:
    table = job.signals.nodes.table(block)
    steps = np.rint(job.signals(block, table) / _STEP)
    signals = steps * _STEP
    variance, squares = table.theta * (1 - table.theta), signals * signals
    detected = block.gene_sums(steps.astype(np.int32)).astype(np.int64)
    return _Sums(
        ProductSums(detected, table.sum_over_cells(table.theta, signals)),
        table.sum_over_cells(variance, squares),
        table.sum_over_cells(variance * (1 - 2 * table.theta), squares * signals),
        squares.sum(axis=0),
    )


def _finish(
    columns: Columns, remaining: np.ndarray, then: Callable[[Profile], object] | None, sums: _Sums, job: _Job
) -> list[object]:
    weights, at_nodes = columns.node_weights, np.hstack([sums.products.expected, sums.variance, sums.third])
    out = np.empty((len(job.sets), 3, len(remaining)))
    arrays = weights.indptr, weights.indices, weights.data, at_nodes, sums.products.detected
    _per_gene(*arrays, 1 / columns.norm, np.sqrt(columns.misfit), out)
    results = []
    for genes, values, squares in zip(job.sets, out, sums.squares, strict=True):
        # A member is tested against the others, whose signal is taken to have the shape of S, at its own norm.
        association, variance, third = values
        total, others = association[genes] * len(genes) - remaining[genes], max(len(genes) - 1, 1)
        own = (2 * total + remaining[genes]) / max(squares * len(genes) ** 2, 1e-9)
        kept = np.maximum(1 - own, 0) * (len(genes) > 1)
        association[genes] = total / others
        variance[genes] *= kept * (len(genes) / others) ** 2
        third[genes] *= kept**1.5 * (len(genes) / others) ** 3
        profile = Profile(genes, association, variance, third)
        results.append(profile if then is None else then(profile))
    return results


@kernel
def _per_gene(
    starts: np.ndarray,
    nodes: np.ndarray,
    weights: np.ndarray,
    at_nodes: np.ndarray,
    detected: np.ndarray,
    scale: np.ndarray,
    spread: np.ndarray,
    out: np.ndarray,
) -> None:
    """Interpolate the three sums at each gene's rates, and scale them as its residuals are."""
    n_sets = len(out)
    rows = np.empty((_GENES_AT_ONCE, 3 * n_sets))
    for first in range(0, len(scale), _GENES_AT_ONCE):
        count = min(_GENES_AT_ONCE, len(scale) - first)
        for k in range(first, first + count):
            row = rows[k - first]
            for i in range(len(row)):
                row[i] = 0
            for entry in range(starts[k], starts[k + 1]):
                values, weight = at_nodes[nodes[entry]], weights[entry]
                for i in range(len(row)):
                    row[i] += weight * values[i]
        # A few genes at a time are turned round, so that memory is written in runs.
        for s in range(n_sets):
            for i in range(count):
                k = np.uint64(first + i)
                unit = scale[k] * spread[k]
                out[s, 0, k] = (detected[k, s] * _STEP - rows[i, s]) * scale[k]
                out[s, 1, k] = rows[i, n_sets + s] * unit * unit
                out[s, 2, k] = rows[i, 2 * n_sets + s] * unit * unit * unit
