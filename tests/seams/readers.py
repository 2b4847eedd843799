"""The table of checks, and what several of them share."""

from functools import partial

import anndata as ad
import numpy as np
from pandas.testing import assert_frame_equal

READERS = {}
#: Usages can be read in cells of several runs if all were mapped to one reference. Depths and scores need "cells".
USAGES = ("usage cells", "usage", "usage values")
NEEDS_OF_VALUES = {"scores": ("cells",), "usage": USAGES, "calls": (*USAGES, "calls")}


def reads(function, *needs, kinds=(), in_turn=False):
    """Register a check of `function`. With `kinds`, it runs once for each kind of per-cell values.

    With `in_turn`, each state gets every kind that it must refuse, and one of the others. This is for slow functions
    that take their values from code which other checks run with every kind.
    """

    def register(check):
        variants = {kind: (partial(check, kind=kind), (*NEEDS_OF_VALUES[kind], *needs)) for kind in kinds}
        if in_turn or not kinds:
            READERS[check.__name__] = (function, list(variants.values()) or [(check, needs)])
        else:
            READERS.update({f"{check.__name__}[{kind}]": (function, [variants[kind]]) for kind in kinds})
        return check

    return register


reads_values = partial(reads, kinds=tuple(NEEDS_OF_VALUES))


def drawn(plot, state, *arguments, **options):
    """Return a plot's panels. Without sets it must say so, and there are none."""
    panels = list(np.atleast_1d(plot(state.adata, *arguments, key=state.key, show=False, **options)))
    if state.ids:
        return panels
    assert [text.get_text() for text in panels[0].texts] == ["No coherent sets were found."]
    return []


def named(texts):
    """Read the ids with which titles and labels start."""
    return [text.get_text().replace("\n", ":").split(":")[0].split(" (")[0] for text in texts]


def with_genes(state):
    return [name for name, genes in state.genes.items() if genes]


def unseen(state):
    """The same counts, without any result."""
    return ad.AnnData(state.adata.X, obs=state.adata.obs.filter(["batch"]), var=state.adata.var[[]])


def assert_values(state, actual, kind):
    assert list(actual) == state.ids
    if state.ids:
        assert_frame_equal(actual, state.expected(kind), check_dtype=False, check_column_type=False)
