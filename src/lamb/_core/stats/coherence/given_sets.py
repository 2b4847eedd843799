"""Whether a given set is coherent: a test that involves no search.

τ is never exact: it has the noise of the genes, and programs leak into it. An error in log τ moves each residual
r = X − θ by about c δ₁ + λ c δ₂, where λ = α τ and c = λ exp(−λ), and so makes all genes look associated. The test
therefore subtracts, from the set's signal in each cell, the mix of reference genes that moves with δ₁ and δ₂ as the set
does. With w the genes' weights in that contrast, the statistic is

    T = Σⱼ Σ_{k≠l} wₖⱼ wₗⱼ rₖⱼ rₗⱼ = Σⱼ (Σₖ wₖⱼ rₖⱼ)² − Σⱼ Σₖ wₖⱼ² var Xₖⱼ.

Its mean is 0 if the set's genes and the reference are independent given the true depth, whatever the error of τ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from lamb._blocks.bits.block import Block, spans
from lamb._core.arrays import set_matrix
from lamb._core.model.depth_grid import DepthGrid
from lamb._core.model.residuals import Features, Residuals
from lamb._core.model.tails import skewed_scores
from lamb._core.stats.coherence.control_genes import reference_weights
from lamb._core.stats.coherence.depth_error import DepthError, depth_errors

#: A pass serves about this many sets × points.
_VALUES_PER_PASS = 1 << 18
_SETS_AT_ONCE = 32


@dataclass(frozen=True)
class Coherence:
    """A value per set. NaN for a set of fewer than two genes, or with no other genes to compare it with."""

    association: np.ndarray
    z: np.ndarray

    @property
    def pval(self) -> np.ndarray:
        return ndtr(-self.z)


class _Null(NamedTuple):
    """Some sets' contrasts with each reference."""

    #: Points × references × signals × sets: how much of each reference signal is subtracted.
    mix: np.ndarray
    #: The first three cumulants of the sum of squares under independence, × references × sets.
    cumulants: np.ndarray


class _Job(NamedTuple):
    signals: Features
    mix: np.ndarray


