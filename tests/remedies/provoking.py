"""Ways to provoke a message. Each takes the data, with a result under the key "mine", and returns the call.

The cases' statements are run with the names of this module.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
import transforms  # noqa: F401  The cases' statements use it.
from checks import others_warnings_ignored
from scipy import sparse

import lamb

N_CELLS, N_GENES = 360, 200
GENES = [f"g{k}" for k in range(N_GENES)]
LISTS = {"first": GENES[:20], "second": GENES[20:40]}
FIRST_HALF = np.arange(N_CELLS) < N_CELLS // 2
FIT, SEARCH, SCORE = lamb.tl.fit_thresholds, lamb.tl.coherent_sets, lamb.tl.score_sets
OLD_FILE = Path(__file__).parents[1] / "data" / "version_0.2.h5ad"


def counts(seed=0, factor=1):
    """Shallow counts with two programs."""
    rng = np.random.default_rng(seed)
    size = rng.lognormal(0, 0.4, N_CELLS)
    means = np.outer(size, np.linspace(0.6, 0.2, N_GENES)) * factor
    means[:, :40] *= np.repeat(rng.choice([0.2, 3], (N_CELLS, 2)), 20, axis=1)
    obs = pd.DataFrame({"size": size, "lane": ["a", "b"] * (N_CELLS // 2)}, [f"{seed}_{j}" for j in range(N_CELLS)])
    return ad.AnnData(sparse.csr_matrix(rng.poisson(means), dtype=np.float32), obs, pd.DataFrame(index=GENES))


@dataclass(frozen=True)
class Call:
    """A call that gives a message, or that no longer should."""

    function: Callable
    adata: object
    options: dict = field(default_factory=dict)

    def __call__(self):
        return self.function(self.adata, **self.options)

    def given(self, **options):
        return replace(self, options=self.options | options)

    def without(self, *names):
        return replace(self, options={name: value for name, value in self.options.items() if name not in names})

    def on(self, adata):
        return replace(self, adata=adata)

    def evaluated(self, code):
        return eval(code, {"adata": self.adata, "lamb": lamb, "np": np, "anndata": ad})


def calling(function, *changes, **options):
    """Change the data by some statements, and call a function on it."""

    def provoke(scene):
        names = {**globals(), "adata": scene.adata, "folder": scene.folder}
        with others_warnings_ignored():
            for change in changes:
                exec(change, names)
        return Call(function, names["adata"], options)

    return provoke


def reading(function, *changes, **options):
    return calling(function, *changes, **{"key": "mine", **options})


def usage_means(adata, key):
    return lamb.get.sample_scores(adata, "lane", values="usage", key=key)


def by_arm(adata, key, values):
    return lamb.tl.rank_sets_groups(adata, "arm", values=values, key=key)


def with_second_run(adata, **options):
    return ad.concat([adata, SEARCH(counts(1), key_added="mine", copy=True)], **options)


def backed(adata, folder):
    adata.write_h5ad(folder / "data.h5ad")
    return ad.read_h5ad(folder / "data.h5ad", backed="r")


def with_matrix_on_disk(adata, folder):
    with h5py.File(folder / "matrix.h5", "w") as file:
        file["X"] = adata.X.toarray()
    return ad.AnnData(h5py.File(folder / "matrix.h5")["X"], adata.obs[[]], adata.var[[]])


def as_mudata(adata):
    if sys.version_info[:3] == (3, 13, 0):
        pytest.skip("mudata's dataclasses cannot be defined on Python 3.13.0")
    return pytest.importorskip("mudata").MuData({"prot": counts(1)[:, :1].copy(), "rna": adata})
