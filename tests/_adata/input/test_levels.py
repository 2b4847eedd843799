"""``threshold="auto"`` as users meet it."""

import warnings

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from checks import log_normalise
from scipy import sparse
from sklearn.metrics import average_precision_score

import lamb

MARKERS = [["g0", "g1"], ["g2", "g3"], ["g4", "g5", "g6"], ["g7", "g8"], ["g9", "g10", "g11"]]
BY_ZEROS, BY_LEVEL = {f"g{k}" for k in range(25)}, {f"g{k}" for k in range(25, 50)}


def from_means(rng, means, shape=4, **obs):
    counts = rng.poisson(rng.gamma(shape, means / shape))
    cells, genes = ([f"{letter}{i}" for i in range(n)] for letter, n in zip("cg", counts.shape, strict=True))
    return ad.AnnData(sparse.csr_matrix(counts.astype(np.float32)), pd.DataFrame(obs, cells), pd.DataFrame(index=genes))


def panel(seed=0, n_cells=1200):
    """Thirty genes that are detected everywhere, and five types with two or three markers."""
    rng = np.random.default_rng(seed)
    kind, volume = rng.choice(6, n_cells, p=[0.3, 0.2, 0.15, 0.1, 0.05, 0.2]), rng.lognormal(0, 0.4, n_cells)
    means = np.outer(volume, np.linspace(25, 60, 30))
    for i, genes in enumerate(MARKERS):
        means[np.ix_(kind == i, [int(gene[1:]) for gene in genes])] *= 5
    return from_means(rng, means, kind=kind, volume=volume, half=pd.Categorical(np.arange(n_cells) % 2).astype(str))


def deep(seed=0):
    """A transcriptome with one program in genes that have zeros, and one in genes that have none."""
    rng = np.random.default_rng(seed)
    first, second = rng.random((2, 400)) < 0.3
    rates = np.concatenate([np.full(25, 0.1), np.full(25, 60), np.geomspace(0.1, 60, 850)])
    means = np.outer(rng.lognormal(0, 0.4, 400), rates)
    means[first, :25] *= 15
    means[second, 25:50] *= 2.5
    return from_means(rng, means, second=second)


def searched(adata, **options):
    return lamb.tl.coherent_sets(adata, threshold="auto", n_jobs=options.pop("n_jobs", 1), copy=True, **options)


def gene_sets(adata):
    return [frozenset(genes) for genes in lamb.get.coherent_sets(adata).values()]


def logged(adata):
    return log_normalise(adata.copy(), 1e4)


@pytest.fixture(scope="module")
def on_panel():
    return searched(panel())


@pytest.fixture(scope="module")
def on_deep():
    return searched(deep())


@pytest.mark.parametrize("options", [{}, {"depth": "volume"}, {"batch_key": "half"}, {"covariates": "half"}])
def test_types_with_two_markers_are_found_on_a_panel_without_zeros(options):
    assert set(gene_sets(searched(panel(), **options))) == set(map(frozenset, MARKERS))


def test_subtypes_with_one_marker_each_get_their_own_sets():
    rng = np.random.default_rng(0)
    kind = rng.choice(5, 2500, p=[0.06, 0.06, 0.06, 0.07, 0.75])
    means = np.outer(rng.lognormal(0, 0.4, 2500), np.full(30, 6.0))
    means[kind < 4, :2] *= 8
    for subtype in range(4):
        means[kind == subtype, 2 + subtype] *= 15
    adata = searched(from_means(rng, means))
    usage = lamb.get.usage(adata)
    assert usage.shape[1] <= 6
    assert "marker" in set(lamb.get.sets(adata)["status"])
    for subtype in range(4):
        assert max(average_precision_score(kind == subtype, usage[name]) for name in usage) > 0.85


def test_min_size_holds_for_levels_too():
    assert lamb.get.sets(searched(panel(), min_size=3))["core_size"].tolist() == [3, 3]