def coherence(
    residuals: Residuals,
    sets: Sequence[np.ndarray],
    signs: Sequence[np.ndarray] | None = None,
    *,
    depth_genes: np.ndarray | None = None,
    depth_given: bool = False,
) -> Coherence:
    """Test the sum of Uₖ·Uₗ over each set's pairs of genes, by its first three cumulants under independence.

    A set must stand out from two references, and the weaker result is returned. Against the genes that are in no
    program, a list of such genes is not coherent. Against all genes, a random list of real genes hardly is.
    The second stands for the fitted τ, and is left out if the depth was given.

    `signs` has +1 or −1 for each gene of each set. The references come from `depth_genes`, by default all.
    """
    n_cells, n_genes = residuals.cells.n_cells, residuals.cells.n_genes
    testable = np.flatnonzero([len(genes) > 1 for genes in sets])
    association, z = np.full((2, len(sets)), np.nan)
    if not len(testable):
        return Coherence(association, z)
    members = set_matrix([sets[s] for s in testable.tolist()], n_genes)
    if signs is not None:
        members.data *= np.concatenate([signs[s] for s in testable.tolist()])

    grid = DepthGrid.around(residuals.cells)
    every = np.ones(n_genes, bool) if depth_genes is None else depth_genes
    free = reference_weights(residuals, grid, every, depth_given=depth_given)
    cells, errors = depth_errors(
        residuals, grid, [free] if depth_given or np.array_equal(free, every) else [free, every]
    )
    # Fitting the rates and the depth terms takes degrees of freedom, which the dispersions have lost twice over.
    freedom = max(1 - (residuals.loadings.shape[1] + residuals.alpha.shape[1] - 1) / n_cells, 0.5)

    for group in spans(len(testable), max(_VALUES_PER_PASS // len(grid), 1)):
        chosen = members[group]
        parts = [chosen[part] for part in spans(chosen.shape[0], _SETS_AT_ONCE)]
        nulls = cells.run_each(partial(_null, residuals, grid, errors), parts)
        jobs = [_Job(residuals.signals(part), null.mix) for part, null in zip(parts, nulls, strict=True)]
        squares = np.hstack(cells.sum_each(partial(_squares, grid), jobs, description="Testing sets"))
        mean, variance, third = np.dstack([null.cumulants for null in nulls])
        total, sizes = squares - mean, np.diff(chosen.indptr)
        each = skewed_scores(total.ravel(), variance.ravel() / freedom, third.ravel() / freedom**2).reshape(total.shape)
        # A set that is the whole reference leaves a contrast of rounding errors.
        empty = (mean < 1e-4 * sizes) | (variance <= 0)
        z[testable[group]] = np.fmin.reduce(np.where(empty, np.nan, each))
        association[testable[group]] = np.fmin.reduce(np.where(empty, np.nan, total)) / (sizes * (sizes - 1.0))
    return Coherence(association, z)


def _null(residuals: Residuals, grid: DepthGrid, errors: list[DepthError], members: sparse.csr_array) -> _Null:
    """Compute the contrasts and their cumulants.

    With vₖ and κₖ the second and third cumulants of wₖ Xₖ in one cell, and sums over distinct genes, each cell adds
    2 Σ vₖ vₗ to the variance of T and 8 Σ vₖ vₗ vₘ + 4 Σ κₖ κₗ to its third cumulant. Outside the set, the powers of
    single genes are too small to count.
    """
    n_sets = members.shape[0]
    owner = np.repeat(np.arange(n_sets), np.diff(members.indptr))
    own = (members.data / residuals.columns.norm[members.indices])[:, None]

    def add_by_set(sums: np.ndarray, part: slice, terms: Sequence[np.ndarray]) -> None:
        owned = owner[part] == np.arange(owner[part][0], owner[part][-1] + 1)[:, None]
        for total, term in zip(sums, terms, strict=True):
            total[owner[part][0] : owner[part][-1] + 1] += owned @ term

    response = np.zeros((2, n_sets, len(grid)))
    for model in grid.models(residuals.alpha, members.indices):
        add_by_set(response, model.part, own[model.part] * model.response)
    mixes = np.array([np.einsum("qap,asq->psq", error.gain, response) for error in errors])
    sums = np.zeros((len(errors), 5, n_sets, len(grid)))
    for model in grid.models(residuals.alpha, members.indices):
        part, genes = model.part, members.indices[model.part]
        plain, skew = model.variance, 2 * model.missed - 1
        for error, mix, totals in zip(errors, mixes, sums, strict=True):
            subtracted = np.einsum("kp,pkq->kq", error.weights[genes], mix[:, owner[part]])
            weight, variance = own[part] - subtracted, plain * error.dispersion[genes, None]
            second = weight * weight * variance
            third, square = second * weight * skew, second * second
            add_by_set(totals, part, [second - subtracted**2 * variance, square, square * second, third, third**2])
    v, v2, v3, k, k2 = sums.swapaxes(0, 1)
    v += np.einsum("rasq,rqab,rbsq->rsq", mixes, [error.covariance for error in errors], mixes)
    cumulants = np.array([v, 2 * (v * v - v2), 8 * (v * v * v - 3 * v * v2 + 2 * v3) + 4 * (k * k - k2)])
    return _Null(np.moveaxis(mixes, -1, 0), cumulants @ grid.n_cells)


def _squares(grid: DepthGrid, block: Block, job: _Job) -> np.ndarray:
    """Sum the squared contrasts, as references × sets."""
    mix = (grid.interpolation(block) @ job.mix.reshape(len(grid), -1)).reshape(block.n_cells, *job.mix.shape[1:])
    contrast = job.signals(block)[:, None] - np.einsum("jrp,jrps->jrs", block["references"], mix)
    return np.einsum("jrs,jrs->rs", contrast, contrast)
