"""Programs that are planted inside one another."""

import numpy as np
from scenarios import names, wrap

#: Each program's parent, and the stretch of the cells in which it is on. The last cuts across all others.
PROGRAMS = {
    "a": ("", 0, 0.5),
    "a1": ("a", 0, 0.24),
    "a1x": ("a1", 0, 0.08),
    "a2": ("a", 0.24, 0.4),
    "b": ("", 0.5, 0.85),
    "b1": ("b", 0.5, 0.62),
    "rare": ("", 0.85, 0.9),
    "across": ("", None, 0.3),
}
#: Variations of `nested` that the tree must get right: shallow, small, never off, graded, and few cells.
SETTINGS = [{}, {"depth": 0.25}, {"size": 8}, {"off": 1, "on": 4}, {"spread": 0.7}, {"n_cells": 400}]


def nested(rng, n_cells=1500, n_genes=1000, size=30, on=3.0, off=0.1, spread=0.0, depth=1.0, programs=PROGRAMS):
    """Counts in which a program's genes run at `on` or `off` times their rate; `spread` grades the first."""
    rate = np.outer(depth * rng.lognormal(0, 0.4, n_cells), rng.lognormal(-1.4, 0.7, n_genes))
    place, genes = rng.permutation(n_cells) / n_cells, {}
    for s, (name, (_, start, stop)) in enumerate(programs.items()):
        active = rng.random(n_cells) < stop if start is None else (start <= place) & (place < stop)
        level = off + active * (on - off) * rng.lognormal(-(spread**2) / 2, spread, n_cells)
        rate[:, s * size : (s + 1) * size] *= level[:, None]
        genes[name] = names(range(s * size, (s + 1) * size))
    return wrap(rng.poisson(rate)), genes
