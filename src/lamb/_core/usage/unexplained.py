"""How badly a model describes a cell, compared with the cells that it was learnt from.

A cell of an unknown kind shows in four ways, each of which misses some kinds:

- Its mixture of sets is far from every anchor's, since it borrows the sets of other kinds.
- Its counts have a high deviance from their fitted rates.
- Several genes burst, with many counts where the model expects hardly any, as its own markers do.
- The genes that tell the model's cell types apart depart from their profile in the most similar cells.

All four also follow depth. So each is standardised by its mean and spread in the model's own cells at the same depth,
which thinned copies extend downwards. The result is their sum, standardised once more.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from lamb._blocks.jit.compiler import kernel
from lamb._core.arrays import ratio_or_zero
from lamb._core.usage import constants, profiles
from lamb._core.usage.model import Detections, Model, Scale, Spectra

#: A sign that varies less than this among the model's cells is constant, as bursts are in binary data.
_LEAST_SPREAD = 1e-6
#: Keeps the logarithm of a perfect fit finite.
_TINY = 1e-9
#: So many means are multiplied before one logarithm is taken. Their product stays within double precision.
_MEANS_PER_PRODUCT = 32
#: What depends on the count alone is tabulated below this count.
_TABULATED_COUNTS = 64


class Signs(NamedTuple):
    """Cells × the four signs: their values, NaN where one cannot be measured, and the log depths that they follow."""

    values: np.ndarray
    depths: np.ndarray


class _Sums(NamedTuple):
    """For each cell, over the genes that it detects."""

    counts: np.ndarray
    #: Σ x log(x / λ), for counts x and their fitted means λ.
    log_ratios: np.ndarray
    bursts: np.ndarray
    #: Its counts of the profiles' genes.
    in_profiles: np.ndarray


class _Limits(NamedTuple):
    """The constants of the kernel."""

    most_counts: float
    least_surprise: float
    most_surprise: float
    #: For each tabulated count x: log x, and the mean below which x is a burst.
    log_counts: np.ndarray
    bursting_means: np.ndarray
    profile_genes: np.ndarray

    @classmethod
    def of(cls, model: Model) -> Self:
        counts = np.maximum(np.arange(_TABULATED_COUNTS), 2)
        return cls(
            most_counts=model.most_counts,
            least_surprise=constants.BURST_SURPRISE,
            most_surprise=constants.MOST_SURPRISE,
            log_counts=np.log(counts),
            bursting_means=1 / np.expm1(constants.BURST_SURPRISE / (counts - 1)),
            profile_genes=np.array([] if model.profiles is None else model.profiles.genes, np.uint32),
        )


def measure(
    model: Model,
    counts: sparse.csr_array,
    rows: np.ndarray,
    genes: np.ndarray,
    cells: Detections,
    amounts: np.ndarray,
    distances: np.ndarray,
) -> Signs:
    """Measure the signs in some solved `cells`, which are these `rows` of counts. The model's genes are `genes`."""
    # The genes that the model lacks share one spare position.
    position = np.full(counts.shape[1], len(genes), np.uint32)
    position[genes] = np.arange(len(genes))
    units = model.counts_per_rate
    limits = _Limits.of(model)
    in_profiles = np.empty((len(rows), len(limits.profile_genes)), np.float32)
    sums = _Sums(np.zeros(len(rows)), np.zeros(len(rows)), np.zeros(len(rows)), in_profiles)
    arrays = (counts.indptr.astype(np.int64), counts.indices.astype(np.int32, copy=False), counts.data)
    _add_sums(*arrays, rows, position, cells, amounts, model.spectra, units, limits, sums)

    of_background = (model.background * units).sum(axis=1)
    expected = amounts[:, 0] * of_background[cells.batch] + (amounts * (units @ model.weights)).sum(axis=1)
    deviance = ratio_or_zero(sums.log_ratios - sums.counts + expected, sums.counts)
    bursts = ratio_or_zero(sums.bursts, np.diff(cells.starts))
    departures = profiles.departures(model, in_profiles, amounts, cells.batch)
    logs = np.log(np.maximum([distances, deviance, departures], _TINY))
    values = np.column_stack([*logs, np.sqrt(bursts)])
    if model.reads_bits and model.typical_count.any():
        values[:, 1:] = np.nan  # Detections cannot be compared with the means of counts.
    values[sums.counts == 0] = np.nan

    # The mixture is as precise as the counts that were read. The other signs follow the counts of each gene, and so
    # the total that the cell would have if no gene were missing.
    fraction_read = ratio_or_zero((amounts * model.masses[cells.batch]).sum(axis=1), amounts.sum(axis=1))
    whole_counts = ratio_or_zero(sums.counts, fraction_read)
    depths = np.column_stack([sums.counts, whole_counts, whole_counts, whole_counts])
    return Signs(values, np.log(depths + _TINY))


def thinned(counts: sparse.csr_array) -> sparse.csr_array:
    """Keep a fraction of each cell's counts. The rows and columns must be in an order that the input has no say in."""
    counts = counts.sorted_indices()
    fractions = 0.5 ** (1 + np.arange(counts.shape[0]) % constants.MOST_HALVINGS)
    kept = np.random.default_rng(0).binomial(counts.data.astype(np.int64), np.repeat(fractions, np.diff(counts.indptr)))
    thin = sparse.csr_array((kept.astype(np.float32), counts.indices, counts.indptr), counts.shape)
    thin.eliminate_zeros()
    return thin


