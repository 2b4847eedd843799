"""How well usages recover known programs and cell types, how they transfer, and what they cost.

python tests/benchmarks/usages.py [simulated] [batches] [cell_types] [thinning]
"""

import harness  # isort: skip

import time
from unittest import mock

import anndata as ad
import numpy as np
import pandas as pd
from scenarios import thinned
from scipy.stats import spearmanr
from scoring import labels_of, matched_precision
from usage_model import correlations, drawn

import lamb
from lamb._adata.steps import usages

LABELLED = [
    "pbmc3k",
    "kang_full",
    "paul15",
    "pancreas_endocrinogenesis",
    "baron_human",
    "aml_vangalen",
    "darmanis_brain",
    "dlpfc_151673",
]


def fitted(adata, **options):
    lamb.tl.fit_usage(adata, sets=adata.uns["lists"], key_added="lamb", **options)
    return lamb.get.usage(adata).to_numpy()


def simulated():
    for name, log_rate, binary in (("counts", -1.5, False), ("bits", -1.5, True), ("deep counts", 1, False)):
        adata = drawn(n_cells=harness.size(3000, 300), n_genes=1000, n_sets=5, log_rate=log_rate)
        adata.X = (adata.X > 0).astype(np.float32) if binary else adata.X
        usage, truth = fitted(adata), adata.obsm["truth"]
        with_depth = max(abs(spearmanr(column, adata.obs["depth"])[0]) for column in usage.T)
        print(
            f"{name}: correlation {correlations(usage, truth).mean():.2f} "
            f"(scores {correlations(lamb.get.scores(adata), truth).mean():.2f}), "
            f"off over on {usage[truth == 0].mean() / usage[truth > 0].mean():.3f}, with depth {with_depth:.2f}"
        )


def batches():
    for effect in ("capture", "ambient", "every gene", "flood", "fewer cells"):
        adata = drawn(n_cells=harness.size(3000, 300), n_genes=1000, batch_effect=effect)
        on, second = adata.obsm["truth"][:, 0] > 0, adata.obs["batch"] == "b"
        both = [fitted(adata, batch_key=batch_key)[:, 0] for batch_key in (None, "batch")]
        ratios = [usage[on & second].mean() / usage[on & ~second].mean() for usage in both]
        print(f"{effect}: second batch over first, without and with batch_key: {np.round(ratios, 2)}")


def cell_types():
    rows, fit = {}, usages.UsageFitter.learn

    def timed(*arguments):
        start = time.process_time()
        found = fit(*arguments)
        rows[name]["CPU s"] = time.process_time() - start
        return found

    lamb.tl.coherent_sets(drawn(n_genes=700), n_jobs=1)  # Loads the kernels.
    for name in harness.few(["scsim_activity", *LABELLED]):
        adata, rows[name] = harness.real(name), {}
        with mock.patch.object(usages.UsageFitter, "learn", timed):
            lamb.tl.coherent_sets(adata, n_jobs=1)
        usage, scores = lamb.get.usage(adata), lamb.get.scores(adata)
        rows[name] |= {
            "sets": usage.shape[1],
            "usages": matched_precision(usage, labels_of(adata)),
            "scores": matched_precision(scores, labels_of(adata)),
        }
        if "activity" in adata.obs:
            print("activity:", [f"{values.corrwith(adata.obs.activity).max():.2f}" for values in (usage, scores)])
    print(pd.DataFrame(rows).T.round(3).to_string())


def thinning():
    reference = lamb.tl.coherent_sets(harness.real("pbmc3k"), copy=True)
    for cell_type in ("CD14+ Mono", "B", "Naive CD4 T"):
        part = reference[reference.obs["cell_type"] == cell_type][:300]
        new = thinned(np.random.default_rng(0), ad.AnnData(part.X.copy(), var=part.var[[]]), 0.5)
        lamb.tl.fit_usage(new, sets=reference)
        ours, theirs = lamb.get.usage(new).to_numpy(), lamb.get.usage(part).to_numpy()
        main = theirs.mean(axis=0).argmax()
        print(
            f"{cell_type}: correlation {np.corrcoef(ours.ravel(), theirs.ravel())[0, 1]:.3f}; of its main set "
            f"{correlations(ours, theirs)[main]:.2f}, at {ours[:, main].mean() / theirs[:, main].mean():.2f} times"
        )


if __name__ == "__main__":
    harness.run_parts([simulated, batches, cell_types, thinning])
