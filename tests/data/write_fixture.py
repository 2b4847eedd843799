"""Write a small result with every kind of entry. Stored fixtures are never rewritten: they stand for users' files.

python tests/data/write_fixture.py PATH.h5ad|PATH.zarr ...
"""

import sys

import pandas as pd

import lamb

lamb.settings.progress = False
adata = lamb.datasets.simulate(n_genes=80, correlations=[0.9, 0.7], set_size=12, alpha="high", tau="high", rng=0)
adata.obs["side"] = pd.Categorical(["up" if value > 0 else "down" for value in adata.obsm["activity"][:, 0]])
adata.obs["batch"] = pd.Categorical(["a/1", "b"] * 100)
lamb.tl.coherent_sets(adata, batch_key="batch", covariates=["tau"])
lamb.tl.rank_sets_groups(adata, "side")
lamb.tl.set_stability(adata, n_resamples=2, fraction=0.9, rng=0)
lamb.tl.score_sets(adata, {"a/b": ["gene_0", "gene_1"]})
lamb.tl.coherent_sets(adata, method="paper", seeds=["gene_0", ["gene_12", "gene_13"]], key_added="paper")
lamb.tl.coherent_sets(adata, min_size=50, key_added="none")
for path in sys.argv[1:]:
    (adata.write_zarr if path.endswith(".zarr") else adata.write_h5ad)(path)
