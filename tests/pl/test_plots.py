from functools import partial
from itertools import combinations

import anndata as ad
import numpy as np
import pytest
import scanpy as sc
from checks import others_warnings_ignored, refused, saved, untouched
from matplotlib import colors
from matplotlib import pyplot as plt
from matplotlib.text import Text

import lamb

PLOTS = {
    "coherent_sets": lamb.pl.coherent_sets,
    "association": lamb.pl.association,
    "dot": partial(lamb.pl.activity, groupby="side"),
    "matrix": partial(lamb.pl.activity, groupby="side", kind="matrix"),
    "box": partial(lamb.pl.activity, groupby="side", kind="box"),
    "embedding": partial(lamb.pl.embedding, basis="activity"),
    "overlap": lamb.pl.overlap,
    "spatial": partial(lamb.pl.spatial, spatial_key="activity", values="scores"),
}
every_plot = pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)


def texts(labels):
    return [label.get_text() for label in labels]


def drawn_texts(monkeypatch):
    """Draw the current figure without pixels, and give each text that was drawn, with its box."""
    drawn, original = {}, Text.draw

    def recording(text, renderer):
        original(text, renderer)
        if text.get_visible() and text.get_text():
            drawn[text] = text.get_window_extent(renderer)

    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", recording)
        plt.gcf().draw_without_rendering()
    return drawn


def test_bars(searched):
    searched.uns["lamb"]["members"]["core"] &= searched.uns["lamb"]["members"].groupby("set").cumcount() < 7
    ax = lamb.pl.coherent_sets(searched, sets="set_1", n_genes=100, show=False)
    genes = lamb.get.coherent_sets(searched)["set_1"]
    members = lamb.get.members(searched).query("set == 'set_1'").set_index("gene").loc[genes]
    assert texts(ax.get_yticklabels()) == genes
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], members["association"])
    core_colour = ax.figure.legends[0].legend_handles[0].get_facecolor()
    assert [bar.get_facecolor() == core_colour for bar in ax.patches] == list(members["core"])
    assert not members["core"].all()


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_association_beside_correlation(planted, method):
    lamb.tl.coherent_sets(planted, method=method)
    latent, plain = lamb.pl.association(planted, sets=[1, 0], n_genes=3, correlation=True, show=False)
    sets = lamb.get.coherent_sets(planted)
    genes, apart = sets["set_1"][:3] + sets["set_0"][:3], ~np.eye(6, dtype=bool)
    assert texts(latent.get_yticklabels()) == genes
    assert texts(latent.child_axes[0].get_yticklabels()) == ["set_1", "set_0"]
    psi = lamb.tl.latent_association(planted, genes=genes, method=method).to_numpy()
    np.testing.assert_allclose(latent.images[0].get_array().compressed(), psi[apart])
    correlation = planted[planted.obs["lamb_tau"].notna(), genes].to_df().corr().to_numpy()
    np.testing.assert_allclose(plain.images[0].get_array().compressed(), correlation[apart])


def test_dots_and_matrix(searched):
    scores = lamb.get.scores(searched).dropna()
    side = searched.obs["side"][scores.index]
    means = scores.groupby(side, observed=True).mean().T.to_numpy()
    matrix = lamb.pl.activity(searched, "side", kind="matrix", scale=False, show=False)
    np.testing.assert_allclose(matrix.images[0].get_array(), means)
    assert texts(matrix.get_xticklabels()) == ["down", "up"]
    dots = lamb.pl.activity(searched, "side", show=False).collections[0]
    # The sides differ in the first set alone.
    shades, gaps = dots.get_array().reshape(means.shape), (means[:, 1] - means[:, 0]) / scores.std().to_numpy()
    np.testing.assert_allclose(shades[0], [0, 1], atol=1e-6)
    np.testing.assert_allclose(shades[1:], 0.5 + np.outer(gaps[1:], [-0.5, 0.5]), atol=1e-6)
    above = (scores > 1).groupby(side, observed=True).mean().T.to_numpy().ravel()
    np.testing.assert_allclose(dots.get_sizes() / dots.get_sizes().max(), above / above.max())


