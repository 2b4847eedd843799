import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from checks import refused, untouched
from planted_cohorts import cohort

import lamb
from lamb._adata.store.additions import Additions, amend
from lamb._adata.store.result import Result
from lamb._core.stats.running_means import N_POINTS, running_means


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def _study():
    """Four scored sets, with a tree and usages that are written here so that the plots have a known truth."""
    adata, lists = cohort(np.random.default_rng(0), n_genes=300)
    adata.obs["time"] = time = np.random.default_rng(0).random(adata.n_obs)
    adata.obs["arm"] = np.where(adata.obs["donor"].isin(["d1", "d4"]), "control", "treated")
    adata.var["symbol"] = [f"G{k}" for k in range(adata.n_vars)]
    lamb.tl.score_sets(adata, lists, key_added="lamb")
    lamb.tl.set_recurrence(adata, "donor")
    usage = np.column_stack([time, 1 - time, np.exp(-50 * (time - 0.5) ** 2), 0 * time]).astype(np.float32)
    sets = {"parent": ["", "shared", "some", ""], "explained": [0.03, 0.02, 0.01, 0.1]}
    amend(Result(adata, "lamb"), Additions(sets=sets, per_cell={"usage": usage}))
    return adata


@pytest.fixture
def study(_study):
    return _study.copy()


def rows(ax):
    return [label.get_text().split(":")[0] for label in ax.get_yticklabels()]


def boxes(ax, texts):
    ax.figure.canvas.draw()
    return [text.get_window_extent() for text in texts]


PLOTS = {
    "tree": lamb.pl.tree,
    "recurrence": lamb.pl.recurrence,
    "network": lamb.pl.network,
    "curves": lambda adata, **options: lamb.pl.trend(adata, "time", **options),
    "heatmap": lambda adata, **options: lamb.pl.trend(adata, "time", kind="heatmap", **options),
}


@pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)
def test_plots_use_the_given_axes_labels_and_symbols(study, plot):
    amend(Result(study, "lamb"), Additions(sets={"label": ["", "costs $5 or $6", "", ""]}))
    for name, expected in ("shared", "G0"), ("some", "costs $5 or $6"):
        _, ax = plt.subplots()
        with untouched(study):
            assert plot(study, sets=name, gene_symbols="symbol", ax=ax) is ax
        assert any(expected in text.get_text() for text in ax.findobj(plt.Text))


def test_the_tree_indents_children_under_their_nearest_drawn_ancestor(study):
    ax = lamb.pl.tree(study, show=False)
    assert rows(ax) == ["shifted", "shared", "some", "private"]
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], [10, 3, 2, 1])
    drawn = boxes(ax, ax.get_yticklabels())
    assert 0 < drawn[0].x0 == pytest.approx(drawn[1].x0) and drawn[1].x0 < drawn[2].x0 < drawn[3].x0
    assert max(box.x1 for box in drawn) < ax.bbox.x0
    ax = lamb.pl.tree(study, sets=["private", "shared"], show=False)
    assert (rows(ax), len(ax.lines)) == (["shared", "private"], 1)


def test_the_tree_says_what_is_wrong(study):
    amend(Result(study, "lamb"), Additions(sets={"parent": ["private", "shared", "some", ""]}))
    with refused(study, ValueError, "circle"):
        lamb.pl.tree(study)
    del study.uns["lamb"]["sets"]["parent"]
    with refused(study, KeyError, r"lamb.tl.fit_usage\(adata\)"):
        lamb.pl.tree(study)


def test_recurrence_draws_the_table_with_the_samples_by_group(study):
    ax = lamb.pl.recurrence(study, groupby="arm", show=False)
    samples = [label.get_text() for label in ax.get_xticklabels()]
    assert samples == ["d1", "d4", "d0", "d2", "d3", "d5"]
    status = lamb.get.recurrence(study).loc[rows(ax), samples].to_numpy()
    tiles = ax.collections[0].get_array()
    assert len(set(zip(status.ravel(), tiles.ravel(), strict=True))) == len(set(status.ravel())) == 4
    study.obs["late"] = study.obs["time"] > 0.5
    with refused(study, ValueError, "one value per sample"):
        lamb.pl.recurrence(study, groupby="late")


def test_running_means_are_gaussian_averages_and_keep_gaps():
    rng = np.random.default_rng(0)
    position = np.r_[0, rng.uniform(0, 0.3, 300), rng.uniform(0.7, 1, 300), 1]
    values = np.sin(6 * position)[:, None] + rng.normal(0, 0.1, (602, 2))
    means = running_means(position, values, 0.03)
    weights = np.exp(-0.5 * ((np.linspace(0, 1, N_POINTS)[:, None] - position) / 0.03) ** 2)
    np.testing.assert_allclose(means[:60], (weights @ values / weights.sum(axis=1)[:, None])[:60], atol=0.005)
    assert np.isnan(means[80:120]).all()


def test_trends_follow_the_usages(study):
    study.obs.loc[study.obs_names[:20], "time"] = [np.nan, np.inf] * 10
    axes = lamb.pl.trend(study, "time", groupby="arm", show=False)
    assert [text.get_text() for text in axes[-1].get_legend().get_texts()] == ["control", "treated"]
    for line in axes[1].lines:
        x, y = (values[20:-20] for values in line.get_data())
        np.testing.assert_allclose(y, 1 - x, atol=0.03)
    assert rows(lamb.pl.trend(study, "time", kind="heatmap", show=False)) == ["some", "shifted", "private", "shared"]


def test_trend_says_what_is_wrong(study):
    study.obs["flat"] = 1
    del study.obsm["lamb_usage"]
    for along, values, error, match in [
        ("arm", "scores", TypeError, "holds labels"),
        ("flat", "scores", ValueError, "varies"),
        ("time", "usage", KeyError, "fit_usage"),
    ]:
        with refused(study, error, match):
            lamb.pl.trend(study, along, values=values)
    assert not plt.get_fignums()


def test_the_network_is_repeatable_legible_and_true(study):
    ax, again = (lamb.pl.network(study, n_genes=8, show=False) for _ in range(2))
    places = {text.get_position(): text.get_text() for text in ax.texts}
    assert places == {text.get_position(): text.get_text() for text in again.texts}
    assert len(places) == 4 * 8 + 4
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes(ax, ax.texts), 2))

    (edges,) = ax.collections
    psi = lamb.tl.latent_association(study, genes=[n for n in places.values() if "gene" in n], method="refined")
    ends = [[places[tuple(end)] for end in segment] for segment in edges.get_segments()]
    widths = pd.Series(edges.get_linewidths()) / [psi.loc[first, second] for first, second in ends]
    np.testing.assert_allclose(widths, widths[0], rtol=1e-3)


def test_independent_genes_are_not_joined(study):
    lamb.tl.score_sets(study, {"noise": study.var_names[-10:], "again": study.var_names[-10:]})
    ax = lamb.pl.network(study, key="lamb_given", show=False)
    assert (len(ax.texts), len(ax.collections)) == (11, 0)
