"""Every state of a result against every function that reads one: the right answer, or a clear error.

The states are in `seam_states.py`. To add a function, write a check under `@reads`, and name what it needs. Where a
state cannot meet a need, the check must end in that state's error, with the AnnData untouched.
"""

import re
import warnings
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import matplotlib
import numpy as np
import pandas as pd
import pytest
from checks import untouched
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from pages import report_of
from pandas.testing import assert_frame_equal
from scipy.spatial import KDTree
from seam_states import STATES

import lamb
from lamb.pl import _figure

matplotlib.use("Agg")
READERS = {}
READ_NO_RESULT = {lamb.tl.coherent_sets, lamb.tl.fit_thresholds, lamb.io.read_sets}
#: Usages can be read in cells of several runs if all were mapped to one reference. Depths and scores need "cells".
USAGES = ("usage cells", "usage", "usage values")
NEEDS_OF_VALUES = {"scores": ("cells",), "usage": USAGES, "calls": (*USAGES, "calls")}


def reads(function, *needs, kinds=()):
    """Register a check of `function`. With `kinds`, it runs once for each kind of per-cell values."""

    def register(check):
        if not kinds:
            READERS[check.__name__] = (function, check, needs)
        for kind in kinds:
            own = NEEDS_OF_VALUES[kind]
            READERS[f"{check.__name__}[{kind}]"] = (function, partial(check, kind=kind), (*own, *needs))
        return check

    return register


reads_values = partial(reads, kinds=tuple(NEEDS_OF_VALUES))


def test_every_public_function_is_in_the_table():
    public = {getattr(module, name) for module in (lamb.tl, lamb.get, lamb.pl, lamb.io) for name in module.__all__}
    assert public - READ_NO_RESULT == {function for function, _, _ in READERS.values()}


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


def genes_by_set(state, table, set_column="set", gene_column="gene"):
    assert set(table[set_column]) <= set(state.ids)
    return {name: set(table[gene_column][table[set_column] == name]) for name in state.ids}


def with_genes(state):
    return [name for name, genes in state.genes.items() if genes]


def with_depth(state, kind):
    """The values of the cells that have a depth too."""
    known = state.known(kind)
    return known[state.adata.obs.loc[known.index, f"{state.key}_tau"].notna()]


def unseen(state):
    """The same counts, without any result."""
    return ad.AnnData(state.adata.X, obs=state.adata.obs.filter(["batch"]), var=state.adata.var[[]])


def assert_same_programs(actual, expected):
    """For values that were fitted again, perhaps on other cells."""
    for name in expected:
        assert actual[name].corr(expected[name]) > 0.9, name


# Getters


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


def assert_values(state, actual, kind):
    assert list(actual) == state.ids
    if state.ids:
        assert_frame_equal(actual, state.expected(kind), check_dtype=False, check_column_type=False)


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


@reads(lamb.io.write_sets)
def write_sets(state):
    with TemporaryDirectory() as folder:
        path = Path(folder, "sets.gmt")
        lamb.io.write_sets(state.adata, path, key=state.key)
        lines = [line.split("\t") for line in path.read_text(encoding="utf-8").splitlines()]
    # A weight follows its gene after a comma.
    assert [(line[0], {cell.split(",")[0] for cell in line[2:]}) for line in lines] == list(state.genes.items())


@reads(lamb.io.write_reference, "sets", "usage")
def write_reference(state):
    with TemporaryDirectory() as folder:
        path = Path(folder, "reference.h5ad")
        lamb.io.write_reference(state.adata, path, key=state.key)
        from_file = lamb.tl.fit_usage(unseen(state)[:60], sets=path, copy=True)
    direct = lamb.tl.fit_usage(unseen(state)[:60], sets=state.adata, key=state.key, copy=True)
    assert_frame_equal(lamb.get.usage(from_file), lamb.get.usage(direct, key=state.key), check_exact=True)
    assert_frame_equal(lamb.get.sets(from_file), lamb.get.sets(direct, key=state.key))