def test_levels_add_to_the_sets_of_zeros_and_leave_those_as_they_are(on_deep):
    with pytest.warns(UserWarning, match="nearly everywhere.*threshold='auto'") as caught:
        by_zeros = lamb.tl.coherent_sets(deep(), copy=True)
    assert len(caught) == 1
    assert gene_sets(on_deep) == [*gene_sets(by_zeros), BY_LEVEL] == [BY_ZEROS, BY_LEVEL]
    assert lamb.get.sets(on_deep)["found_by"].tolist() == ["zeros", "levels"]
    assert average_precision_score(on_deep.obs["second"], lamb.get.scores(on_deep)["set_1"]) > 0.95
    assert set(lamb.get.candidates(on_deep)["set"]) - {""} == {"set_0", "set_1"}


def test_a_set_that_both_searches_find_is_reported_once():
    rng = np.random.default_rng(0)
    means = np.outer(rng.lognormal(0, 0.4, 600), np.full(100, 0.3))
    means[rng.random(600) < 0.25, :8] *= 30
    assert lamb.get.sets(searched(from_means(rng, means)))["found_by"].tolist() == ["zeros"]


@pytest.mark.parametrize(
    ("n_cells", "n_genes", "log_mean"), [(200, 800, 3), (1000, 700, 0), (2000, 100, 1), (1500, 25, 4)]
)
def test_nothing_is_found_in_noise(n_cells, n_genes, log_mean):
    rng = np.random.default_rng(n_cells)
    means = np.outer(rng.lognormal(0, 0.5, n_cells), rng.lognormal(log_mean, 1.5, n_genes))
    assert not gene_sets(searched(logged(from_means(rng, means, rng.lognormal(1, 0.8, n_genes)))))


@pytest.mark.parametrize("form", ["logged", "dense", "csc", "dask", "backed", "shuffled", "threads"])
def test_the_result_depends_on_the_counts_alone(on_panel, form, tmp_path):
    adata, rng = panel(), np.random.default_rng(0)
    if form == "logged":
        adata = logged(adata)
    elif form == "shuffled":
        adata = adata[rng.permutation(adata.n_obs), rng.permutation(adata.n_vars)].copy()
    elif form == "backed":
        adata.write_h5ad(tmp_path / "panel.h5ad")
        adata = ad.read_h5ad(tmp_path / "panel.h5ad", backed="r")
    elif form != "threads":
        dense = adata.X.toarray()
        adata.X = {"dense": dense, "csc": adata.X.tocsc(), "dask": da.from_array(dense, chunks=(500, 20))}[form]
    lamb.tl.coherent_sets(adata, threshold="auto", n_jobs=3 if form == "threads" else 1)
    assert gene_sets(adata) == gene_sets(on_panel)
    np.testing.assert_allclose(lamb.get.scores(adata).loc[on_panel.obs_names], lamb.get.scores(on_panel), atol=1e-5)


def test_masked_control_probes_have_no_say(on_panel):
    adata, rng = panel(), np.random.default_rng(1)
    blanks = from_means(rng, np.outer(rng.lognormal(0, 2, adata.n_obs), np.ones(8)))
    blanks.var_names = [f"blank{i}" for i in range(8)]
    both = ad.concat([adata, blanks], axis=1)
    both = searched(both, mask_var=~both.var_names.str.startswith("blank"))
    lamb.tl.score_sets(both, both)
    for key in ("lamb", "lamb_given"):
        np.testing.assert_allclose(lamb.get.scores(both, key=key), lamb.get.scores(on_panel), atol=1e-5)


def test_seeds_choose_among_the_sets_of_both_searches():
    assert gene_sets(searched(deep(), seeds=["g30"], max_rounds=1)) == [BY_LEVEL]
    assert gene_sets(searched(deep(), seeds=["g3"], max_rounds=1)) == [BY_ZEROS]


def test_a_saved_result_serves_the_tools_downstream(on_panel, tmp_path):
    on_panel.copy().write_h5ad(tmp_path / "panel.h5ad")
    adata = ad.read_h5ad(tmp_path / "panel.h5ad")
    assert adata.uns["lamb"]["params"]["threshold"] == "auto"
    assert adata.uns["lamb"]["genes"]["cut"].all()
    assert (lamb.tl.set_stability(adata, n_resamples=2, rng=0)["stability"] == 1).all()
    assert (lamb.tl.set_recurrence(adata, "half")["n_samples"] == 2).all()
    psi = lamb.tl.latent_association(adata, method="refined", genes=["g0", "g1", "g20"])
    assert psi.loc["g0", "g1"] > 0.4 > 0.05 > psi.loc["g0", "g20"]
    tested = lamb.tl.test_sets(adata, {"type": MARKERS[2], "mixed": ["g0", "g2", "g7"]}, groupby="half")
    assert (tested["pval_adj"] < 1e-6).tolist() == [True, False] * 2