def test_boxes_in_the_anndatas_colours(searched):
    searched.obs["side"] = searched.obs["side"].cat.set_categories(["unused", "up", "down"])
    searched.uns["side_colors"] = ["#000000", "#ff0000", "#0000ff"]
    ax = lamb.pl.activity(searched, "side", kind="box", sets=0, show=False)
    kept = searched[searched.obs["lamb_tau"].notna()]
    fraction = kept[:, lamb.get.coherent_sets(searched)["set_0"]].to_df().mean(axis=1)
    for box, group, colour in zip(ax.patches, ["up", "down"], ["#ff0000", "#0000ff"], strict=True):
        heights = box.get_path().vertices[:, 1]
        quartiles = fraction[kept.obs["side"] == group].quantile([0.25, 0.75])
        np.testing.assert_allclose([heights.min(), heights.max()], quartiles, atol=1e-6)
        assert colors.to_hex(box.get_facecolor()) == colour


def test_spatial_embedding(searched):
    searched.obsm["spatial"] = np.column_stack([np.arange(400), np.arange(400) % 7])
    ax = lamb.pl.embedding(searched, basis="spatial", sets=["set_2"], show=False)
    points = ax.collections[0]
    cells = points.get_offsets()[:, 0].astype(int)
    np.testing.assert_allclose(points.get_array().filled(np.nan), lamb.get.scores(searched)["set_2"].iloc[cells])
    assert ax.yaxis_inverted()
    assert ax.get_title() == "set_2\n" + ", ".join(lamb.get.coherent_sets(searched)["set_2"][:3])


def test_overlap(planted):
    lamb.tl.score_sets(planted, {"a": planted.var_names[:4], "b": planted.var_names[2:6], "c": planted.var_names[8:10]})
    ax = lamb.pl.overlap(planted, key="lamb_given", show=False)
    np.testing.assert_allclose(ax.images[0].get_array().filled(1), [[1, 1 / 3, 0], [1 / 3, 1, 0], [0, 0, 1]])
    assert ax.get_title() == "Effective number: 2.5 of 3"


def test_thresholds(searched):
    depth, rate, fit = lamb.pl.thresholds(searched, show=False)
    kept = searched[searched.obs["lamb_tau"].notna(), searched.var["lamb_alpha"].notna()]
    x, tau, alpha = kept.X.toarray(), kept.obs["lamb_tau"].to_numpy(), kept.var["lamb_alpha"].to_numpy()
    deep = tau >= np.quantile(tau, 2 / 3)
    for drawn, expected in (
        (depth.collections[0], [x.sum(axis=1), tau]),
        (rate.collections[0], [x.mean(axis=0), alpha]),
        (fit.collections[2], [1 - np.exp(-np.outer(tau[deep], alpha)).mean(axis=0), x[deep].mean(axis=0)]),
    ):
        np.testing.assert_allclose(np.sort(drawn.get_offsets().T), np.sort(expected), rtol=1e-4)


@every_plot
def test_names_are_drawn_as_typed_and_nothing_changes(searched, plot, monkeypatch):
    searched.var["symbol"] = "_a $x_{1$"  # Parsed as mathematics, this would raise.
    with untouched(searched):
        plot(searched, gene_symbols="symbol", show=False)
    assert any("_a $x_{1$" in text.get_text() for text in drawn_texts(monkeypatch))


@pytest.fixture(scope="module")
def sixty():
    adata = lamb.datasets.simulate(n_cells=600, n_genes=900, correlations=[0.9] * 60, set_size=6, alpha="high", rng=0)
    adata.obs["side"] = [f"A long cell type {j % 4}" for j in range(600)]
    lamb.tl.coherent_sets(adata, max_rounds=1)
    assert len(lamb.get.sets(adata)) >= 60
    adata.obsm["activity"] = adata.obsm["activity"][:, :2]
    return adata


@every_plot
@pytest.mark.parametrize("sets", [0, None])
def test_no_label_overlaps_or_is_cut_off(sixty, plot, sets, monkeypatch):
    plot(sixty, sets=sets, show=False)
    assert plt.gcf().get_size_inches().max() < 14
    boxes = [box.padded(-0.5) for box in drawn_texts(monkeypatch).values()]
    assert all(plt.gcf().bbox.contains(*corner) for box in boxes for corner in box.get_points())
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


@pytest.fixture(scope="module")
def without_sets(_planted):
    return lamb.tl.coherent_sets(_planted, min_size=200, copy=True)