@reads(lamb.io.write_report)
def write_report(state):
    """It has no needs: what it cannot read, it leaves out with a warning."""
    unmet = {need: state.errors[need] for need in ("cells", "usage cells", "usage values") if need in state.errors}
    kind = "usage" if "usage" in state.values and not unmet.keys() & set(USAGES) else "scores"
    problem = unmet.get("usage cells") or unmet.get("usage values")
    with untouched(state.adata), pytest.warns(lamb.LambWarning, match=problem) if problem else nullcontext():
        page = report_of(state.adata, groupby="side", sample_key="half", key=state.key)
    cards = page.find_all("card")
    assert [card.find("b").text for card in cards] == state.ids
    assert not problem or re.search(problem, page.find("#warnings").text)
    for card, name in zip(cards, state.ids, strict=True):
        genes = card.bars("top-genes")
        assert set(genes) <= state.genes[name]
        assert len(genes) == min(len(state.genes[name]), 15)
        if genes and "weight" in state.members:
            assert_allclose(list(genes.values()), state.members.loc[name].loc[list(genes), "weight"], atol=0.005)
        if (kind == "scores" and "cells" in unmet) or name not in state.known(kind):
            assert not card.bars("by-group")
            continue
        for place, column in (("by-group", "side"), ("by-sample", "half")):
            means = state.known(kind)[name].groupby(state.adata.obs[column], observed=True).mean()
            assert card.bars(place) == pytest.approx(means.to_dict(), abs=0.005)
        assert len(card.find_all("img")) == 1


# Tools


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


@reads_values(lamb.get.rank_sets_groups, "cells")
def get_rank_sets_groups(state, kind):
    table = compared_by_half(state, kind)
    assert_frame_equal(lamb.get.rank_sets_groups(state.adata, key_added="halves", key=state.key), table)
    values = with_depth(state, kind)
    cells = state.adata.obs.loc[values.index].query("side == 'up'")
    for half, rows in table.set_index("set").groupby("within"):
        expected = values.loc[cells.index[cells["half"].astype(str) == half]].mean().astype(float)
        assert_allclose(rows.loc[values.columns, "mean"], expected, rtol=1e-5)
        assert rows["test"].to_dict() == {name: "Welch" if name in values else "no values" for name in state.ids}


@reads_values(lamb.pl.rank_sets_groups, "cells")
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


# Plots


@reads_values(lamb.pl.activity)
def plot_activity(state, kind):
    for panel in drawn(lamb.pl.activity, state, "side", values=kind, scale=False):
        values = state.known(kind)
        assert named(panel.get_yticklabels()) == list(values)
        side = state.adata.obs.loc[values.index, "side"]
        dots, _, _, full = panel.collections[:4]
        assert_allclose(dots.get_array(), values.groupby(side, observed=True).mean().T.to_numpy().ravel(), rtol=1e-5)
        active = (values > {"scores": 1, "usage": values.mean(), "calls": 0}[kind]).groupby(side, observed=True).mean()
        assert_allclose(dots.get_sizes() / full.get_sizes(), active.T.to_numpy().ravel())


@reads(lamb.pl.activity, "cells")
def plot_detected_fractions(state):
    panels = drawn(lamb.pl.activity, state, "side", kind="box")
    assert named(panel.title for panel in panels) == with_genes(state)
    for panel, name in zip(panels, with_genes(state), strict=True):
        up = state.adata[state.known("scores").index].obs.query("side == 'up'").index
        fractions = (state.adata[up, sorted(state.genes[name])].X.toarray() > 0).mean(axis=1)
        assert_allclose(panel.patches[1].get_path().vertices[:, 1].max(), np.quantile(fractions, 0.75), rtol=1e-5)


def assert_cells_coloured(state, panels, kind):
    assert named(panel.title for panel in panels) == with_genes(state)
    for panel, name in zip(panels, with_genes(state), strict=True):
        assert_allclose(panel.collections[0].get_array().compressed(), np.sort(state.known(kind)[name]))


@reads_values(lamb.pl.embedding)
def plot_embedding(state, kind):
    assert_cells_coloured(state, drawn(lamb.pl.embedding, state, basis="activity", values=kind), kind)


@reads(lamb.pl.spatial, *USAGES)
def plot_spatial(state):
    assert_cells_coloured(state, drawn(lamb.pl.spatial, state, library_key=None), "usage")