def test_sets_from_levels_transfer_to_new_cells(on_panel):
    query = logged(panel(seed=1, n_cells=600))
    assert (lamb.tl.test_sets(query, on_panel)["pval_adj"] < 1e-6).all()
    lamb.tl.score_sets(query, on_panel)
    lamb.tl.fit_usage(query, sets=on_panel)
    scores, usage = lamb.get.scores(query, key="lamb_given"), lamb.get.usage(query)
    for name, genes in lamb.get.coherent_sets(on_panel).items():
        marked = query.obs["kind"] == MARKERS.index(sorted(genes, key=lambda gene: int(gene[1:])))
        assert average_precision_score(marked, scores[name]) > 0.6
        assert average_precision_score(marked, usage[name]) > 0.9


def test_lists_are_not_coherent_in_noise():
    rng = np.random.default_rng(0)
    adata = from_means(rng, np.outer(rng.lognormal(0, 0.5, 1000), rng.lognormal(1, 1.5, 800)))
    lists = {f"list{i}": rng.choice(adata.var_names, 10, replace=False) for i in range(200)}
    assert 0.005 < (lamb.tl.test_sets(adata, lists, threshold="auto")["pval"] < 0.05).mean() < 0.08


def test_a_panel_of_counts_gets_one_warning_and_a_shallow_one_none():
    rng = np.random.default_rng(0)
    adata = from_means(rng, np.full((300, 60), 3), shape=0.5)
    with pytest.warns(UserWarning, match="only 60 genes.*threshold='auto'") as caught:
        lamb.tl.coherent_sets(logged(adata))
    assert len(caught) == 1
    adata = from_means(rng, np.full((300, 60), 0.7))
    with warnings.catch_warnings(action="error"):
        lamb.tl.coherent_sets(logged(adata))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "threshold='auto'"),
        ({"threshold": "high"}, "'auto' or a finite number"),
        ({"threshold": "auto", "method": "paper"}, "method='refined'"),
    ],
)
def test_errors_name_the_remedy(options, message):
    adata = panel()
    with pytest.raises(ValueError, match=message):
        lamb.tl.coherent_sets(adata, **options)
    assert "lamb" not in adata.uns


@pytest.mark.parametrize(("value", "message"), [(0, "all zeros"), (3, "no zeros")])
def test_constant_values_are_refused(value, message):
    with pytest.raises(ValueError, match=message):
        searched(ad.AnnData(np.full((300, 20), value, np.float32)))


def test_the_cell_cycle_is_found_in_cells_sorted_by_phase(data):
    with pytest.warns(UserWarning, match="Only 182 cells"):
        adata = searched(ad.read_h5ad(data / "buettner_cellcycle.h5ad"))
    [name] = [name for name, genes in lamb.get.coherent_sets(adata).items() if {"Ccnb1", "Plk1"} <= set(genes[:15])]
    assert average_precision_score(adata.obs["cell_type"] == "G2M", lamb.get.usage(adata)[name]) > 0.85


def test_pbmc3k_gains_naive_t_cells(data):
    adata = searched(ad.read_h5ad(data / "pbmc3k.h5ad"))
    naive, usage, sets = adata.obs["cell_type"] == "Naive CD4 T", lamb.get.usage(adata).fillna(0), lamb.get.sets(adata)
    best = sets.iloc[np.argmax([average_precision_score(naive, usage[name]) for name in usage])]
    assert best["found_by"] == "levels"
    assert {"CCR7", "LEF1", "PRKCQ-AS1"} <= set(lamb.get.coherent_sets(adata)[best["set"]])


def test_continuous_values_of_few_genes_are_warned_of():
    adata = panel(n_cells=300)
    adata.X.data *= np.random.default_rng(0).uniform(0.9, 1.1, adata.X.nnz).astype(np.float32)
    with pytest.warns(UserWarning, match="values are continuous"):
        lamb.tl.coherent_sets(adata, threshold="auto")
