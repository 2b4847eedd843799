"""What the benchmark scripts share. Importing it puts the tests' helpers on the path."""

import logging
import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import anndata as ad
from joblib import Parallel, delayed
from scenarios import DATA

import lamb


def quiet():
    lamb.settings.progress = False
    logging.getLogger("lamb").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", "Only .* cells take part")


def real(name):
    if DATA is None:
        sys.exit("Set LAMB_DATA to the folder of real data sets; see docs/contributing.md.")
    return ad.read_h5ad(DATA / f"{name}.h5ad")


def _quietly(function, job):
    quiet()
    return function(job)


def on_all_cores(function, jobs):
    return Parallel(-1, backend="multiprocessing")(delayed(_quietly)(function, job) for job in jobs)


def run_parts(parts):
    """Run the parts that the command line names, or all."""
    quiet()
    by_name = {part.__name__: part for part in parts}
    for name in sys.argv[1:] or by_name:
        print(f"\n# {name}", flush=True)
        by_name[name]()
