"""Which set subdivides the cells of which.

A set is taken to be on or off in each cell, with its core genes at two multiples of their rates. Let p be the
chance that it is on given the cell's detections, f (its *breadth*) the mean of p, and r = Var p / (f (1 − f)) the
part of the on-off variance that p recovers. The detections' noise is independent between sets, so the true states have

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

import numpy as np
from scipy import sparse
from scipy.special import expit, logit, ndtri

from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells
from lamb._core.arrays import set_matrix
from lamb._core.model.thresholds import tau_of

#: What makes a child. Planted children have a containment near 1, or 0.65 if the activity is strongly graded.
_CONTAINMENT, _AGREEMENT = 0.6, 0.5
#: A child has at most this part of its parent's breadth, so that sets of the same cells stand side by side.
_NARROWER = 0.8
#: A broader set than this would contain everything, and is no parent.
_BROADEST = 0.9
#: Graded sets, such as the ribosomal genes, are high in many kinds of cell. So a link needs more: a parent with two
#: clear states (its r) and a firm containment, or else a close correlation and a parent nearly as clear as the child.
_CLEAR, _FIRM = 0.9, 0.75
_CLOSE, _AS_CLEAR = 0.3, 0.85
#: The chance of any link between independent sets is held below this.
_LEVEL = 0.01
#: More genes, bins or steps than these add cost, and no certainty.
_MOST_GENES, _DEPTH_BINS, _MOST_STEPS = 100, 32, 50
_LOG_MULTIPLES = np.linspace(-8, 8, 33)


@dataclass(frozen=True)
class Nesting:
    """Each set's f and r, and sets × sets arrays with the possible child in the row."""

    n_cells: int
    breadth: np.ndarray
    recovered: np.ndarray
    containment: np.ndarray
    agreement: np.ndarray
    #: Of the chances p.
    correlation: np.ndarray

    def parents(self) -> np.ndarray:
        """Choose, of the broader sets that contain a set, the one most correlated with it; −1 if there is none."""
        holds = (self.breadth[:, None] < _NARROWER * self.breadth) & (self.breadth <= _BROADEST)
        holds &= (self.containment >= _CONTAINMENT) & (self.agreement >= _AGREEMENT)
        close = (self.correlation >= _CLOSE) & (self.recovered >= _AS_CLEAR * self.recovered[:, None])
        holds &= close | ((self.recovered >= _CLEAR) & (self.containment >= _FIRM))
        holds &= self.correlation * np.sqrt(self.n_cells) > -ndtri(_LEVEL / holds.size)
        return np.where(holds.any(axis=1), np.where(holds, self.correlation, 0).argmax(axis=1), -1)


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


def nesting(cells: Cells, rates: np.ndarray, cores: Sequence[np.ndarray]) -> Nesting:
    """Measure how far each set lies inside each other, in two passes over the cores' bits."""
    cores = [core[:_MOST_GENES] for core in cores]
    genes = np.unique(np.concatenate(cores))
    log_tau = np.log(cells.gather(tau_of))
    edges = np.linspace(log_tau.min(), log_tau.max(), _DEPTH_BINS + 1)
    depths, cuts = np.exp((edges[1:] + edges[:-1]) / 2), edges[1:-1]
    members = set_matrix(cores, cells.n_genes)

    histograms = cells.sum(partial(_histograms, members, cuts))
    chances = _chances_on(histograms, [rates[core] for core in cores], depths)
    on_by_depth = (histograms * chances).sum(axis=2)
    breadth = np.clip(on_by_depth.sum(axis=1) / cells.n_cells, 1e-9, 1 - 1e-9)

    products, detected = cells.sum(partial(_products, members, cuts, chances - breadth[:, None, None], genes))
    variance = np.maximum(products.diagonal() / cells.n_cells, 1e-12)
    recovered = variance / (breadth * (1 - breadth))
    theta = -np.expm1(-np.outer(rates[genes], depths))
    expected = theta @ on_by_depth.T
    excess = detected - expected + np.outer(theta @ histograms[0].sum(axis=1), breadth)
    rise = excess / np.maximum(expected, 1e-12) / recovered
    own = [rise[np.searchsorted(genes, core)] for core in cores]
    return Nesting(
        cells.n_cells,
        breadth,
        recovered,
        containment=products / cells.n_cells / np.outer(recovered * breadth, recovered * (1 - breadth)),
        agreement=np.column_stack([np.median(r / np.maximum(r[:, [s]], 1e-12), axis=0) for s, r in enumerate(own)]),
        correlation=products / cells.n_cells / np.sqrt(np.outer(variance, variance)),
    )


