"""Which set subdivides the cells of which.

A set is taken to be on or off in each cell, with its core genes at two multiples of their rates. Let p be the
chance that it is on given the cell's detections, f (its *breadth*) the mean of p, and r = Var p / (f (1 − f)) its
*clarity*: the fraction of the on-off variance that p recovers. The detections' noise is independent between sets, so
the true states have

    Cov(on₁, on₂) = Cov(p₁, p₂) / (r₁ r₂)

and the *containment* of set 1 in set 2,

    (P(on₂ | on₁) − f₂) / (1 − f₂) = Cov(on₁, on₂) / (f₁ (1 − f₂)),

is 0 for unrelated sets and 1 for nested ones, however shallow the cells are. A few genes can carry a loose set, so
its median gene must agree: the *agreement* is that gene's relative rise in set 1's cells over its rise in set 2's.

Cores are used, and neither scores nor usages: a fine set's other members are often the broad set's genes, and its
usage can displace the broad one's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import expit, logit, ndtri

from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells
from lamb._core.arrays import set_matrix
from lamb._core.model.thresholds import tau_of
from lamb._core.tree import constants

#: The multiples of a set's rates between which its two states are interpolated, as logarithms. The middle one is 1.
_LOG_MULTIPLES = np.linspace(-8, 8, 33)
#: A cell is an outlier if it detects this many standard deviations more of a set's genes than its depth predicts.
_OUTLIER_Z = 3


@dataclass(frozen=True)
class Nesting:
    """Each set's f and r, and sets × sets arrays with the possible child in the row."""

    n_cells: int
    breadth: np.ndarray
    clarity: np.ndarray
    containment: np.ndarray
    agreement: np.ndarray
    #: Of the chances p.
    correlation: np.ndarray

    def parents(self) -> np.ndarray:
        """Choose, of the broader sets that contain a set, the one most correlated with it; −1 if there is none."""
        child_breadth = self.breadth[:, None]
        child_clarity = self.clarity[:, None]
        is_link = child_breadth < constants.MOST_RELATIVE_BREADTH * self.breadth
        is_link &= self.breadth <= constants.MOST_PARENT_BREADTH
        is_link &= self.containment >= constants.LEAST_CONTAINMENT
        is_link &= self.agreement >= constants.LEAST_AGREEMENT
        is_link &= self.correlation * np.sqrt(self.n_cells) > -ndtri(constants.FALSE_LINK_CHANCE / is_link.size)

        in_clear_parent = self.containment >= constants.CONTAINMENT_IN_CLEAR_PARENT
        in_clear_parent &= self.clarity >= constants.CLEAR_PARENT
        is_close = self.correlation >= constants.CLOSE_CORRELATION
        is_close &= self.clarity >= constants.LEAST_RELATIVE_CLARITY * child_clarity
        is_link &= in_clear_parent | is_close

        best = np.where(is_link, self.correlation, 0).argmax(axis=1)
        return np.where(is_link.any(axis=1), best, -1)


@dataclass(frozen=True)
class _Bins:
    """Sorts the cells, for each set, by their depth and by how many of its genes they detect."""

    members: sparse.csr_array
    #: The borders between the bins of log τ.
    borders: np.ndarray
    most_genes: int

    @classmethod
    def of(cls, cells: Cells, cores: Sequence[np.ndarray]) -> tuple[Self, np.ndarray]:
        """Make the bins, and list the depth in the middle of each."""
        log_tau = np.log(cells.gather(tau_of))
        edges = np.linspace(log_tau.min(), log_tau.max(), constants.DEPTH_BINS + 1)
        depths = np.exp((edges[1:] + edges[:-1]) / 2)
        return cls(set_matrix(cores, cells.n_genes), edges[1:-1], constants.MOST_GENES), depths

    @property
    def shape(self) -> tuple[int, int, int]:
        """Sets × depths × counts."""
        return self.members.shape[0], len(self.borders) + 1, self.most_genes + 1

    def of_cells(self, block: Block) -> np.ndarray:
        """Find each cell's bin for each set, as sets × cells positions in a flattened array of that shape."""
        n_sets, n_depths, n_counts = self.shape
        depth = np.searchsorted(self.borders, np.log(block["tau"]))
        count = block.set_sums(self.members).astype(np.int64)
        return (np.arange(n_sets)[:, None] * n_depths + depth) * n_counts + count

    def histograms(self, block: Block) -> np.ndarray:
        return np.bincount(self.of_cells(block).ravel(), minlength=np.prod(self.shape)).reshape(self.shape)


