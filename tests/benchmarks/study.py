"""The simulation study of Mosso et al.: five planted sets a matrix, in each of nine settings.

python tests/benchmarks/study.py [grid] [random_draws]

Either part prints the medians, and draws docs/images/study.png.
"""

import harness  # isort: skip

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from scenarios import SETTINGS, found_sets, planted_sets, recovery
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.decomposition import NMF, LatentDirichletAllocation
from sklearn.exceptions import ConvergenceWarning

import lamb

FIGURE = harness.output_folder(Path(__file__).resolve().parents[2] / "docs" / "images") / "study.png"
STYLES = {
    "refined": {"color": "#0072B2", "linewidth": 2.5},
    "paper": {"color": "#D55E00"},
    "paper, any fixed point": {"color": "#D55E00", "linestyle": ":"},
    "NMF": {"color": "#009E73", "linestyle": "--"},
    "LDA": {"color": "#CC79A7", "linestyle": "-."},
    "average linkage": {"color": "#666666"},
}


def topics(adata, model):
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        weights = model.fit(adata.X).components_
    return [set(adata.var_names[np.argsort(-topic)[:200]]) for topic in weights]


def clusters(adata):
    x = adata.X.toarray()
    both = x.T @ x
    either = np.add.outer(both.diagonal(), both.diagonal()) - both
    distance = squareform(1 - both / np.maximum(either, 1), checks=False)
    label = fcluster(linkage(distance, "average"), 7, "maxclust")
    return [set(adata.var_names[label == cluster]) for cluster in np.unique(label)]


def one_matrix(job):
    seed, correlations = job
    shape = harness.size({}, {"n_cells": 100, "n_genes": 150, "set_size": 20})
    adata = lamb.datasets.simulate(correlations=correlations, rng=seed, **SETTINGS[seed % len(SETTINGS)], **shape)
    found = {method: found_sets(adata, method=method, n_jobs=1) for method in ("refined", "paper")}
    fixed_points = lamb.get.candidates(adata).query("status == 'fixed_point'")
    found["paper, any fixed point"] = [set(genes) for genes in fixed_points["genes"]]
    found["NMF"] = topics(adata, NMF(6, random_state=seed))
    found["LDA"] = topics(adata, LatentDirichletAllocation(6, random_state=seed))
    found["average linkage"] = clusters(adata)
    truth, rows = planted_sets(adata), []
    for method, sets in found.items():
        n_false = sum(max(len(genes & true) for true in truth) <= len(genes) / 2 for genes in sets)
        scores = zip(correlations, recovery(sets, truth), strict=True)
        rows += [(method, rho, *score, n_false) for rho, score in scores]
    return pd.DataFrame(rows, columns=["method", "correlation", "precision", "recall", "false sets"])


def draw(medians):
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    for ax, measure in zip(axes, ("precision", "recall"), strict=True):
        ax.axvline(0.125, color="0.85", linewidth=1)
        for method, style in STYLES.items():
            ax.plot(medians.loc[method, measure], label=method, **style)
        ax.set(xlabel="Latent correlation", ylabel=f"Median {measure}", xlim=(0, 1), ylim=(-0.02, 1.02))
        ax.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(FIGURE, dpi=130)


def study(correlations):
    table = pd.concat(harness.on_all_cores(one_matrix, enumerate(np.repeat(correlations, len(SETTINGS), axis=0))))
    medians = table.groupby(["method", "correlation"])[["precision", "recall"]].median()
    print(medians.unstack("method").round(2).to_string())
    print("Sets per matrix that are not mostly one planted set:")
    print(table.groupby("method")["false sets"].agg(["median", "mean"]).round(2))
    draw(medians)


def grid():
    """Fifteen correlations, weak and strong ones together in each matrix: 27 matrices."""
    study([[0.06, 0.14, 0.24, 0.4, 0.7], [0.1, 0.16, 0.28, 0.5, 0.8], [0.12, 0.2, 0.34, 0.6, 0.9]])


def random_draws():
    """The paper's 50 draws: 450 matrices."""
    study(np.random.default_rng(0).integers(51, size=(50, 5)) / 50)


if __name__ == "__main__":
    harness.run_parts([grid, random_draws])