def _chances_on(histograms: np.ndarray, rates: Sequence[np.ndarray], depths: np.ndarray) -> np.ndarray:
    """Fit two binomial states to each set's depths × counts histogram by EM; give each entry's chance of the higher."""
    sizes, sets = np.array([len(some) for some in rates]), np.arange(len(rates))
    # The part of the genes that is detected, as sets × multiples × depths.
    scaled = np.outer(np.exp(_LOG_MULTIPLES), depths)
    curves = np.array([-np.expm1(-np.multiply.outer(some, scaled)).mean(axis=0) for some in rates])

    def fitted_part(place: np.ndarray, count: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Find the part of the genes, as sets × depths, at the multiple that gives weighted cells their detections."""
        by_depth, detected = (
            np.bincount(place, values, len(sets) * len(depths)).reshape(len(sets), -1, 1)
            for values in (weights, weights * count)
        )
        expected = np.log((curves @ by_depth)[..., 0] * sizes[:, None] + 1e-300)
        seen = np.log(detected.sum(axis=(1, 2)) + 1e-300)
        below = np.clip((expected <= seen[:, None]).sum(axis=1) - 1, 0, len(scaled) - 2)
        low, high = expected[sets, below], expected[sets, below + 1]
        past = np.clip((seen - low) / np.maximum(high - low, 1e-300), 0, 1)[:, None]
        return np.clip(curves[sets, below] ** (1 - past) * curves[sets, below + 1] ** past, 1e-12, 1 - 1e-12)

    entries, total = np.flatnonzero(histograms), histograms[0].sum()
    chances = (np.arange(histograms.shape[2]) > (sizes[:, None] * curves[:, len(scaled) // 2])[..., None]).astype(float)
    for _ in range(_MOST_STEPS):
        place, count = np.divmod(entries, histograms.shape[2])
        of_set, n_cells = place // len(depths), histograms.take(entries)
        on = n_cells * chances.take(entries)
        n_on = np.bincount(of_set, on, len(sets))
        high, low = fitted_part(place, count, on), fitted_part(place, count, n_cells - on)
        if_none = logit(n_on / total)[:, None] + sizes[:, None] * (np.log1p(-high) - np.log1p(-low))
        chance = expit(if_none.take(place) + count * (logit(high) - logit(low)).take(place))
        chances.put(entries, chance)
        moved = np.bincount(of_set, np.abs(n_cells * chance - on), len(sets))
        entries = entries[(moved > 1e-3 * n_on)[of_set]]
        if not len(entries):
            break
    return chances


def _entries(members: sparse.csr_array, cuts: np.ndarray, block: Block) -> np.ndarray:
    """Return each set's and cell's place in the flattened sets × depths × counts histogram."""
    rows = np.arange(members.shape[0])[:, None] * _DEPTH_BINS + np.searchsorted(cuts, np.log(block["tau"]))
    return rows * (_MOST_GENES + 1) + block.set_sums(members).astype(np.int64)


def _histograms(members: sparse.csr_array, cuts: np.ndarray, block: Block) -> np.ndarray:
    shape = members.shape[0], _DEPTH_BINS, _MOST_GENES + 1
    return np.bincount(_entries(members, cuts, block).ravel(), minlength=np.prod(shape)).reshape(shape)


def _products(
    members: sparse.csr_array, cuts: np.ndarray, centred: np.ndarray, genes: np.ndarray, block: Block
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of products of p − f with itself, and with the genes' detections."""
    chance = centred.ravel()[_entries(members, cuts, block)]
    return chance @ chance.T, block.take_genes(genes).gene_sums(chance.T)
