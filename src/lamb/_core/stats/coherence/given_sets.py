"""Whether a given set is coherent: a test that involves no search.

τ is never exact: it has the noise of the genes, and programs leak into it. An error in log τ moves each residual
r = X − θ by about c δ₁ + λ c δ₂, where λ = α τ and c = λ exp(−λ), and so makes all genes look associated. The test
therefore subtracts, from the set's signal in each cell, the mix of control genes that moves with δ₁ and δ₂ as the set
does. With w the genes' weights in that contrast, the statistic is

    T = Σⱼ Σ_{k≠l} wₖⱼ wₗⱼ rₖⱼ rₗⱼ = Σⱼ (Σₖ wₖⱼ rₖⱼ)² − Σⱼ Σₖ wₖⱼ² var Xₖⱼ.

Its mean is 0 if the set's genes and the controls are independent given the true depth, whatever the error of τ.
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
from lamb._core.model.depth_points import DepthPoints
from lamb._core.model.residuals import Features, Residuals
from lamb._core.model.tails import skewed_scores
from lamb._core.stats.coherence.control_genes import control_weights
from lamb._core.stats.coherence.depth_error import DepthError, depth_errors

#: A pass serves about this many sets × points.
_VALUES_PER_PASS = 1 << 18
_SETS_AT_ONCE = 32
#: The correction for fitted parameters is capped at this fraction of the cells, beyond which it is not reliable.
_LEAST_FREEDOM = 0.5
#: A contrast with less variance than this for each gene is rounding error: the set is all of the controls.
_LEAST_VARIANCE = 1e-4


@dataclass(frozen=True)
class Coherence:
    """A value per set. NaN for a set of fewer than two genes, or with no other genes to compare it with."""

    association: np.ndarray
    z: np.ndarray

    @property
    def pval(self) -> np.ndarray:
        return ndtr(-self.z)


class _Null(NamedTuple):
    """Some sets' contrasts with each group of controls."""

    #: Points × groups × signals × sets: how much of each of the controls' signals is subtracted.
    mix: np.ndarray
    #: The first three cumulants of the sum of squares under independence, × groups × sets.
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

    A set must stand out from two groups of controls, and the weaker result is returned. Against the genes that are in
    no program, a list of such genes is not coherent. Against all genes, a random list of real genes hardly is.
    The second stands for the fitted τ, and is left out if the depth was given.

    `signs` has +1 or −1 for each gene of each set. The controls come from `depth_genes`, by default all.
    """
    n_genes = residuals.cells.n_genes
    testable = np.flatnonzero([len(genes) > 1 for genes in sets])
    association, z = np.full((2, len(sets)), np.nan)
    if not len(testable):
        return Coherence(association, z)
    members = set_matrix([sets[s] for s in testable.tolist()], n_genes)
    if signs is not None:
        members.data *= np.concatenate([signs[s] for s in testable.tolist()])

    points = DepthPoints.around(residuals.cells)
    candidates = np.ones(n_genes, bool) if depth_genes is None else depth_genes
    controls = [control_weights(residuals, points, candidates, depth_given=depth_given)]
    if not depth_given and not np.array_equal(controls[0], candidates):
        controls.append(candidates)
    cells, errors = depth_errors(residuals, points, controls)
    # Fitting the rates and the depth terms takes degrees of freedom, which the dispersions have lost twice over.
    n_fitted = residuals.loadings.shape[1] + residuals.alpha.shape[1] - 1
    freedom = max(1 - n_fitted / cells.n_cells, _LEAST_FREEDOM)

    for in_pass in spans(len(testable), max(_VALUES_PER_PASS // len(points), 1)):
        chosen = members[in_pass]
        sizes = np.diff(chosen.indptr)
        parts = [chosen[part] for part in spans(chosen.shape[0], _SETS_AT_ONCE)]
        nulls = cells.run_each(partial(_null, residuals, points, errors), parts)
        jobs = [_Job(residuals.signals(part), null.mix) for part, null in zip(parts, nulls, strict=True)]
        # From here on, arrays are groups of controls × sets.
        squares = np.hstack(cells.sum_each(partial(_squares, points), jobs, description="Testing sets"))
        mean, variance, third = np.dstack([null.cumulants for null in nulls])
        statistic = squares - mean
        scores = skewed_scores(statistic.ravel(), variance.ravel() / freedom, third.ravel() / freedom**2)
        scores = scores.reshape(statistic.shape)
        no_contrast = (mean < _LEAST_VARIANCE * sizes) | (variance <= 0)
        scores[no_contrast] = np.nan
        statistic[no_contrast] = np.nan
        z[testable[in_pass]] = np.fmin.reduce(scores)
        association[testable[in_pass]] = np.fmin.reduce(statistic) / (sizes * (sizes - 1.0))
    return Coherence(association, z)


def _null(residuals: Residuals, points: DepthPoints, errors: list[DepthError], members: sparse.csr_array) -> _Null:
    """Compute the contrasts and their cumulants.

    With vₖ and κₖ the second and third cumulants of wₖ Xₖ in one cell, and sums over distinct genes, each cell adds
    2 Σ vₖ vₗ to the variance of T and 8 Σ vₖ vₗ vₘ + 4 Σ κₖ κₗ to its third cumulant. Outside the set, the powers of
    single genes are too small to count.
    """
    n_sets = members.shape[0]
    # The set of each entry of `members`, and the entry's weight on X − θ.
    set_of = np.repeat(np.arange(n_sets), np.diff(members.indptr))
    own_weight = (members.data / residuals.columns.norm[members.indices])[:, None]

    def add_by_set(sums: np.ndarray, part: slice, terms: Sequence[np.ndarray]) -> None:
        """Add each term's rows, which belong to some consecutive entries, to their sets' rows of its sum."""
        first = set_of[part][0]
        stop = set_of[part][-1] + 1
        is_in_set = set_of[part] == np.arange(first, stop)[:, None]
        for total, term in zip(sums, terms, strict=True):
            total[first:stop] += is_in_set @ term

    # In the subscripts, g is a group of controls, a and b its signals, d one of δ₁ and δ₂, s a set and p a point.
    response = np.zeros((2, n_sets, len(points)))
    for model in points.models(residuals.alpha, members.indices):
        add_by_set(response, model.part, own_weight[model.part] * model.response)
    mixes = np.array([np.einsum("pda,dsp->asp", error.gain, response) for error in errors])

    sums = np.zeros((len(errors), 5, n_sets, len(points)))
    for model in points.models(residuals.alpha, members.indices):
        part = model.part
        genes = members.indices[part]
        bernoulli_variance = model.variance
        skew = 2 * model.missed - 1
        for error, mix, totals in zip(errors, mixes, sums, strict=True):
            # A member that is also a control has its weight among the controls subtracted.
            as_control = np.einsum("ka,akp->kp", error.weights[genes], mix[:, set_of[part]])
            weight = own_weight[part] - as_control
            variance = bernoulli_variance * error.dispersion[genes, None]
            v = weight * weight * variance
            kappa = v * weight * skew
            # The controls' covariance, which is added below, counts the members among them too.
            beyond_controls = v - as_control**2 * variance
            add_by_set(totals, part, [beyond_controls, v * v, v * v * v, kappa, kappa**2])
    sum_v, sum_v2, sum_v3, sum_kappa, sum_kappa2 = sums.swapaxes(0, 1)
    sum_v += np.einsum("gasp,gpab,gbsp->gsp", mixes, [error.covariance for error in errors], mixes)
    v_pairs = sum_v * sum_v - sum_v2
    v_triples = sum_v * sum_v * sum_v - 3 * sum_v * sum_v2 + 2 * sum_v3
    kappa_pairs = sum_kappa * sum_kappa - sum_kappa2
    cumulants = np.array([sum_v, 2 * v_pairs, 8 * v_triples + 4 * kappa_pairs])
    return _Null(np.moveaxis(mixes, -1, 0), cumulants @ points.n_cells)


def _squares(points: DepthPoints, block: Block, job: _Job) -> np.ndarray:
    """Sum the squared contrasts, as groups × sets."""
    mix = points.interpolation(block).at_cells(job.mix)
    contrast = job.signals(block)[:, None] - np.einsum("jga,jgas->jgs", block["controls"], mix)
    return np.einsum("jgs,jgs->gs", contrast, contrast)
