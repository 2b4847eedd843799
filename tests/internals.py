"""Ways into the private layers, and the dense formulas to hold them against."""

import numpy as np
from scipy import sparse

from lamb._blocks.run.thread_cells import ThreadCells
from lamb._core.model.filtering import drop_uninformative
from lamb._core.model.nuisance import remove_depth
from lamb._core.model.residuals import Residuals
from lamb._core.model.thresholds import fit_thresholds, tau_of


def cells_of(values, n_threads=2):
    return ThreadCells(values, 0, np.ones(values.shape[0], bool), np.ones(values.shape[1], bool), n_threads)


class Fit:
    """A matrix fitted in blocks. `genes` maps the blocks' genes to its columns."""

    def __init__(self, values, batch=None):
        self.values, self.cells = values, cells_of(values)
        kept = drop_uninformative(self.cells, 10)
        self.rows, self.genes = kept.cells, kept.genes
        self.batch = np.zeros(len(self.rows), np.int32) if batch is None else batch[self.rows].astype(np.int32)
        self.alpha = fit_thresholds(self.cells, self.batch).alpha
        self.tau = self.cells.gather(tau_of)

    def positions(self, columns):
        return np.flatnonzero(np.isin(self.genes, columns))

    def residuals(self):
        residuals = Residuals(self.cells, self.alpha)
        remove_depth(residuals)
        return residuals

    @property
    def x(self):
        return sparse.csr_matrix(self.values)[self.rows][:, self.genes].toarray() > 0

    @property
    def theta(self):
        return 1 - np.exp(-self.tau[:, None] * self.alpha.T[self.batch])

    def unit_residuals(self, residuals=None):
        u = self.x - self.theta
        u /= np.linalg.norm(u, axis=0)
        if residuals is not None:
            basis = residuals.cells.gather(lambda block: block["basis"]).astype(float)
            u -= basis @ np.linalg.lstsq(basis, u)[0]
        return u
