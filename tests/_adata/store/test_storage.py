import inspect
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from checks import assert_same_result, others_warnings_ignored, refused, saved_and_read, untouched

import lamb
from lamb._adata.store import writing

FIXTURES = sorted((Path(__file__).parents[2] / "data").glob("format_1_*.h5ad"))


def test_only_the_promised_slots_are_written(planted, searched):
    assert set(searched.obs) - set(planted.obs) == {"lamb_tau", "lamb_unexplained", "lamb_usage_id"}
    assert set(searched.var) - set(planted.var) == {"lamb_alpha"}
    assert set(searched.obsm) - set(planted.obsm) == {"lamb_scores", "lamb_usage"}
    assert (list(searched.uns), list(searched.varm)) == (["lamb"], [])
    assert (searched.X != planted.X).nnz == 0
    shaping = set(inspect.signature(lamb.tl.coherent_sets).parameters) - {"adata", "key_added", "n_jobs", "copy"}
    assert set(searched.uns["lamb"]["params"]) == shaping
    assert searched.uns["lamb"]["format"] == 1


def test_copy(planted, searched):
    with untouched(planted):
        assert_same_result(lamb.tl.coherent_sets(planted, copy=True), searched)


def test_keys_are_separate_and_a_rerun_leaves_nothing_stale(planted, searched):
    lamb.tl.coherent_sets(planted, key_added="first")
    lamb.tl.coherent_sets(planted, batch_key="side", max_rounds=1)
    lamb.tl.rank_sets_groups(planted, "side", key="first")
    lamb.tl.set_stability(planted, n_resamples=1, rng=0)
    lamb.tl.coherent_sets(planted, min_size=200)
    assert_same_result(planted, searched, key="first")
    assert "lamb_alpha" not in planted.varm
    assert set(planted.uns["lamb"]) == set(searched.uns["lamb"])
    assert planted.obsm["lamb_scores"].shape == (400, 0)


def test_an_interrupt_while_writing_is_rolled_back(searched, monkeypatch):
    original = writing._assign

    def interrupted(adata, keys, slots):
        monkeypatch.setattr(writing, "_assign", original)
        original(adata, keys, slots)
        raise KeyboardInterrupt

    monkeypatch.setattr(writing, "_assign", interrupted)
    with untouched(searched), pytest.raises(KeyboardInterrupt):
        lamb.tl.coherent_sets(searched, batch_key="side", max_rounds=1)


@pytest.mark.parametrize(
    ("options", "n_sets"),
    [
        ({"min_size": 200, "max_rounds": 1}, 0),
        ({"method": "paper", "min_size": 200}, 0),
        ({"seeds": "gene_1", "mask_obs": np.arange(400) > 5, "max_rounds": 1}, 1),
        ({"seeds": ["gene_1", ["gene_30", "gene_31"]], "covariates": ["tau"], "max_rounds": 1}, 2),
        ({"batch_key": "batch", "fdr": np.float32(0.05), "max_iter": np.int64(50)}, 3),
    ],
)
def test_results_survive_saving(planted, tmp_path, options, n_sets):
    planted.obs["batch"] = pd.Categorical([1, 2] * 200)
    lamb.tl.coherent_sets(planted, **options)
    # This reads every stored option back.
    stability = lamb.tl.set_stability(planted.copy(), n_resamples=1, rng=0)
    # Each format is read, and what was read from each is saved again.
    read = planted
    for kind in ("h5ad", "zarr in memory"):
        read = saved_and_read(read, tmp_path, kind)
        assert len(lamb.get.sets(read)) == n_sets
        assert_same_result(read, planted)
        pd.testing.assert_frame_equal(lamb.get.candidates(read), lamb.get.candidates(planted), check_dtype=False)
        resampled = read.copy()
        again = lamb.tl.set_stability(resampled, n_resamples=1, rng=0)
        pd.testing.assert_frame_equal(again, stability, check_dtype=False)
    assert_same_result(saved_and_read(resampled, tmp_path), resampled)


def test_there_is_a_fixture_from_each_stack():
    assert [path.stem for path in FIXTURES] == ["format_1_anndata_0.12", "format_1_anndata_0.13"]


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.stem)
def test_format_1_opens_whole(path):
    with others_warnings_ignored():
        adata = ad.read_h5ad(path)
    sets = lamb.get.coherent_sets(adata)
    order = [7, 9, 5, 0, 8, 11, 10, 6, 1, 2, 3], [14, 17, 21, 19, 18, 15, 13, 16, 23, 22, 20, 12]
    assert sets == {f"set_{s}": [f"gene_{k}" for k in genes] for s, genes in enumerate(order)}
    assert_fixture_is_whole(adata)


def test_later_results_open_whole(stored):
    assert_fixture_is_whole(stored)


def assert_fixture_is_whole(adata):
    assert list(lamb.get.sets(adata)["stability"]) == [1, 1]
    assert lamb.get.effective_number(adata) == 2
    assert lamb.get.scores(adata).shape == (200, 2)
    assert len(lamb.get.candidates(adata, key="paper")) > 0
    assert lamb.get.coherent_sets(adata, key="none") == {}
    assert list(lamb.get.scores(adata, key="lamb_given")) == ["a/b"]
    stored = adata.uns["lamb"]["rank_sets_groups"]["table"].reset_index(drop=True)
    for table in (lamb.get.rank_sets_groups(adata), lamb.tl.rank_sets_groups(adata, "side")):
        assert list(table)[-2:] == ["within", "test"]
        pd.testing.assert_frame_equal(table[stored.columns], stored, check_dtype=False)


def test_a_newer_format_asks_for_an_upgrade(searched):
    searched.uns["lamb"]["format"] = 2
    with refused(searched, ValueError, "Upgrade lamb"):
        lamb.get.sets(searched)
