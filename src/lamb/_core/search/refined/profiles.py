"""The exact test of each gene against a set.

Given the set's signal S, Uₖ·S is a weighted sum of independent Bernoulli variables, with the variance
Σ S² θ(1 − θ) and the third cumulant Σ S³ θ(1 − θ)(1 − 2θ), each scaled as the gene's residuals are.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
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
from lamb._core.search.refined import constants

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
    #: A direction among the basis's columns that was not projected out for this set: the set's own axis.
    freed: np.ndarray | None = None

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

    def reach(self, cohesion: float | None = None) -> np.ndarray:
        """Mark the set, and the genes with ψ ≥ `REACH` × a cohesion, by default its own."""
        within = self.association >= constants.REACH * (self.cohesion if cohesion is None else cohesion)
        within[self.genes] = True
        return within


Freed = Sequence[np.ndarray | None]


@overload
def profiles(residuals: Residuals, sets: Sequence[np.ndarray], *, freed: Freed | None = None) -> list[Profile]: ...
@overload
def profiles(
    residuals: Residuals, sets: Sequence[np.ndarray], then: Callable[[Profile], Result], *, freed: Freed | None = None
) -> list[Result]: ...
def profiles(
    residuals: Residuals,
    sets: Sequence[np.ndarray],
    then: Callable[[Profile], object] | None = None,
    *,
    freed: Freed | None = None,
) -> Sequence[object]:
    """Test all genes against each set in one pass, and return the profiles, or what `then` makes of them."""
    freed = [None] * len(sets) if freed is None else freed
    jobs = [_Job.of(residuals, sets[part], freed[part]) for part in spans(len(sets), _SETS_PER_JOB)]
    finish = partial(_finish, residuals.columns, then)
    return [result for job in residuals.cells.sum_each(_sums, jobs, finish, "Testing") for result in job]


def marginal(tested: Sequence[Profile], residuals: Residuals) -> list[Profile]:
    """Add back the association that the sets and axes in the basis explain. The cumulants stay as they are."""
    structure = slice(residuals.n_nuisance, None)
    explained = _slopes(tested, residuals)[:, structure] @ residuals.loadings[:, structure].T
    for profile, shared in zip(tested, explained, strict=True):
        genes = profile.genes
        own = residuals.loadings_without(genes, profile.freed)[:, structure]
        shared[genes] = (shared[genes] * len(genes) - (own**2).sum(axis=1)) / max(len(genes) - 1, 1)
    return _with_added(tested, explained)


def without_own_terms(tested: Sequence[Profile], residuals: Residuals) -> list[Profile]:
    """Correct the association of the genes outside each set for their own part in the basis.

    A gene of an earlier core was projected on a signal that holds its own noise. That hides its association with any
    set that rises with that core.
    """
    own_terms = _slopes(tested, residuals).astype(np.float32) @ residuals.own_weights.T
    for profile, terms in zip(tested, own_terms, strict=True):
        terms[profile.genes] = 0
    return _with_added(tested, own_terms)


def _slopes(tested: Sequence[Profile], residuals: Residuals) -> np.ndarray:
    """Find the mean loadings of each set's genes, as sets × columns of the basis."""
    means = [residuals.loadings_without(profile.genes, profile.freed).mean(axis=0) for profile in tested]
    return np.reshape(means, (len(tested), residuals.loadings.shape[1]))


def _with_added(tested: Sequence[Profile], rows: np.ndarray) -> list[Profile]:
    return [replace(one, association=one.association + row) for one, row in zip(tested, rows, strict=True)]


class _Job(NamedTuple):
    sets: Sequence[np.ndarray]
    freed: Freed
    #: The mean of each set's columns.
    signals: Signals
    #: The squared norms of each set's columns.
    remaining: list[np.ndarray]

    @classmethod
    def of(cls, residuals: Residuals, sets: Sequence[np.ndarray], freed: Freed) -> "_Job":
        weights = set_matrix(sets, residuals.cells.n_genes)
        sizes = np.diff(weights.indptr)
        weights.data /= np.repeat(sizes, sizes)
        signals = residuals.signals(weights)
        remaining = [residuals.remaining[genes] for genes in sets]
        for i, direction in enumerate(freed):
            if direction is not None:
                along = residuals.loadings[sets[i]] @ direction
                signals.projection[:, i] -= along.mean() * direction
                remaining[i] += along**2
        return cls(sets, freed, signals, remaining)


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


def _finish(columns: Columns, then: Callable[[Profile], object] | None, sums: _Sums, job: _Job) -> list[object]:
    by_node = sums.products.expected, sums.variance, sums.third
    expected, variance, third = ((columns.node_weights @ values).T.copy() for values in by_node)
    detected = sums.products.detected.T.copy()
    scale = 1 / columns.norm
    spread = np.sqrt(columns.misfit)
    results = []
    for i, genes in enumerate(job.sets):
        values = _per_gene(detected[i], expected[i], variance[i], third[i], columns.rate_of, scale, spread)
        _leave_own_out(genes.astype(np.int64), sums.squares[i], job.remaining[i], values)
        profile = Profile(genes, values[0], values[1], values[2], job.freed[i])
        results.append(profile if then is None else then(profile))
    return results


@kernel
def _leave_own_out(genes: np.ndarray, squares: float, remaining: np.ndarray, values: np.ndarray) -> None:
    """Test the set's genes against the others, whose signal is taken to have the shape of S, at its own norm."""
    size = len(genes)
    others = max(size - 1, 1)
    for i in range(size):
        k = genes[i]
        total = values[0, k] * size - remaining[i]
        kept = max(1 - (2 * total + remaining[i]) / max(squares * size * size, 1e-9), 0) * (size > 1)
        unit = np.sqrt(kept) * size / others
        values[0, k] = total / others
        values[1, k] *= unit * unit
        values[2, k] *= unit * unit * unit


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