def parents(cells: Cells, rates: np.ndarray, cores: Sequence[np.ndarray]) -> np.ndarray:
    """Find the position of the broader set whose cells each set subdivides, or −1. There is never a cycle.

    `rates` has one α per gene, pooled over the batches, since a broad set may be on in the whole of a batch.
    Each core lists its best genes first.
    """
    found = np.full(len(cores), -1)
    usable = np.flatnonzero([len(core) > 1 for core in cores])
    if len(usable) > 1:
        among = nesting(cells, rates, [cores[s] for s in usable.tolist()]).parents()
        found[usable] = np.where(among >= 0, usable[among], -1)
    return found


def fractions_on(cells: Cells, rates: np.ndarray, cores: Sequence[np.ndarray]) -> np.ndarray:
    """Find the fraction of the cells in which each set is more likely on than off; 1 if it has under two genes."""
    fractions = np.ones(len(cores))
    usable = np.flatnonzero([len(core) > 1 for core in cores])
    if not len(usable):
        return fractions
    cores = [cores[s][: constants.MOST_GENES] for s in usable.tolist()]
    bins, depths = _Bins.of(cells, cores)
    histograms = cells.sum(bins.histograms)
    curves, sizes = _curves([rates[core] for core in cores], depths)
    # From an even split, EM stalls long before it finds a rare state. So it also starts from the outliers.
    fits = [_chances_on(histograms, curves, sizes, start) for start in (0, _OUTLIER_Z)]
    best = np.argmax([_log_likelihoods(histograms, curves, sizes, chances) for chances in fits], axis=0)
    n_on = [(histograms * (chances > 0.5)).sum(axis=(1, 2)) for chances in fits]
    fractions[usable] = np.choose(best, n_on) / cells.n_cells
    return fractions


def nesting(cells: Cells, rates: np.ndarray, cores: Sequence[np.ndarray]) -> Nesting:
    """Measure how far each set lies inside each other, in two passes over the cores' bits."""
    cores = [core[: constants.MOST_GENES] for core in cores]
    genes = np.unique(np.concatenate(cores))
    bins, depths = _Bins.of(cells, cores)

    histograms = cells.sum(bins.histograms)
    chances = _chances_on(histograms, *_curves([rates[core] for core in cores], depths))
    on_by_depth = (histograms * chances).sum(axis=2)
    breadth = np.clip(on_by_depth.sum(axis=1) / cells.n_cells, 1e-9, 1 - 1e-9)

    products, detected = cells.sum(partial(_products, bins, chances - breadth[:, None, None], genes))
    covariance = products / cells.n_cells
    variance = np.maximum(covariance.diagonal(), 1e-12)
    clarity = variance / (breadth * (1 - breadth))
    containment = covariance / np.outer(clarity * breadth, clarity * (1 - breadth))

    # Each gene's relative rise in each set's cells, beyond what their depths explain, as genes × sets.
    theta = -np.expm1(-np.outer(rates[genes], depths))
    expected_where_on = theta @ on_by_depth.T
    expected_in_all = theta @ histograms[0].sum(axis=1)
    excess = detected - expected_where_on + np.outer(expected_in_all, breadth)
    rise = excess / np.maximum(expected_where_on, 1e-12) / clarity
    agreement = np.empty_like(containment)
    for parent, core in enumerate(cores):
        of_core = rise[np.searchsorted(genes, core)]
        agreement[:, parent] = np.median(of_core / np.maximum(of_core[:, [parent]], 1e-12), axis=0)

    correlation = covariance / np.sqrt(np.outer(variance, variance))
    return Nesting(cells.n_cells, breadth, clarity, containment, agreement, correlation)


