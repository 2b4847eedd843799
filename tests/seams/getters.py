"""What the functions of `get` must give, in any state."""

import pandas as pd
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import lamb
from seams.readers import NEEDS_OF_VALUES, USAGES, assert_values, reads, reads_values, with_genes


def genes_by_set(state, table, set_column="set", gene_column="gene"):
    assert set(table[set_column]) <= set(state.ids)
    return {name: set(table[gene_column][table[set_column] == name]) for name in state.ids}


@reads(lamb.get.sets)
def get_sets(state):
    table = lamb.get.sets(state.adata, key=state.key).set_index("set")
    # Under pandas 3, text that was read from a file has a type of its own.
    assert_frame_equal(table, state.sets.loc[state.ids], check_like=True, check_index_type=False, check_dtype=False)
    assert list(table.index) == state.ids


@reads(lamb.get.members)
def get_members(state):
    table = lamb.get.members(state.adata, key=state.key)
    assert genes_by_set(state, table) == state.genes
    table = table.set_index(["set", "gene"])[state.members.columns]
    assert_frame_equal(table, state.members.loc[table.index], check_index_type=False)


@reads(lamb.get.coherent_sets)
def get_coherent_sets(state):
    lists = lamb.get.coherent_sets(state.adata, key=state.key)
    assert [(name, set(genes)) for name, genes in lists.items()] == list(state.genes.items())
    for name in with_genes(state) if "weight" in state.members else ():
        assert state.members.loc[name].loc[lists[name], "weight"].is_monotonic_decreasing


@reads(lamb.get.best_set, "usage")
def get_best_set(state):
    present = [(name, gene) for name, genes in state.genes.items() for gene in genes]
    best = lamb.get.best_set(state.adata, [gene for _, gene in present] or state.adata.var_names[0], key=state.key)
    if not present:
        assert best.isna().all()
        return
    weights = state.members.loc[present, "weight"].unstack()
    assert best.dropna().to_dict() == weights.idxmax()[weights.max() > 0].to_dict()


@reads(lamb.get.network)
def get_network(state):
    edges = lamb.get.network(state.adata, key=state.key)
    assert genes_by_set(state, edges, "source", "target") == state.genes
    assert (edges["weight"] > 0).all()


@reads(lamb.get.candidates, "search")
def get_candidates(state):
    table = lamb.get.candidates(state.adata, key=state.key)
    assert set(table["set"]) - {""} == set(state.ids)
    for name in state.ids:
        assert any(state.genes[name] & set(genes) for genes in table["genes"][table["set"] == name])


@reads(lamb.get.effective_number, "search")
def get_effective_number(state):
    found = lamb.get.effective_number(state.adata, key=state.key)
    assert found == state.adata.uns[state.key]["effective_number"] >= len(state.ids) - 0.5


@reads(lamb.get.scores, "cells")
def get_scores(state):
    assert_values(state, lamb.get.scores(state.adata, key=state.key), "scores")


@reads(lamb.get.usage, *USAGES)
def get_usage(state):
    assert_values(state, lamb.get.usage(state.adata, key=state.key), "usage")


@reads(lamb.get.calls, *NEEDS_OF_VALUES["calls"])
def get_calls(state):
    calls = lamb.get.calls(state.adata, key=state.key)
    assert all(pd.api.types.is_bool_dtype(kind) for kind in calls.dtypes)
    assert_values(state, calls.astype(float), "calls")


@reads(lamb.get.usage, "usage cells", "tissue")
def get_smoothed_usage(state):
    assert_values(state, lamb.get.usage(state.adata, key=state.key, smoothed=True), "usage_smoothed")


@reads_values(lamb.get.sample_scores)
def get_sample_scores(state, kind):
    means = lamb.get.sample_scores(state.adata, "half", values=kind, key=state.key)
    assert list(means) == state.ids
    assert_allclose(means, state.expected(kind).groupby(state.adata.obs["half"], observed=True).mean(), rtol=1e-5)


@reads(lamb.get.colocation, "tissue")
def get_colocation(state):
    table = lamb.get.colocation(state.adata, key=state.key)
    assert list(table) == list(table.index) == state.ids
    assert_allclose(table, state.colocation.loc[state.ids, state.ids])
    assert table.loc[with_genes(state), with_genes(state)].notna().all(axis=None)


@reads(lamb.get.recurrence, "recurrence")
def get_recurrence(state):
    table = lamb.get.recurrence(state.adata, value="association", key=state.key)
    assert list(table.index) == state.ids
    for name in state.ids:
        assert_allclose(table.loc[name], state.recurrence.loc[name].loc[table.columns, "association"])
