"""In which samples a set is coherent.

Significance cannot say it alone: in enough cells nearly any list is significant, and a few lineage genes make one
patient's clone significant in every marrow. So a sample must also *recover* most of the core. A core gene is
recovered if, by its correlation with the rest of the core, it ranks with the best of the genes outside the set.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy.special import ndtri

from lamb._blocks.bits.block import spans
from lamb._core.arrays import set_matrix
from lamb._core.model.residuals import Residuals
from lamb._core.stats.coherence.given_sets import coherence
from lamb._core.stats.multiple_testing import adjust_present

STATUSES = ("coherent", "used", "absent", "too small", "not measured")
COHERENT, USED, ABSENT, TOO_SMALL, NOT_MEASURED = STATUSES
#: More core genes than this add cost, and no certainty.
MOST_GENES = 50
#: Within a sample, a gene takes part if it is detected and missed in this many cells.
FEWEST_DETECTIONS = 3

#: A core gene is recovered if it ranks with this many best genes outside the set: room for the rest of a large program.
_BEST_GENES = 150
#: That number is kept between these fractions of all genes.
_BEST_FRACTIONS = (0.01, 0.1)
#: A set is coherent only where at least this fraction of its core is recovered.
_LEAST_RECOVERED = 0.5
#: A sample uses a set if the core's level there is at least this fraction of the highest sample's.
_LEAST_LEVEL = 0.5
#: A gene whose expected z is this far above that of the best genes in noise ranks with them 19 times in 20.
_Z_MARGIN = 1.65
#: A set that is coherent nowhere is taken to need this many cells: about those that a correlation of 0.4 needs.
_USUAL_CELLS_NEEDED = 100
_SETS_AT_ONCE = 64


@dataclass(frozen=True)
class Evidence:
    """A value per set in one sample, or samples × sets."""

    association: np.ndarray
    pval: np.ndarray
    #: The fraction of the core that is recovered.
    recovered: np.ndarray
    #: The median core gene's correlation with the rest of the core.
    correlation: np.ndarray

    @classmethod
    def untested(cls, n_sets: int) -> Self:
        return cls(*np.full((len(fields(cls)), n_sets), np.nan))

    @classmethod
    def stacked(cls, samples: Sequence[Self]) -> Self:
        return cls(*(np.array([getattr(sample, field.name) for sample in samples]) for field in fields(cls)))


@dataclass(frozen=True)
class Recurrence:
    """Samples × sets."""

    status: np.ndarray
    pval_adj: np.ndarray
    #: The core's share of the sample's transcripts, over that of the highest sample.
    level: np.ndarray


def evidence(
    residuals: Residuals,
    cores: Sequence[np.ndarray],
    members: Sequence[np.ndarray],
    depth_genes: np.ndarray,
    depth_given: bool,
) -> Evidence:
    """Test the cores in one sample, as `coherence` does. The position −1 is a gene that the sample's fit left out."""
    kept = [core[core >= 0] for core in cores]
    recovered, correlation = np.zeros((2, len(cores)))
    remaining = np.maximum(residuals.remaining, 1e-9)
    for part in spans(len(cores), _SETS_AT_ONCE):
        products = residuals.times(residuals.signals(set_matrix(kept[part], len(remaining))))
        for s, product in enumerate(products.T, part.start):
            core = kept[s]
            if len(core) < 2:
                continue
            # `product` has each gene's product with the core's signal, and `remaining` each gene's with itself.
            signal_square = max(product[core].sum(), 1e-9)
            with_rest = product[core] - remaining[core]
            rest_square = np.maximum(signal_square - 2 * with_rest - remaining[core], 1e-9)
            core_correlations = with_rest / np.sqrt(rest_square * remaining[core])
            others = np.delete(product / np.sqrt(signal_square * remaining), members[s][members[s] >= 0])
            n_best = max(len(cores[s]), int(_best_fraction(len(others)) * len(others)))
            cutoff = np.partition(others, -n_best)[-n_best] if n_best <= len(others) else 0
            recovered[s] = (core_correlations > max(cutoff, 0)).sum() / len(cores[s])
            correlation[s] = np.median(core_correlations)
    tested = coherence(residuals, kept, depth_genes=depth_genes, depth_given=depth_given)
    return Evidence(tested.association, tested.pval, recovered, correlation)


def judge(
    found: Evidence, detections: np.ndarray, sizes: np.ndarray, cores: Sequence[np.ndarray], fdr: float
) -> Recurrence:
    """Assign each sample and set one of the `STATUSES`, from the samples × genes numbers of cells that detect a gene.

    A sample that does not show a set is too small if it would probably have missed the set as it is in the samples
    that do: if the median gene would be detected in too few cells, or if the sample expresses the genes but that
    gene's expected z = ρ √n, for its correlation ρ, would not surely rank it with the best.
    """
    pval_adj = adjust_present(found.pval.ravel()).reshape(found.pval.shape)
    coherent = (pval_adj <= fdr) & (found.recovered >= _LEAST_RECOVERED)
    tested = np.isfinite(found.recovered)

    # The Poisson rates that the zeros imply do not saturate with depth, as detections do.
    rates = -np.log1p(-detections / (sizes[:, None] + 0.5))
    share = rates @ set_matrix(cores, rates.shape[1]).T / np.maximum(rates.sum(axis=1, keepdims=True), 1e-12)
    level = share / np.max(share, axis=0, where=tested, initial=1e-12)

    too_small = ~tested
    z_needed = _Z_MARGIN - ndtri(_best_fraction((detections >= FEWEST_DETECTIONS).sum(axis=1)))
    for s, showing in enumerate(coherent.T):
        if not showing.any():
            too_small[:, s] |= sizes < _USUAL_CELLS_NEEDED
            continue
        detection_rate = np.median(detections[:, cores[s]][showing].sum(axis=0)) / sizes[showing].sum()
        strength = np.average(found.correlation[showing, s], weights=sizes[showing])
        expressed = level[:, s] >= _LEAST_LEVEL * level[showing, s].min()
        too_small[:, s] |= sizes * detection_rate < 2 * FEWEST_DETECTIONS
        too_small[:, s] |= expressed & (np.sqrt(sizes) * strength < z_needed)
    status = np.select([coherent, too_small, level >= _LEAST_LEVEL], [COHERENT, TOO_SMALL, USED], ABSENT)
    return Recurrence(status, pval_adj, level)


def _best_fraction(n_genes: int | np.ndarray) -> np.ndarray:
    return np.clip(_BEST_GENES / np.maximum(n_genes, 1), *_BEST_FRACTIONS)
