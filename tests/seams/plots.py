"""What the plots must show, in any state."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import lamb
from seams.readers import USAGES, drawn, named, reads, reads_values, with_genes


@reads_values(lamb.pl.activity, in_turn=True)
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


@reads_values(lamb.pl.embedding, in_turn=True)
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
