"""How far a cell's most variable genes are from those of similar cells in the model's own data.

The sets describe a cell as any mixture of them, so a cell that lies between known types fits them well. Groups of
similar cells hold more: how the genes that tell types apart are expressed in each. A group's *profile* is the ratio of
its counts to their fitted means, which also corrects what the sets get wrong in all of its cells.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import spans
from lamb._core.arrays import group_sums, ratio_or_zero
from lamb._core.usage import constants
from lamb._core.usage.model import Model, Profiles

#: The arrays of this many cells stay in the cache.
_CELLS_AT_ONCE = 256
#: The groups only have to cover the cells, so k-means need not converge.
_KMEANS_STEPS = 5
#: A cell counts as at least this far from a centre, in squared distance, so that it never belongs to one group alone.
_LEAST_DISTANCE = 1e-3
#: A gene's fraction of the counts is taken to be at least about this. Below it, changes cannot be seen in one cell.
_LEAST_FRACTION = 2e-5
#: A profile is shrunk towards 1 by this many counts.
_PSEUDOCOUNT = 2.0
#: The expected deviance is taken to be half of its limit at this mean count.
_HALF_NOISE_MEAN = 0.3
#: With less of the genes' weight, as on a small panel, the sum is over twice as noisy as its scale says, and not used.
_LEAST_WEIGHT = 0.25
#: Keeps logarithms finite.
_TINY = np.float32(1e-9)


class _Spectra(NamedTuple):
    """A model's spectra in some genes, as dense arrays of counts."""

    #: Batches × genes, and columns × genes.
    background: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, model: Model, genes: np.ndarray) -> Self:
        units = model.counts_per_rate[genes].astype(np.float32)
        return cls(model.background[:, genes] * units, model.weights[genes].T.toarray() * units)

    def means(self, amounts: np.ndarray, batch: np.ndarray) -> np.ndarray:
        """Compute the fitted counts of some cells."""
        means = self.background[batch]
        means *= amounts[:, :1]
        means += amounts @ self.weights
        return means


def learn(
    model: Model, counts: sparse.csr_array, rows: np.ndarray, genes: np.ndarray, amounts: np.ndarray, batch: np.ndarray
) -> Profiles | None:
    """Learn from some solved cells, which are these `rows` of counts. The first must be a random subset."""
    has_counts = amounts.any(axis=1)
    if not has_counts.any():
        return None
    amounts = amounts[has_counts]
    batch = batch[has_counts]
    points = np.sqrt(model.shares(amounts, batch), dtype=np.float32)
    centres = _centres(points)
    memberships = _memberships(points, centres)
    chosen, weights = _variable_genes(model, memberships.T @ amounts / len(amounts))

    observed = np.minimum(counts[:, genes[chosen]][rows[has_counts]].toarray(), model.most_counts, dtype=np.float32)
    means = _Spectra.of(model, chosen).means(amounts, batch)
    factors = (memberships.T @ observed + _PSEUDOCOUNT) / (memberships.T @ means + _PSEUDOCOUNT)
    typical_noise = _noise(means[:_CELLS_AT_ONCE]).mean(axis=0)
    # With a sum of 1, the genes that other data have tell what fraction of the whole they are.
    weights /= max(typical_noise @ weights, _TINY)
    return Profiles(centres, chosen, factors, weights, typical_noise)


def departures(model: Model, observed: np.ndarray, amounts: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """Sum the weighted deviances of counts, which are cells × the profiles' genes. All are NaN if few genes are left.

    A cell that expresses more of these genes has more noise, but a high level of them is also a sign. So the sum is
    divided by the geometric mean of the cell's own noise and the typical cell's.
    """
    profiles = model.profiles
    found = np.full(len(amounts), np.nan)
    if profiles is None or (typical := profiles.typical_noise @ profiles.weights) < _LEAST_WEIGHT:
        return found
    has_genes = model.masses[0] > 0
    points = np.sqrt(model.shares(amounts, batch)[:, has_genes], dtype=np.float32)
    centres = profiles.centres[:, has_genes]
    spectra = _Spectra.of(model, profiles.genes)
    for rows in spans(len(amounts), _CELLS_AT_ONCE):
        means = spectra.means(amounts[rows], batch[rows])
        means *= _memberships(points[rows], centres) @ profiles.factors
        noise = np.sqrt(_noise(means) @ profiles.weights * typical)
        found[rows] = ratio_or_zero(_deviances(observed[rows], means) @ profiles.weights, noise)
    return found


def _centres(points: np.ndarray) -> np.ndarray:
    """Group cells by k-means. It also starts from each set's highest cell, so that a rare type gets its own group."""
    n_random = min(len(points), constants.SCALE_CELLS) // constants.CELLS_PER_PROFILE
    centres = points[np.union1d(np.arange(n_random), points.argmax(axis=0))]
    for _ in range(_KMEANS_STEPS):
        nearest = (points @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
        sizes = np.bincount(nearest, minlength=len(centres))
        kept = sizes >= min(constants.FEWEST_CELLS_PER_PROFILE, sizes.max())
        centres = (group_sums(points, nearest, len(centres))[kept] / sizes[kept, None]).astype(np.float32)
    return centres


def _memberships(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Share each cell among the groups, mostly the nearest few, so that its value does not jump at their borders."""
    distances = 1 + (centres**2).sum(axis=1) - 2 * points @ centres.T
    closeness = np.square(np.square(1 / (np.maximum(distances, 0) + _LEAST_DISTANCE)))
    return closeness / closeness.sum(axis=1, keepdims=True)


def _variable_genes(model: Model, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Choose the genes that best tell the groups apart, and give the variances of their log rates.

    `amounts` has each group's part of the mean cell.
    """
    background = np.average(model.background, axis=0, weights=model.batch_sizes)
    # Only the members of sets vary in the model.
    members = np.flatnonzero(np.diff(model.weights.indptr))
    rates = np.outer(background[members], amounts[:, 0]) + model.weights[members] @ amounts.T
    means = rates * model.counts_per_rate[members, None]
    totals = means.sum(axis=0) + amounts[:, 0] * np.delete(background * model.counts_per_rate, members).sum()
    logs = np.log(ratio_or_zero(means, totals) + _LEAST_FRACTION)
    sizes = totals / totals.sum()
    variances = (logs - (logs @ sizes)[:, None]) ** 2 @ sizes
    per_cell = means.sum(axis=1)
    information = variances * per_cell / (1 + constants.DISPERSION * per_cell)
    best = np.sort(np.argsort(-information, kind="stable")[: constants.PROFILE_GENES])
    return members[best], variances[best].astype(np.float32)


def _noise(means: np.ndarray) -> np.ndarray:
    """Approximate the expected deviance, which is about 1 unless a gene is hardly ever detected."""
    return means / (means + _HALF_NOISE_MEAN)


def _deviances(counts: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Compute the negative binomial deviance of each count, up to a limit."""
    size = 1 / constants.DISPERSION
    # Working in place halves the time.
    plain = counts + _TINY
    plain /= means + _TINY
    np.log(plain, out=plain)
    plain *= counts
    shifted = counts + size
    discount = shifted / (means + size)
    np.log(discount, out=discount)
    discount *= shifted
    plain -= discount
    return 2 * np.minimum(plain, constants.MOST_DEVIANCE / 2, out=plain)
