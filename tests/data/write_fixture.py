"""Write a small result with every kind of entry. Stored fixtures are never rewritten: they stand for users' files.

python tests/data/write_fixture.py PATH.h5ad|PATH.zarr ...

The reference of the result "full" is saved as PATH_reference.h5ad.
"""

import sys
from pathlib import Path

import numpy as np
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

rng, activity = np.random.default_rng(0), adata.obsm["activity"]
adata.obs["dose"] = activity[:, 1]
adata.obsm["spatial"] = np.column_stack([activity[:, 0], rng.random(adata.n_obs)])
lamb.tl.coherent_sets(adata, batch_key="batch", key_added="full")
lamb.tl.annotate_sets(
    adata, libraries={"known": [f"gene_{k}" for k in range(12)]}, labels={"set_1": "mine"}, key="full"
)
lamb.tl.set_recurrence(adata, "batch", key="full")
lamb.tl.associate_sets(adata, "dose", key="full")
lamb.tl.spatial_sets(adata, library_key="batch", key="full")
lamb.tl.call_cells(adata, key="full")
lamb.tl.rank_sets_groups(
    adata, "side", within="batch", covariates="dose", values="usage", key_added="sides", key="full"
)
lamb.tl.coherent_sets(adata, key_added="edited")
lamb.tl.edit_sets(adata, keep=["set_1"], key="edited")
lamb.tl.score_sets(
    adata, {"signed": {"gene_0": 2.0, "gene_12": -1.0}, "odd": ["gene_1", "gene_2", "?"]}, key_added="signs"
)

# The last ten genes are detected everywhere, and go together in their levels alone.
adata.var["symbol"] = adata.var_names.str.upper()
rates = np.outer(adata.obs["tau"], adata.var["alpha"])
# Poisson counts, given that they are not zero: the first event falls inside the interval, and the rest follow it.
first_event = -np.log1p(rng.random(rates.shape) * np.expm1(-rates))
counts = adata.X.toarray() * (1 + rng.poisson(rates - first_event))
counts[:, -10:] = rng.poisson(np.outer(adata.obs["tau"] * rng.choice([10, 40], adata.n_obs), np.ones(10))) + 1
adata.layers["counts"] = counts
lamb.tl.coherent_sets(adata, layer="counts", threshold="auto", depth="tau", gene_symbols="symbol", key_added="auto")

for path in sys.argv[1:]:
    (adata.write_zarr if path.endswith(".zarr") else adata.write_h5ad)(path)
    lamb.io.write_reference(adata, Path(path).with_name(f"{Path(path).stem}_reference.h5ad"), key="full")
