"""What the tools must give, in any state. A comparison's getter and plot are checked beside it."""

import warnings

import numpy as np
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.spatial import KDTree

import lamb
from seams.readers import USAGES, assert_values, drawn, named, reads, reads_values, unseen, with_genes


def with_depth(state, kind):
    """The values of the cells that have a depth too."""
    known = state.known(kind)
    return known[state.adata.obs.loc[known.index, f"{state.key}_tau"].notna()]


def assert_same_programs(actual, expected):
    """For values that were fitted again, perhaps on other cells."""
    for name in expected:
        assert actual[name].corr(expected[name]) > 0.9, name


@reads(lamb.tl.edit_sets, "sets", "cells")
def edit_sets(state):
    kept = with_genes(state)[::-1][:2]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The usages were a reference's|.* are no longer in the data")
        lamb.tl.edit_sets(state.adata, keep=kept, key=state.key)
    lists = lamb.get.coherent_sets(state.adata, key=state.key)
    assert [(name, set(genes)) for name, genes in lists.items()] == [(name, state.genes[name]) for name in kept]
    scores = lamb.get.scores(state.adata, key=state.key)
    assert_allclose(scores, state.expected("scores")[kept])
    if "usage" in state.values:
        usage = lamb.get.usage(state.adata, key=state.key)
        assert [usage.corrwith(scores[name]).idxmax() for name in kept] == list(usage) == kept


@reads_values(lamb.tl.rank_sets_groups, "cells")
def rank_sets_groups(state, kind):
    table = lamb.tl.rank_sets_groups(state.adata, "side", values=kind, key=state.key)
    up = table[table["group"] == "up"].set_index("set")
    assert set(up.index) == set(state.ids)
    values = with_depth(state, kind)
    is_up = state.adata.obs.loc[values.index, "side"] == "up"
    assert set(up.index[up["pval_adj"].notna()]) == set(values)
    assert (up["n"] == is_up.sum()).all()
    assert_allclose(up.loc[values.columns, "mean"], values[is_up].mean().astype(float), rtol=1e-5)
    follows = values.corrwith(is_up) > 0.4
    assert (up.loc[values.columns[follows], "pval_adj"] < 1e-4).all()


def compared_by_half(state, kind):
    options = {"reference": "down", "within": "half", "covariates": "dose", "key_added": "halves"}
    return lamb.tl.rank_sets_groups(state.adata, "side", values=kind, key=state.key, **options)


@reads_values(lamb.get.rank_sets_groups, "cells", in_turn=True)
def get_rank_sets_groups(state, kind):
    table = compared_by_half(state, kind)
    assert_frame_equal(lamb.get.rank_sets_groups(state.adata, key_added="halves", key=state.key), table)
    values = with_depth(state, kind)
    cells = state.adata.obs.loc[values.index].query("side == 'up'")
    for half, rows in table.set_index("set").groupby("within"):
        expected = values.loc[cells.index[cells["half"].astype(str) == half]].mean().astype(float)
        assert_allclose(rows.loc[values.columns, "mean"], expected, rtol=1e-5)
        assert rows["test"].to_dict() == {name: "Welch" if name in values else "no values" for name in state.ids}


@reads_values(lamb.pl.rank_sets_groups, "cells", in_turn=True)
def plot_rank_sets_groups(state, kind):
    effects = compared_by_half(state, kind).pivot(index="set", columns="within", values="effect")
    for panel in drawn(lamb.pl.rank_sets_groups, state, key_added="halves"):
        ids = named(panel.get_yticklabels())
        assert set(ids) == set(state.ids)
        expected = effects.loc[ids, named(panel.get_xticklabels())]
        assert_allclose(panel.collections[0].get_array().filled(np.nan), expected)


@reads_values(lamb.tl.associate_sets, "cells")
def associate_sets(state, kind):
    table = lamb.tl.associate_sets(state.adata, "dose", values=kind, key=state.key).set_index("set")
    assert set(table.index) == set(state.ids)
    values = with_depth(state, kind)
    assert set(table.index[table["pval_adj"].notna()]) == set(values)
    assert (table["n"] == len(values)).all()
    # The correction for depth moves an effect a little; the sets differ by 0.7.
    expected = values.corrwith(state.adata.obs["dose"]).astype(float)
    assert_allclose(table.loc[values.columns, "effect"], expected, atol=0.25)


