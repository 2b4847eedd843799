"""What the benchmark scripts share. Importing it puts the tests' helpers on the path.

With LAMB_TINY=1, as in tiny.py, every script runs at a size that only shows whether it still works. So a script passes
each large number through `size`, and each long loop through `few`. `real` and `on_all_cores` shrink by themselves.
"""

import itertools
import logging
import os
import sys
import tempfile
import warnings
from functools import cache
from importlib.util import find_spec
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import anndata as ad
import numpy as np
from joblib import Parallel, delayed
from scenarios import DATA

import lamb

TINY = bool(os.environ.get("LAMB_TINY"))
TINY_CELLS = 500
TINY_GENES = 1000


class Unavailable(Exception):
    """A part needs data or a package that is not here. It is skipped."""


def size(full, tiny):
    return tiny if TINY else full


def few(items, count=1):
    """List all items, or the first few at the tiny size."""
    return list(itertools.islice(items, size(None, count)))


def output_folder(folder):
    """Tiny results go to a temporary folder, so that they never replace real ones."""
    return Path(_scratch().name) if TINY else Path(folder)


@cache
def _scratch():
    return tempfile.TemporaryDirectory()


def require(package):
    if find_spec(package) is None:
        raise Unavailable(f"{package} is not installed.")


def real(name):
    if DATA is None:
        raise Unavailable("Set LAMB_DATA to the folder of real data sets; see docs/contributing.md.")
    if not (DATA / f"{name}.h5ad").exists():
        raise Unavailable(f"LAMB_DATA has no {name}.h5ad.")
    return _shrunk(name).copy() if TINY else ad.read_h5ad(DATA / f"{name}.h5ad")


@cache
def _shrunk(name):
    """Keep random cells, and the genes that vary most for their mean, so that the markers stay."""
    adata = ad.read_h5ad(DATA / f"{name}.h5ad")
    adata = adata[np.sort(np.random.default_rng(0).permutation(adata.n_obs)[:TINY_CELLS])]
    logged = adata.X.log1p()
    mean = np.ravel(logged.mean(axis=0))
    variance = np.ravel(logged.power(2).mean(axis=0)) - mean**2
    return adata[:, np.sort(np.argsort(-variance / (mean + 0.1))[:TINY_GENES])].copy()


def quiet():
    lamb.settings.progress = False
    logging.getLogger("lamb").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", "Only .* cells take part")


def _quietly(function, job):
    quiet()
    return function(job)


def on_all_cores(function, jobs, n_tiny=1):
    if TINY:
        return [function(job) for job in few(jobs, n_tiny)]
    return Parallel(-1, backend="multiprocessing")(delayed(_quietly)(function, job) for job in jobs)


def run_parts(parts, names=None):
    """Run the parts that the command line names, or all."""
    quiet()
    by_name = {part.__name__: part for part in parts}
    for name in (sys.argv[1:] if names is None else names) or by_name:
        print(f"\n# {name}", flush=True)
        try:
            by_name[name]()
        except Unavailable as reason:
            print(f"Skipped: {reason}", flush=True)