def _curves(rates: Sequence[np.ndarray], depths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the expected fraction of a set's genes that is detected, as sets × multiples × depths, and its size."""
    scaled_depths = np.outer(np.exp(_LOG_MULTIPLES), depths)
    curves = np.array([-np.expm1(-np.multiply.outer(of_set, scaled_depths)).mean(axis=0) for of_set in rates])
    return curves, np.array([len(of_set) for of_set in rates])


def _chances_on(histograms: np.ndarray, curves: np.ndarray, sizes: np.ndarray, start: float = 0) -> np.ndarray:
    """Fit two binomial states to each set's depths × counts histogram by EM, and give each bin's chance of being on."""
    n_sets, n_depths, n_counts = histograms.shape
    n_cells = histograms[0].sum()

    # At first, a cell is on if it detects more genes than its depth predicts, by `start` standard deviations.
    expected = curves[:, len(_LOG_MULTIPLES) // 2]
    least_counts = sizes[:, None] * expected + start * np.sqrt(sizes[:, None] * expected * (1 - expected))
    chances = (np.arange(n_counts) > least_counts[..., None]).astype(float)
    # The occupied bins of the sets that have not converged.
    bins = np.flatnonzero(histograms)
    for _ in range(constants.MOST_STEPS):
        set_and_depth, count = np.divmod(bins, n_counts)
        of_set = set_and_depth // n_depths
        in_bin = histograms.take(bins)
        on_in_bin = in_bin * chances.take(bins)
        n_on = np.bincount(of_set, on_in_bin, n_sets)
        high = _fit_state(curves, sizes, set_and_depth, count, on_in_bin)
        low = _fit_state(curves, sizes, set_and_depth, count, in_bin - on_in_bin)

        log_odds_at_zero = logit(n_on / n_cells)[:, None] + sizes[:, None] * (np.log1p(-high) - np.log1p(-low))
        log_odds_per_gene = logit(high) - logit(low)
        chance = expit(log_odds_at_zero.take(set_and_depth) + count * log_odds_per_gene.take(set_and_depth))
        chances.put(bins, chance)

        moved = np.bincount(of_set, np.abs(in_bin * chance - on_in_bin), n_sets)
        bins = bins[(moved > constants.TOLERANCE * n_on)[of_set]]
        if not len(bins):
            break
    return chances


def _log_likelihoods(histograms: np.ndarray, curves: np.ndarray, sizes: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Compute each set's log-likelihood, up to a constant, under the two states that the chances give."""
    n_sets, n_depths, n_counts = histograms.shape
    bins = np.flatnonzero(histograms)
    set_and_depth, count = np.divmod(bins, n_counts)
    of_set = set_and_depth // n_depths
    in_bin = histograms.take(bins)
    terms = []
    for in_state in (in_bin * chances.take(bins), in_bin * (1 - chances.take(bins))):
        detected = _fit_state(curves, sizes, set_and_depth, count, in_state).take(set_and_depth)
        log_size = np.log(np.bincount(of_set, in_state, n_sets) + 1e-300)
        terms.append(log_size[of_set] + count * np.log(detected) + (sizes[of_set] - count) * np.log1p(-detected))
    return np.bincount(of_set, in_bin * np.logaddexp(terms[0], terms[1]), n_sets)


def _fit_state(
    curves: np.ndarray, sizes: np.ndarray, set_and_depth: np.ndarray, count: np.ndarray, n_cells: np.ndarray
) -> np.ndarray:
    """Find the multiple of each set's rates that gives some bins' cells their detections.

    Returns the fraction of the set's genes that is then detected, as sets × depths.
    """
    n_sets, n_multiples, n_depths = curves.shape
    sets = np.arange(n_sets)
    cells_by_depth = np.bincount(set_and_depth, n_cells, n_sets * n_depths).reshape(n_sets, n_depths, 1)
    log_expected = np.log((curves @ cells_by_depth)[..., 0] * sizes[:, None] + 1e-300)
    log_detected = np.log(np.bincount(set_and_depth // n_depths, n_cells * count, n_sets) + 1e-300)

    below = np.clip((log_expected <= log_detected[:, None]).sum(axis=1) - 1, 0, n_multiples - 2)
    low = log_expected[sets, below]
    high = log_expected[sets, below + 1]
    weight = np.clip((log_detected - low) / np.maximum(high - low, 1e-300), 0, 1)[:, None]
    fraction = curves[sets, below] ** (1 - weight) * curves[sets, below + 1] ** weight
    return np.clip(fraction, 1e-12, 1 - 1e-12)


def _products(bins: _Bins, centred: np.ndarray, genes: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of products of p − f with itself, and with the genes' detections."""
    chance = centred.ravel()[bins.of_cells(block)]
    return chance @ chance.T, block.take_genes(genes).gene_sums(chance.T)