@reads(lamb.tl.spatial_sets, *USAGES)
def spatial_sets(state):
    lamb.tl.spatial_sets(state.adata, key=state.key)
    usage = state.known("usage")
    points = state.adata[usage.index].obsm["spatial"]
    neighbours = KDTree(points).query(points, 19)[1][:, 1:]
    centred = (usage - usage.mean()).to_numpy(float)
    moran = (centred * centred[neighbours].mean(axis=1)).sum(axis=0) / (centred**2).sum(axis=0)
    found = lamb.get.sets(state.adata, key=state.key).set_index("set")["moran"].dropna()
    assert list(found.index) == list(usage)
    assert_allclose(found, moran, atol=1e-4)
    smoothed = lamb.get.usage(state.adata, key=state.key, smoothed=True)
    assert_frame_equal(smoothed.isna(), state.expected("usage").isna(), check_column_type=False)


@reads(lamb.tl.call_cells, *USAGES, "cuts")
def call_cells(state):
    lamb.tl.call_cells(state.adata, key=state.key)
    calls = lamb.get.calls(state.adata, key=state.key)
    assert list(calls) == state.ids
    usage = state.known("usage")
    for name in usage:
        is_on = calls.loc[usage.index, name].to_numpy(bool)
        assert usage[name][is_on].min() > usage[name][~is_on].max()
    top = state.adata.obs[f"{state.key}_top"]
    assert list(top.notna()) == list(calls.any(axis=1))
    assert all(calls.at[cell, name] for cell, name in top.dropna().items())


@reads(lamb.tl.annotate_sets, "cells")
def annotate_sets(state):
    library = {f"like {name}": sorted(state.genes[name]) for name in with_genes(state)}
    lamb.tl.annotate_sets(state.adata, libraries=library or None, key=state.key)
    terms = lamb.get.sets(state.adata, key=state.key)["term"]
    assert list(terms) == [f"like {name}" if genes else "" for name, genes in state.genes.items()]


@reads(lamb.tl.match_sets)
def match_sets(state):
    table = lamb.tl.match_sets(state.adata, state.adata, key=state.key)
    assert list(table["set"]) == state.ids
    assert list(table["match"].dropna()) == with_genes(state)


@reads(lamb.tl.set_recurrence, "cells")
def set_recurrence(state):
    table = lamb.tl.set_recurrence(state.adata, "half", key=state.key)
    assert list(table["set"]) == state.ids
    assert list(table["set"][table["n_samples"] > 0]) == with_genes(state)


@reads(lamb.tl.set_stability, "search", "cells")
def set_stability(state):
    table = lamb.tl.set_stability(state.adata, n_resamples=1, fraction=0.95, rng=0, key=state.key)
    assert list(table["set"]) == state.ids
    assert (table["jaccard"] > 0.35).all()
    # With one search, the members that returned are the intersection that the Jaccard index counts.
    returned = lamb.get.members(state.adata, key=state.key).groupby("set")["stability"].mean()
    assert (returned[state.ids].to_numpy() >= table["jaccard"]).all()


@reads(lamb.tl.test_sets, "sets")
def coherence(state):
    table = lamb.tl.test_sets(state.adata, state.adata, key=state.key)
    assert list(table["set"]) == state.ids
    assert list(table["set"][table["pval_adj"] < 1e-4]) == with_genes(state)


@reads(lamb.tl.score_sets, "sets")
def score_sets(state):
    new = lamb.tl.score_sets(unseen(state), state.adata, key=state.key, copy=True)
    scores = lamb.get.scores(new, key="lamb_given")
    assert list(scores) == state.ids
    for name in state.known("scores"):
        assert scores[name].corr(state.expected("scores")[name]) > 0.8


@reads(lamb.tl.fit_usage, "cells")
def refit_usage(state):
    lamb.tl.fit_usage(state.adata, key=state.key)
    usage = lamb.get.usage(state.adata, key=state.key)
    assert list(usage) == state.ids
    assert list(usage.dropna(axis=1, how="all")) == with_genes(state)
    for name in with_genes(state):
        assert usage[with_genes(state)].corrwith(state.expected("scores")[name]).idxmax() == name
    assert_values(state, lamb.get.scores(state.adata, key=state.key), "scores")


@reads(lamb.tl.fit_usage, "sets", "usage")
def transfer_usage(state):
    new = lamb.tl.fit_usage(unseen(state), sets=state.adata, key=state.key, copy=True)
    usage = lamb.get.usage(new, key=state.key)
    assert list(usage) == state.ids
    assert list(usage.dropna(axis=1, how="all")) == with_genes(state)
    assert_same_programs(usage, state.known("usage"))
    assert_allclose(lamb.get.sets(new, key=state.key)["explained"], state.sets.loc[state.ids, "explained"])


@reads(lamb.tl.latent_association, "cells")
def latent_association(state):
    psi = lamb.tl.latent_association(state.adata, method="refined", key=state.key)
    assert psi.notna().all(axis=None)
    for name in with_genes(state):
        genes = psi.index.intersection(sorted(state.genes[name]))
        assert psi.loc[genes, genes].to_numpy()[np.triu_indices(len(genes), 1)].mean() > 0.1
