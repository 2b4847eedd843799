"""The exact test of each gene against a set.

Given the set's signal S, Uₖ·S is a weighted sum of independent Bernoulli variables, with the variance
Σ S² θ(1 − θ) and the third cumulant Σ S³ θ(1 − θ)(1 − 2θ), each scaled as the gene's residuals are.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, overload

import numpy as np

from lamb._blocks.bits.block import BLOCK_CELLS, Block, spans
from lamb._blocks.jit.compiler import kernel
from lamb._blocks.jit.simd import VECTOR_BYTES
from lamb._blocks.run.cells import Result
from lamb._core.arrays import set_matrix
from lamb._core.model.residuals import Columns, ProductSums, Residuals, Signals
from lamb._core.model.tails import normal_scores

#: Their sums, of four bytes each, fill one vector.
_SETS_PER_JOB = VECTOR_BYTES // 4
#: A mean of unit columns has a norm of at most 1, so its sum over any cells of a block is below 2³⁰ of these steps.
#: Signals are rounded to them, which moves ψ by 2e-8 and makes their sums exact in any order.
_STEP = np.sqrt(BLOCK_CELLS) / 2**30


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

    @cached_property
    def cohesion(self) -> float:
        """The mean of ψ over the set's pairs."""
        return float(self.association[self.genes].mean())

    @cached_property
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
        sizes = np.diff(weights.indptr)
        weights.data /= np.repeat(sizes, sizes)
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
    signals, variance = steps * _STEP, table.theta * (1 - table.theta)
    expected, second, third = table.sum_powers([table.theta, variance, variance * (1 - 2 * table.theta)], signals)
    detected = block.gene_sums(steps.astype(np.int32)).astype(np.int64)
    return _Sums(ProductSums(detected, expected), second, third, np.einsum("js,js->s", signals, signals))


def _finish(
    columns: Columns, remaining: np.ndarray, then: Callable[[Profile], object] | None, sums: _Sums, job: _Job
) -> list[object]:
    by_node = sums.products.expected, sums.variance, sums.third
    by_rate = [(columns.node_weights @ values).T.copy() for values in by_node]
    scale, spread, results = 1 / columns.norm, np.sqrt(columns.misfit), []
    for genes, squares, *of_set in zip(job.sets, sums.squares, sums.products.detected.T.copy(), *by_rate, strict=True):
        values = _per_gene(*of_set, columns.rate_of, scale, spread)
        _leave_own_out(genes.astype(np.int64), squares, remaining, values)
        profile = Profile(genes, *values)
        results.append(profile if then is None else then(profile))
    return results


@kernel
def _leave_own_out(genes: np.ndarray, squares: float, remaining: np.ndarray, values: np.ndarray) -> None:
    """Test the set's genes against the others, whose signal is taken to have the shape of S, at its own norm."""
    size, others = len(genes), max(len(genes) - 1, 1)
    for k in genes:
        total = values[0, k] * size - remaining[k]
        kept = max(1 - (2 * total + remaining[k]) / max(squares * size**2, 1e-9), 0) * (size > 1)
        unit = np.sqrt(kept) * size / others
        values[0, k], values[1, k], values[2, k] = total / others, values[1, k] * unit**2, values[2, k] * unit**3


@kernel
def _per_gene(
    detected: np.ndarray,
    expected: np.ndarray,
    variance: np.ndarray,
    third: np.ndarray,
    rate_of: np.ndarray,
    scale: np.ndarray,
    spread: np.ndarray,
) -> np.ndarray:
    """Look up a set's three sums at each gene's rates, and scale them as its residuals are."""
    out = np.empty((3, len(scale)))
    for k in range(len(scale)):
        rate, unit = np.uint64(rate_of[k]), scale[k] * spread[k]
        out[0, k] = (detected[k] * _STEP - expected[rate]) * scale[k]
        out[1, k] = variance[rate] * unit * unit
        out[2, k] = third[rate] * unit * unit * unit
    return out
