import anndata as ad
import numpy as np
import pandas as pd
import pytest
from checks import refused, saved_and_read
from planted_cohorts import cohort
from scenarios import overdispersed, wrap

import lamb

C, U, A, SMALL = "coherent", "used", "absent", "too small"
PLANTED = {
    "shared": [C, C, C, C, C, SMALL],
    "some": [C, C, C, A, A, SMALL],
    "private": [A, A, A, C, A, SMALL],
    "shifted": [A, A, A, A, U, SMALL],
}


def statuses(adata, lists, **options):
    lamb.tl.score_sets(adata, lists, key_added="lamb", **options)
    lamb.tl.set_recurrence(adata, "donor")
    return lamb.get.recurrence(adata)


@pytest.fixture(scope="module")
def _study():
    adata, lists = cohort(np.random.default_rng(0), depths=[1, 0.5, 2, 1, 1, 1])
    statuses(adata, lists)
    return adata, lists


@pytest.fixture
def study(_study):
    return _study[0].copy(), _study[1]


def test_the_table_is_the_planted_one(study):
    adata, _ = study
    assert lamb.get.recurrence(adata).T.to_dict("list") == PLANTED
    assert adata.uns["lamb"]["sets"]["n_samples"].tolist() == [5, 3, 1, 0]
    assert lamb.get.recurrence(adata, value="pval")["d5"].isna().all()
    assert lamb.get.recurrence(adata, value="n_cells").loc["some"].tolist() == [250] * 5 + [20]


def test_a_search_by_batch_tells_shared_from_private(study):
    adata, lists = study
    adata.X = adata.X.sign()
    lamb.tl.coherent_sets(adata, batch_key="donor")
    counts = lamb.tl.set_recurrence(adata, "donor").set_index("set")
    program = {gene: name for name, genes in lists.items() for gene in genes}
    found = {program[genes[0]]: counts.loc[name].tolist() for name, genes in lamb.get.coherent_sets(adata).items()}
    assert found == {"shared": [5, 0, 0, 1], "some": [3, 0, 2, 1], "private": [1, 0, 4, 1]}


def test_the_test_is_that_of_test_sets(study):
    adata, lists = study
    alone = lamb.tl.test_sets(adata[adata.obs["donor"] == "d0"], lists, min_cells=3)
    for value in ("association", "pval"):
        np.testing.assert_allclose(lamb.get.recurrence(adata, value=value)["d0"], alone[value], rtol=1e-4)


def test_a_few_genes_that_go_together_do_not_make_a_list_coherent(study):
    adata, lists = study
    assert (statuses(adata, {"mixed": lists["shared"][:6] + list(adata.var_names[-20:])}) != C).all(axis=None)
    assert (lamb.get.recurrence(adata, value="pval_adj").iloc[0, :5] < 0.05).sum() >= 4


def test_a_sample_that_would_miss_a_rare_program_is_too_small():
    rng = np.random.default_rng(0)
    rate = np.outer(rng.lognormal(0, 0.4, 2100), rng.lognormal(-1, 0.5, 300))
    rate[:, :20] *= np.where(np.arange(2100) < 25, 4, 0.005)[:, None]
    adata = wrap(rng.poisson(rate), donor=np.repeat(["has", "lacks", "small"], [1000, 1000, 100]))
    assert statuses(adata, {"rare": adata.var_names[:20]}).loc["rare"].tolist() == [C, A, SMALL]


def test_nothing_recurs_in_noise():
    rng = np.random.default_rng(0)
    adata = overdispersed(rng, 900, 500)
    adata.obs["donor"] = np.repeat(["a", "b", "c"], [100, 300, 500])
    genes = adata.var_names[np.asarray(adata.X.sum(axis=0)).ravel() > 30]
    assert (statuses(adata, {s: rng.choice(genes, 8, replace=False) for s in range(100)}) != C).all(axis=None)
    assert 0.02 < (lamb.get.recurrence(adata, value="pval") < 0.05).mean(axis=None) < 0.09


@pytest.mark.parametrize("missing", [None, "nan"])
def test_falling_genes_and_unnamed_cells_are_left_out(study, missing):
    adata, lists = study
    adata.obs["donor"] = adata.obs["donor"].astype(object).where(adata.obs["donor"] != "d5", missing)
    signed = dict.fromkeys(lists["some"][:10], 1.0) | dict.fromkeys(adata.var_names[-30:], -1.0)
    with pytest.warns(lamb.LambWarning, match="'donor' has no value in"):
        assert statuses(adata, {"signed": signed}).loc["signed"].tolist() == PLANTED["some"][:5]


@pytest.mark.parametrize("kind", ["h5ad", "zarr in memory"])
def test_the_table_survives_saving_with_any_names(study, tmp_path, kind):
    adata, lists = study
    adata.obs["donor"] = adata.obs["donor"].replace({"d0": "a/b", "d1": "_index"})
    table = statuses(adata, {"x/y": lists["shared"], "z": lists["some"]})
    pd.testing.assert_frame_equal(lamb.get.recurrence(saved_and_read(adata, tmp_path, kind)), table)


def test_backed_data_gives_the_same(study, tmp_path):
    adata, _ = study
    saved_and_read(adata, tmp_path)
    backed = ad.read_h5ad(tmp_path / "saved.h5ad", backed="r")
    lamb.tl.set_recurrence(backed, "donor")
    pd.testing.assert_frame_equal(*(lamb.get.recurrence(each, value="association") for each in (backed, adata)))
    backed.file.close()


def test_a_result_without_sets_gives_empty_tables():
    adata = overdispersed(np.random.default_rng(0), 300, 200)
    adata.obs["donor"] = ["a", "b"] * 150
    lamb.tl.coherent_sets(adata, max_rounds=1)
    assert lamb.tl.set_recurrence(adata, "donor").empty
    assert lamb.get.recurrence(adata).empty


def test_errors_name_the_cause(study, searched):
    adata, _ = study
    with refused(adata, KeyError, "Did you mean 'donor'"):
        lamb.tl.set_recurrence(adata, "donors")
    with refused(adata, ValueError, "the largest has 250"):
        lamb.tl.set_recurrence(adata, "donor", min_sample_size=300)
    with refused(adata, ValueError, "before it was subset"):
        lamb.tl.set_recurrence(adata[:, 25:].copy(), "donor")
    with refused(adata, ValueError, "`value` must be"):
        lamb.get.recurrence(adata, value="z")
    with refused(searched, KeyError, r"lamb.tl.set_recurrence\(adata, sample_key\)"):
        lamb.get.recurrence(searched)
