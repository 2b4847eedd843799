"""Counts with programs whose activity has a known shape, for the tests and the benchmark of calls."""

import numpy as np
from scenarios import names, wrap


def two_states(fraction):
    """Make a program that is on in this fraction of the cells, at a level that varies by a fifth."""
    return lambda rng, n: (rng.random(n) < fraction) * rng.gamma(25, 1 / 25, n)


GRADIENTS = {
    "uniform": lambda rng, n: rng.uniform(0, 1.5, n),
    "normal": lambda rng, n: np.maximum(rng.normal(0.75, 0.25, n), 0),
    "log-normal": lambda rng, n: rng.lognormal(-1, 0.8, n),
    "exponential": lambda rng, n: rng.exponential(0.5, n),
}
STATES = {"rare": two_states(0.02), "some": two_states(0.2), "most": two_states(0.8)}
ABSENT = {"absent": lambda rng, n: np.zeros(n)}


def planted(shapes, seed=0, n_cells=1000, n_other_genes=400, set_size=30, fold=8):
    """Give each shape its own genes, which an activity of 1 raises by `fold`.

    Returns the AnnData, whose `obs` has each activity, and the gene lists.
    """
    rng = np.random.default_rng(seed)
    n_genes = set_size * len(shapes) + n_other_genes
    depth = rng.lognormal(0, 0.4, n_cells)
    rates = np.outer(depth, rng.lognormal(-1.5, 0.8, n_genes))
    activities = {name: draw(rng, n_cells) for name, draw in shapes.items()}
    lists = {}
    for position, (name, activity) in enumerate(activities.items()):
        genes = np.arange(position * set_size, (position + 1) * set_size)
        rates[:, genes] *= 1 + (fold - 1) * activity[:, None]
        lists[name] = sorted(names(genes))
    return wrap(rng.poisson(rates), depth=depth, **activities), lists


def f1(calls, truth):
    """Compare each column of some calls with the true ones."""
    calls = np.asarray(calls, bool).reshape(len(truth), -1)
    truth = np.asarray(truth, bool)[:, None]
    return 2 * (calls & truth).sum(axis=0) / (calls.sum(axis=0) + truth.sum())


def label_f1(calls, labels):
    """Average, over the labels of ten cells or more, the F1 of each one's best set. Unlabelled cells do not count."""
    known = labels.notna().to_numpy()
    sizes = labels.value_counts()
    return np.mean([f1(np.asarray(calls)[known], labels[known] == name).max() for name in sizes.index[sizes >= 10]])