@every_plot
def test_no_sets(without_sets, plot, caplog):
    caplog.set_level("INFO", "lamb")
    assert texts(plot(without_sets, show=False).texts) == ["No coherent sets were found."]
    assert "no sets to plot" in caplog.text


@every_plot
def test_ax_and_show(searched, plot, monkeypatch):
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(1))
    assert sc.settings.autoshow
    figure, ax = plt.subplots()
    assert plot(searched, sets=0, ax=ax) is ax
    assert ax.has_data()
    assert (plt.get_fignums(), shown) == ([figure.number], [])
    assert plot(searched, sets=0) is None
    assert shown == [1]


def test_refusals(searched):
    with refused(searched, KeyError, "Did you mean 'set_"):
        lamb.pl.coherent_sets(searched, sets="set_9")
    with refused(searched, KeyError, "sc.tl.umap"):
        lamb.pl.embedding(searched)
    with refused(searched, KeyError, "not in adata.var"):
        lamb.pl.overlap(searched, gene_symbols="symbols")
    with refused(searched, ValueError, "one panel"):
        lamb.pl.coherent_sets(searched, ax=plt.gca())
    with refused(searched, ValueError, "`cmap`"):
        lamb.pl.overlap(searched, cmap="bleus")
    with refused(searched, TypeError, "names, labels or numbers"):
        lamb.pl.overlap(searched, sets=[True, False, True])


@every_plot
def test_labels_are_shown_and_choose_sets(searched, plot, monkeypatch):
    searched.uns["lamb"]["sets"]["label"] = ["Cycling", "", "Stress"]
    plot(searched, sets="Stress", show=False)
    drawn = " ".join(texts(drawn_texts(monkeypatch)))
    assert [word in drawn for word in ("set_2", "Stress", "set_0", "Cycling")] == [True, True, False, False]


def test_of_too_many_sets_those_that_explain_most_are_drawn(planted, caplog):
    caplog.set_level("INFO", "lamb")
    lamb.tl.score_sets(planted, {f"term {i}": planted.var_names[i : i + 5] for i in range(72)})
    ax = lamb.pl.overlap(planted, key="lamb_given", show=False)
    assert texts(ax.figure.texts) == ["The first 70 of 72 sets"]
    assert "sets='all'" in caplog.text
    planted.uns["lamb_given"]["sets"]["explained"] = np.arange(72) / 1e4
    ax = lamb.pl.overlap(planted, key="lamb_given", ax=plt.subplots()[1])
    assert texts(ax.get_xticklabels()) == [f"term {i}" for i in range(2, 72)]
    assert "The 70 of 72 sets that explain most" in ax.get_title()
    assert len(lamb.pl.overlap(planted, key="lamb_given", sets="all", ax=plt.subplots()[1]).get_xticks()) == 72


def test_usages(searched):
    searched.obsm["lamb_usage"] = np.random.default_rng(0).random((400, 3), np.float32)
    usage = lamb.get.usage(searched)
    points = lamb.pl.embedding(searched, basis="activity", sets=1, values="usage", show=False).collections[0]
    np.testing.assert_allclose(points.get_array(), np.sort(usage["set_1"]))
    side = searched.obs["side"]
    dots = lamb.pl.activity(searched, "side", values="usage", scale=False, show=False).collections[0]
    np.testing.assert_allclose(dots.get_array(), usage.groupby(side, observed=True).mean().T.to_numpy().ravel())
    above = (usage > usage.mean()).groupby(side, observed=True).mean().T.to_numpy().ravel()
    np.testing.assert_allclose(dots.get_sizes() / dots.get_sizes().max(), above / above.max())
    box = lamb.pl.activity(searched, "side", kind="box", values="usage", sets=2, show=False).patches[1]
    np.testing.assert_allclose(box.get_path().vertices[:, 1].max(), usage["set_2"][side == "up"].quantile(0.75))