def learn_scale(own: Signs, of_thinned: Signs) -> Scale:
    """Fit each sign's mean and spread to the log depth, in some of the model's cells and thinned copies of the first.

    The mean's curve comes from the changes within cells. Between cells it would also hold the differences of deep and
    shallow cell types, and a cell would get another value if it were sequenced less deeply.
    """
    copied = slice(len(of_thinned.values))
    changes = of_thinned.values - own.values[copied]
    depth_changes = polynomial.polyvander(of_thinned.depths, 2) - polynomial.polyvander(own.depths[copied], 2)
    values = np.vstack([own.values, of_thinned.values])
    depths = np.vstack([own.depths, of_thinned.depths])
    n_signs = values.shape[1]
    scale = Scale(np.zeros((n_signs, 2)), np.zeros((n_signs, 3)), np.zeros((n_signs, 2)), np.array([0.0, 1.0]))
    for sign in range(n_signs):
        known = np.isfinite(values[:, sign])
        value = values[known, sign]
        depth = depths[known, sign]
        if len(value) == 0 or value.std() < _LEAST_SPREAD:
            continue
        scale.depth_ranges[sign] = depth.min(), depth.max()
        paired = np.isfinite(changes[:, sign])
        scale.means[sign] = np.linalg.lstsq(depth_changes[paired, sign], changes[paired, sign], rcond=None)[0]
        scale.means[sign, 0] = np.mean(value - polynomial.polyval(depth, scale.means[sign]))
        squares = (value - polynomial.polyval(depth, scale.means[sign])) ** 2
        scale.log_spreads[sign] = _log_linear_through(depth, squares + _LEAST_SPREAD**2) / 2

    sums = standardise(scale, own).astype(np.float64)
    sums = sums[np.isfinite(sums)]
    if len(sums) > 1:
        scale.total[:] = np.median(sums), max(sums.std(), _LEAST_SPREAD)
    return scale


def standardise(scale: Scale, signs: Signs) -> np.ndarray:
    """Combine the signs. The model's typical cell gets 0, its cells' standard deviation is 1, and an empty cell NaN."""
    sums = np.zeros(len(signs.values))
    n_signs = np.zeros(len(signs.values))
    for sign in np.flatnonzero(scale.means.any(axis=1)):
        depth = np.clip(signs.depths[:, sign], *scale.depth_ranges[sign])
        mean = polynomial.polyval(depth, scale.means[sign])
        spread = np.exp(polynomial.polyval(depth, scale.log_spreads[sign]))
        z = (signs.values[:, sign] - mean) / spread
        sums += np.nan_to_num(z)
        n_signs += np.isfinite(z)
    combined = np.divide(sums, np.sqrt(n_signs), out=np.full(len(sums), np.nan), where=n_signs > 0)
    median, spread = scale.total
    return ((combined - median) / spread).astype(np.float32)


def _log_linear_through(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Fit log E y to x, by the first step of a gamma regression from a constant."""
    coefficients = np.linalg.lstsq(polynomial.polyvander(x, 1), y / y.mean() - 1, rcond=None)[0]
    coefficients[0] += np.log(np.mean(y / np.exp(polynomial.polyval(x, coefficients))))
    return coefficients


@kernel
def _add_sums(
    starts: np.ndarray,
    genes: np.ndarray,
    counts: np.ndarray,
    rows: np.ndarray,
    position: np.ndarray,
    cells: Detections,
    amounts: np.ndarray,
    spectra: Spectra,
    units: np.ndarray,
    limits: _Limits,
    out: _Sums,
) -> None:
    """Sum over each cell's genes in the model's order, in which the branches can be predicted."""
    count_of_gene = np.zeros(len(units) + 1, np.float32)
    # The counts above one, with their means.
    high_counts = np.empty(len(units) + 1)
    high_means = np.empty(len(units) + 1)
    for j in range(len(rows)):
        for i in range(np.uint64(starts[rows[j]]), np.uint64(starts[rows[j] + 1])):
            count_of_gene[position[np.uint32(genes[i])]] = min(counts[i], limits.most_counts)
        amount = amounts[j]
        background = spectra.background[cells.batch[j]]
        detected = cells.genes[cells.starts[j] : cells.starts[j + 1]]
        n_high = np.uint64(0)
        total = 0.0
        log_ratios = 0.0
        # First every gene adds −log λ, which is all that a count of one adds.
        for first in range(0, len(detected), _MEANS_PER_PRODUCT):
            product = 1.0
            for k in detected[first : first + _MEANS_PER_PRODUCT]:
                rate = amount[0] * background[k]
                for entry in range(np.uint64(spectra.starts[k]), np.uint64(spectra.starts[k + np.uint64(1)])):
                    rate += amount[spectra.columns[entry]] * spectra.weights[entry]
                mean = max(rate * units[k], _TINY)
                product *= mean
                total += count_of_gene[k]
                high_counts[n_high] = count_of_gene[k]
                high_means[n_high] = mean
                n_high += np.uint64(count_of_gene[k] > 1)
            log_ratios -= math.log(product)

        bursts = 0.0
        for i in range(n_high):
            count = high_counts[i]
            mean = high_means[i]
            is_tabulated = count < _TABULATED_COUNTS
            log_count = limits.log_counts[np.int64(count)] if is_tabulated else math.log(count)
            log_ratios += count * log_count - (count - 1) * math.log(mean)
            if not is_tabulated or mean < limits.bursting_means[np.int64(count)]:
                surprise = (count - 1) * math.log(1 + 1 / mean)
                bursts += min(max(surprise, limits.least_surprise), limits.most_surprise) - limits.least_surprise
        out.counts[j] = total
        out.log_ratios[j] = log_ratios
        out.bursts[j] = bursts
        for i in range(len(limits.profile_genes)):
            out.in_profiles[j, i] = count_of_gene[limits.profile_genes[i]]
            # The next cell overwrites only the genes that it detects.
            count_of_gene[limits.profile_genes[i]] = 0