@reads(lamb.pl.trend, *USAGES)
def plot_trend(state):
    panels = drawn(lamb.pl.trend, state, "dose")
    assert named(panel.title for panel in panels) == with_genes(state)
    for panel, name in zip(panels, with_genes(state), strict=True):
        usage = state.known("usage")[name]
        dose = state.adata.obs.loc[usage.index, "dose"]
        x, y = panel.lines[0].get_data()
        middle = len(x) // 2
        weights = np.exp(-0.5 * ((dose - x[middle]) / (0.04 * np.ptp(dose))) ** 2)
        assert_allclose(y[middle], np.average(usage, weights=weights), rtol=0.05)


@reads(lamb.pl.coherent_sets, "search")
def plot_coherent_sets(state):
    panels = drawn(lamb.pl.coherent_sets, state, n_genes=3)
    assert named(panel.title for panel in panels) == state.ids
    for panel, name in zip(panels, state.ids, strict=True):
        expected = state.members.loc[name].loc[named(panel.get_yticklabels()), "association"]
        assert_allclose([bar.get_width() for bar in panel.patches], expected)


@reads(lamb.pl.tree, "usage")
def plot_tree(state):
    for panel in drawn(lamb.pl.tree, state):
        ids = named(panel.get_yticklabels())
        assert set(ids) == set(state.ids)
        assert_allclose([bar.get_width() for bar in panel.patches], 100 * state.sets.loc[ids, "explained"])


@reads(lamb.pl.overlap)
def plot_overlap(state):
    for panel in drawn(lamb.pl.overlap, state):
        assert named(panel.get_yticklabels()) == state.ids
        sets = list(state.genes.values())
        expected = [len(a & b) / len(a | b) for a in sets for b in sets if a is not b]
        assert_allclose(panel.images[0].get_array().compressed(), expected)


@reads(lamb.pl.association, "cells")
def plot_association(state):
    for panel in drawn(lamb.pl.association, state, n_genes=2):
        genes = named(panel.get_yticklabels())
        assert len(genes) == 2 * len(with_genes(state))
        for s, name in enumerate(with_genes(state)):
            assert set(genes[2 * s : 2 * s + 2]) <= state.genes[name]
            assert panel.images[0].get_array()[2 * s, 2 * s + 1] > 0.1


@reads(lamb.pl.network, "cells")
def plot_network(state):
    for panel in drawn(lamb.pl.network, state, n_genes=3):
        texts = named(panel.texts)
        assert [text for text in texts if text in state.genes] == with_genes(state)
        assert all(len(state.genes[name] & set(texts)) == 3 for name in with_genes(state))
        assert len(panel.collections[0].get_segments()) >= len(with_genes(state))


@reads(lamb.pl.recurrence, "recurrence")
def plot_recurrence(state):
    for panel in drawn(lamb.pl.recurrence, state, sets="all"):
        assert named(panel.get_yticklabels()) == state.ids
        counts = [int(count) for count in named(panel.child_axes[0].get_yticklabels())]
        assert counts == list(state.sets.loc[state.ids, "n_samples"])


@reads(lamb.pl.thresholds, "cells")
def plot_thresholds(state):
    panel = lamb.pl.thresholds(state.adata, key=state.key, show=False)[0]
    stored = state.adata.obs[f"{state.key}_tau"].dropna()
    assert pd.Series(panel.collections[0].get_offsets()[:, 1], stored.index).corr(stored) > 0.98


@pytest.fixture(autouse=True)
def _quick_figures(monkeypatch):
    """Laying a figure out takes most of a plot's time, and has its own tests."""
    monkeypatch.setattr(_figure.Panels, "_arrange", lambda *_: None)
    yield
    plt.close("all")


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("name", STATES)
def test_the_right_answer_or_a_clear_error(name, reader):
    state = STATES[name]()
    _, check, needs = READERS[reader]
    errors = [state.errors[need] for need in needs if need in state.errors]
    with warnings.catch_warnings():
        if state.warns:
            warnings.filterwarnings("ignore", state.warns, lamb.LambWarning)
        if not errors:
            check(state)
            return
        record = state.adata.uns[state.key]
        slots = list(state.adata.obsm)
        with pytest.raises((KeyError, ValueError), match=errors[0]):
            check(state)
        assert state.adata.uns[state.key] is record
        assert list(state.adata.obsm) == slots
