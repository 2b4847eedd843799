"""A cell's usages under a fixed model. They depend on no other cell of the data.

A first estimate finds the cell's nearest anchors. Their mean shares n are then its prior: K Σₛ nₛ log(aₛ / Σ a) is
added to the likelihood. K grows with the cell's counts, as a fixed K would make the usages follow depth, and it
fades for a cell that is unlike its nearest anchors.
"""

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import spans
from lamb._core.usage import constants, kernels
from lamb._core.usage.em import Credits, improve
from lamb._core.usage.model import Detections, Model

#: The closeness of this many cells to all anchors stays in the cache.
_CELLS_AT_ONCE = 64


def read(model: Model, counts: sparse.csr_array, rows: np.ndarray, genes: np.ndarray, batch: np.ndarray) -> Detections:
    """Turn some rows of counts into y. The model's genes are the columns `genes`."""
    position = np.full(counts.shape[1], -1)
    position[genes] = np.arange(len(genes))
    n_stored = np.diff(counts.indptr)[rows].sum()
    out = Detections(
        starts=np.zeros(len(rows) + 1, np.int64),
        genes=np.empty(n_stored, np.uint32),
        chances=np.empty(n_stored, np.float32),
        batch=batch.astype(np.int64),
        totals=np.zeros(len(rows), np.float32),
    )
    arrays = (counts.indptr.astype(np.int64), counts.indices.astype(np.int32, copy=False), counts.data)
    kernels.read_cells(*arrays, rows, position, model.thinning, model.spectra.saturation, out)
    return out


def start(model: Model, cells: Detections) -> np.ndarray:
    """Choose the amounts from which a fit starts. None is zero, since EM would never move it."""
    counts = np.zeros((len(cells.batch), model.weights.shape[1]), np.float32)
    kernels.add_counts(cells, model.spectra, counts)
    counts = constants.STARTING_FRACTION * (counts + 1)
    counts[:, 0] = cells.totals
    masses = model.masses[cells.batch]
    return np.divide(counts, masses, where=masses > 0, out=np.zeros_like(counts))


def credits(model: Model, cells: Detections, amounts: np.ndarray, importance: np.ndarray, n_steps: int) -> Credits:
    """Improve the amounts in place, and sum the hidden counts from which spectra are learnt."""
    masses = model.masses.copy()
    masses[:, 1:] *= 1 + constants.SET_SURCHARGE
    return improve(cells, model.spectra, masses, _flat_prior(model, cells), amounts, n_steps, importance=importance)


def first_estimate(model: Model, cells: Detections) -> np.ndarray:
    """Estimate the cells' amounts from their own counts alone."""
    amounts = start(model, cells)
    maximise(model, cells, _flat_prior(model, cells), amounts, constants.FIRST_STEPS)
    return amounts


def finish(model: Model, cells: Detections, amounts: np.ndarray) -> np.ndarray:
    """Go from first estimates to the maximum under the anchors' prior, in place.

    Returns each first estimate's squared distance from its nearest anchors, or NaN for a model without any.
    """
    if model.is_fixed:
        costs = model.masses.copy()
        costs[:, 0] *= 1 + constants.FIXED_BACKGROUND_SURCHARGE
        prior = _flat_prior(model, cells)
        improve(cells, model.spectra, costs, prior, amounts, constants.MOST_STEPS, constants.TOLERANCE)
        return np.full(len(amounts), np.nan)
    prior, distances = _anchors_prior(model, cells, amounts)
    maximise(model, cells, prior, amounts)
    return distances


def maximise(
    model: Model, cells: Detections, prior: np.ndarray, amounts: np.ndarray, n_steps: int | None = None
) -> None:
    """Improve the amounts in place, given the prior's K n for each cell. By default, until they converge."""
    improve(cells, model.spectra, model.masses, prior, amounts, n_steps or constants.MOST_STEPS, constants.TOLERANCE)


def usages(model: Model, amounts: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """Turn amounts into cells × sets usages: NaN for a cell with no counts, and for a set with no genes."""
    shares = model.shares(amounts, batch)[:, 1:].astype(np.float32)
    shares[~amounts.any(axis=1)] = np.nan
    shares[:, model.masses[0, 1:] == 0] = np.nan
    return shares


def _flat_prior(model: Model, cells: Detections) -> np.ndarray:
    return _scaled_to(model.masses[cells.batch], constants.FLAT_PRIOR_WEIGHT * cells.totals)


def _anchors_prior(model: Model, cells: Detections, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average the anchors that are nearest by Hellinger distance, over the sets that have genes.

    Also returns the squared distances from that average. They leave out the nearest anchor, which may be the cell.
    """
    has_genes = model.masses[0] > 0
    anchor_points = _on_unit_sphere(model.anchors[:, has_genes])
    cell_points = _on_unit_sphere(model.shares(amounts, cells.batch)[:, has_genes])
    n_nearest = min(model.n_nearest, int(constants.MOST_NEAREST_FRACTION * len(anchor_points)))

    # One search for the nearest anchors averages both their points and their shares.
    points_and_shares = np.hstack([anchor_points, model.anchors])
    means = np.empty((len(cell_points), points_and_shares.shape[1]))
    centres_of_others = np.empty(cell_points.shape)
    for rows in spans(len(cell_points), _CELLS_AT_ONCE):
        closeness = cell_points[rows] @ anchor_points.T
        kernels.average_nearest(closeness, points_and_shares, n_nearest, means[rows], centres_of_others[rows])
    centres, shares = np.hsplit(means, [anchor_points.shape[1]])

    cell_distance = ((cell_points - centres) ** 2).sum(axis=1)
    # Points on the unit sphere have a mean squared distance of 1 − |centre|² from their centre.
    anchor_distance = np.maximum(1 - (centres**2).sum(axis=1), 1e-9)
    relative_distance = cell_distance / (constants.HALF_WEIGHT_DISTANCE * anchor_distance)
    weights = constants.PRIOR_WEIGHT / (1 + relative_distance**2)
    prior = _scaled_to(shares * model.gains[cells.batch], weights * cells.totals).astype(np.float32)
    return prior, ((cell_points - centres_of_others) ** 2).sum(axis=1)


def _scaled_to(rows: np.ndarray, sums: np.ndarray) -> np.ndarray:
    return rows * (sums / rows.sum(axis=1))[:, None]


def _on_unit_sphere(shares: np.ndarray) -> np.ndarray:
    """Take the roots of the shares, between which the Euclidean distance is the Hellinger distance."""
    shares = shares.astype(np.float64)
    return np.sqrt(shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300))
