"""A cell's usages under a fixed model. They depend on no other cell of the data.

A first estimate finds the cell's nearest anchors. Their mean shares n are then its prior: K Σₛ nₛ log(aₛ / Σ a) is
added to the likelihood. K grows with the cell's counts, as a fixed K would make the usages follow depth, and it
fades for a cell that is unlike its nearest anchors.
"""

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import spans
from lamb._core.usage import kernels
from lamb._core.usage.em import Credits, improve
from lamb._core.usage.model import Detections, Model

#: K over the cell's counts. Higher tells cell types apart a little better; 1 to 3 do.
PRIOR_WEIGHT = 2.0
#: K is halved for a cell whose squared distance from its anchors' centre is this many times their own.
_REACH = 3.0
_NEAREST = 15
#: The same for the first estimate, whose prior is flat and only keeps every amount above zero.
_FLAT_WEIGHT = 0.001
#: While spectra are learnt, a set's counts cost this much more than the background's. Where both could explain a
#: gene the background then does, so that a set is at zero in the cells that have least of it. 1.1 to 1.25 do.
_SET_COST = 1.15
#: The part of its members' counts that a set starts with.
_START = 0.1
_FIRST_STEPS, _MOST_STEPS, _TOLERANCE = 12, 100, 3e-4
_CELLS_AT_ONCE = 64


def read(model: Model, counts: sparse.csr_array, rows: np.ndarray, genes: np.ndarray, batch: np.ndarray) -> Detections:
    """Turn some rows of counts into y. The model's genes are the columns `genes`."""
    place = np.full(counts.shape[1], -1)
    place[genes] = np.arange(len(genes))
    room = np.diff(counts.indptr)[rows].sum()
    out = Detections(
        np.zeros(len(rows) + 1, np.int64),
        np.empty(room, np.uint32),
        np.empty(room, np.float32),
        batch.astype(np.int64),
        np.zeros(len(rows), np.float32),
    )
    arrays = (counts.indptr.astype(np.int64), counts.indices.astype(np.int32, copy=False), counts.data)
    kernels.read_cells(*arrays, rows, place, model.thinning, model.spectra.saturation, out)
    return out


def start(model: Model, cells: Detections) -> np.ndarray:
    """Choose the amounts from which a fit starts."""
    counts = np.zeros((len(cells.batch), model.weights.shape[1]), np.float32)
    kernels.add_counts(cells, model.spectra, counts)
    counts = _START * (counts + 1)
    counts[:, 0] = cells.totals
    masses = model.masses[cells.batch]
    return np.divide(counts, masses, where=masses > 0, out=np.zeros_like(counts))


def credits(model: Model, cells: Detections, amounts: np.ndarray, importance: np.ndarray, n_steps: int) -> Credits:
    """Improve the amounts in place, and sum the hidden counts from which spectra are learnt."""
    masses = model.masses.copy()
    masses[:, 1:] *= _SET_COST
    return improve(cells, model.spectra, masses, _flat_prior(model, cells), amounts, n_steps, importance=importance)


def first_estimate(model: Model, cells: Detections) -> np.ndarray:
    """Estimate the cells' amounts from their own counts alone."""
    amounts = start(model, cells)
    maximise(model, cells, _flat_prior(model, cells), amounts, _FIRST_STEPS)
    return amounts


def finish(model: Model, cells: Detections, amounts: np.ndarray) -> None:
    """Go from first estimates to the maximum under the anchors' prior, in place."""
    maximise(model, cells, _anchors_prior(model, cells, amounts), amounts)


def maximise(
    model: Model, cells: Detections, prior: np.ndarray, amounts: np.ndarray, n_steps: int = _MOST_STEPS
) -> None:
    """Improve the amounts in place, given the prior's K n for each cell."""
    improve(cells, model.spectra, model.masses, prior, amounts, n_steps, _TOLERANCE)


def usages(model: Model, amounts: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """Turn amounts into cells × sets usages: NaN for a cell with no counts, and for a set with no genes."""
    shares = model.shares(amounts, batch)[:, 1:].astype(np.float32)
    shares[~amounts.any(axis=1)] = np.nan
    shares[:, model.masses[0, 1:] == 0] = np.nan
    return shares


def solve(model: Model, cells: Detections) -> np.ndarray:
    """Compute the cells' usages."""
    amounts = first_estimate(model, cells)
    finish(model, cells, amounts)
    return usages(model, amounts, cells.batch)


def _flat_prior(model: Model, cells: Detections) -> np.ndarray:
    return _with_sums(model.masses[cells.batch], _FLAT_WEIGHT * cells.totals)


def _anchors_prior(model: Model, cells: Detections, amounts: np.ndarray) -> np.ndarray:
    """Average the anchors that are nearest by Hellinger distance, over the sets that have genes."""
    present = model.masses[0] > 0
    theirs, ours = (_directions(shares[:, present]) for shares in (model.anchors, model.shares(amounts, cells.batch)))
    described = np.hstack([theirs, model.anchors])
    means, n_nearest = np.empty((len(ours), described.shape[1])), min(_NEAREST, len(theirs) // 10)
    for rows in spans(len(ours), _CELLS_AT_ONCE):
        kernels.average_nearest(ours[rows] @ theirs.T, described, n_nearest, means[rows])
    centres, shares = np.hsplit(means, [theirs.shape[1]])
    distance, spread = ((ours - centres) ** 2).sum(axis=1), np.maximum(1 - (centres**2).sum(axis=1), 1e-9)
    weights = PRIOR_WEIGHT / (1 + (distance / (_REACH * spread)) ** 2)
    return _with_sums(shares * model.gains[cells.batch], weights * cells.totals).astype(np.float32)


def _with_sums(rows: np.ndarray, sums: np.ndarray) -> np.ndarray:
    return rows * (sums / rows.sum(axis=1))[:, None]


def _directions(shares: np.ndarray) -> np.ndarray:
    shares = shares.astype(np.float64)
    return np.sqrt(shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300))