@pytest.mark.parametrize(("count", "stored"), [(2, False), (12, False), (25, False), (12, True)])
def test_groups_have_scanpys_order_and_colours(searched, count, stored):
    searched.obs["group"] = [f"c{j % count}" if count > 2 else j % 2 == 0 for j in range(400)]
    if stored:
        searched.uns["group_colors"] = [f"#0000{i:02}" for i in range(count)]
    ax = lamb.pl.activity(searched, "group", kind="box", sets=0, show=False)
    with others_warnings_ignored():
        legend = sc.pl.embedding(searched, "activity", color="group", show=False).get_legend()
    assert texts(ax.get_xticklabels()) == texts(legend.get_texts())
    assert [colors.to_hex(box.get_facecolor()) for box in ax.patches] == list(searched.uns["group_colors"])


@pytest.mark.parametrize("name", ["association", "dot", "matrix", "embedding", "overlap", "spatial"])
def test_a_colormap_object(searched, name):
    ax = PLOTS[name](searched, sets=0, cmap=colors.ListedColormap(["white", "red"]), show=False)
    assert colors.to_hex([*ax.images, *ax.collections][0].get_cmap()(1.0)) == "#ff0000"


def test_autosave(searched, tmp_path, request):
    settings = {"autosave": True, "autoshow": False, "figdir": tmp_path / "new", "file_format_figs": "svg"}
    for name, value in (settings | {"plot_suffix": "_run2"}).items():
        request.addfinalizer(partial(setattr, sc.settings, name, getattr(sc.settings, name)))
        setattr(sc.settings, name, value)
    lamb.pl.overlap(searched)
    assert "Jaccard index" in (tmp_path / "new" / "lamb_overlap_run2.svg").read_text("utf-8")
    assert not plt.get_fignums()


def test_read_lazily(searched, tmp_path):
    saved(searched, tmp_path)
    with others_warnings_ignored():
        lazy = ad.experimental.read_lazy(tmp_path / "saved.h5ad")
    for plot in map(PLOTS.get, ["coherent_sets", "association", "box", "embedding"]):
        pictures = []
        for adata in searched, lazy:
            figure, ax = plt.subplots(dpi=40)
            plot(adata, sets=1, ax=ax)
            figure.canvas.draw()
            pictures.append(np.array(figure.canvas.buffer_rgba()))
            plt.close(figure)
        np.testing.assert_array_equal(*pictures)
    assert len(lamb.pl.thresholds(lazy, n_jobs=1, show=False)) == 3


def test_boxes_of_a_signed_set_count_its_up_genes(searched):
    up, down = searched.var_names[:20], searched.var_names[30:50]
    lamb.tl.score_sets(searched, {"signed": dict.fromkeys(up, 1) | dict.fromkeys(down, -1), "up": up})
    signed, plain = lamb.pl.activity(searched, "side", kind="box", key="lamb_given", show=False)
    np.testing.assert_allclose(signed.patches[1].get_path().vertices, plain.patches[1].get_path().vertices)


def test_association_of_genes_given_by_symbol(searched):
    searched.var["symbol"] = searched.var_names.str.upper()
    ax = lamb.pl.association(searched, genes=["GENE_3", "gene_1"], gene_symbols="symbol", n_jobs=1, show=False)
    assert texts(ax.get_yticklabels()) == ["GENE_3", "GENE_1"]


def test_activity_warns_of_groups_that_the_batches_erased(planted):
    planted.obs["donor"] = [f"d{j % 4}" for j in range(400)]
    planted.obs["treated"] = planted.obs["donor"].isin(["d0", "d1"])
    with pytest.warns(lamb.LambWarning, match="are nested in 'treated'"):
        lamb.tl.score_sets(planted, {"a": planted.var_names[:20]}, batch_key="donor")
    with pytest.warns(UserWarning, match="'treated' is confounded"):
        lamb.pl.activity(planted, "treated", key="lamb_given", show=False)


def test_a_set_without_values_is_left_out_and_named(planted):
    with pytest.warns(lamb.LambWarning, match="Low coverage"):
        lamb.tl.score_sets(planted, {"here": planted.var_names[:20], "gone": ["absent"]}, key_added="lamb")
    ax = lamb.pl.embedding(planted, basis="activity", show=False)
    assert texts(ax.figure.texts) == ["No values for 'gone'"]
    with pytest.warns(lamb.LambWarning, match="No gene of 'gone'"):
        lamb.pl.activity(planted, "side", sets=["here", "gone"], show=False)
    with pytest.raises(ValueError, match="No gene of 'gone'"):
        lamb.pl.activity(planted, "side", sets="gone", show=False)
