"""Layouts of cells, and the dense formulas to hold `spatial_sets` against."""

import numpy as np
import scanpy as sc
from checks import others_uncompiled, others_warnings_ignored
from scipy import sparse
from scipy.spatial.distance import cdist

import lamb


def dense_graph(points, count, section=0):
    apart = np.not_equal.outer(section, section) | np.eye(len(points), dtype=bool)
    distances = np.where(apart, np.inf, cdist(points, points))
    return (distances <= np.sort(distances)[:, [count - 1]]).astype(float)


def scanpy_moran(graph, values):
    with others_uncompiled():
        return sc.metrics.morans_i(sparse.csr_matrix(graph), np.array(np.transpose(values), np.float64, order="C"))


def smoothed(adata):
    return lamb.get.usage(adata, smoothed=True)


def grid(side=20):
    return np.indices((side, side)).reshape(2, -1).T.astype(float)


def repeated(adata, count):
    adata = adata[adata.obs["lamb_tau"].notna()]
    with others_warnings_ignored():
        adata = adata[np.arange(count) % adata.n_obs].copy()
        adata.obs_names = [f"cell_{j}" for j in range(count)]
    return adata
