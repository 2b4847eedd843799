import anndata as ad
import numpy as np
import pandas as pd
import pytest
from checks import refused, saved_and_read, untouched
from pandas.testing import assert_frame_equal

import lamb


@pytest.fixture
def analysed(searched):
    """A result with all that other tools and a user can add."""
    searched.obs["half"] = pd.Categorical(np.resize(["a", "b"], searched.n_obs))
    searched.obsm["spatial"] = searched.obsm["activity"][:, :2]
    lists = lamb.get.coherent_sets(searched)
    lamb.tl.annotate_sets(searched, libraries={"zero": lists["set_0"], "one": lists["set_1"]}, labels={"set_2": "mine"})
    lamb.tl.set_recurrence(searched, "half")
    lamb.tl.set_stability(searched, n_resamples=1, rng=0)
    lamb.tl.spatial_sets(searched)
    lamb.tl.rank_sets_groups(searched, "side", key_added="by_side")
    searched.uns["lamb"]["later_feature"] = np.arange(3)
    searched.uns["lamb"]["sets"]["my_rank"] = [3, 2, 1]
    return searched


def test_nothing_of_the_old_sets_is_left(analysed, _searched, tmp_path):
    with untouched(analysed):
        edited = lamb.tl.edit_sets(analysed, keep=["mine", 0], copy=True)
    edited = saved_and_read(edited, tmp_path)
    record = edited.uns["lamb"]
    assert set(record) == {*_searched.uns["lamb"], "terms", "flag_evidence", "annotate_sets"}
    assert set(record["sets"]) == {
        *_searched.uns["lamb"]["sets"],
        "label",
        "auto_label",
        "term",
        "term_pval_adj",
        "flags",
    }
    assert set(record["members"]) == set(_searched.uns["lamb"]["members"])
    assert set(edited.obsm) == {*_searched.obsm, "spatial"}
    assert list(record["sets"]["label"]) == ["mine", "zero"]
    assert list(record["terms"]["set"]) == ["set_0"]
    assert set(lamb.get.candidates(edited)["set"]) == {"", "set_0", "set_2"}
    assert lamb.get.effective_number(edited) == pytest.approx(2, abs=0.05)
    kept_scores = analysed.obsm["lamb_scores"][["set_2", "set_0"]]
    assert_frame_equal(edited.obsm["lamb_scores"], kept_scores, check_column_type=False)

    analysed.uns["lamb"]["sets"] = analysed.uns["lamb"]["sets"].iloc[[2, 0]]
    lamb.tl.fit_usage(analysed)
    np.testing.assert_array_equal(edited.obsm["lamb_usage"], analysed.obsm["lamb_usage"])
    np.testing.assert_array_equal(edited.obs["lamb_unexplained"], analysed.obs["lamb_unexplained"])


def test_a_merged_set_is_measured_as_the_union_of_its_parts(analysed):
    lists = lamb.get.coherent_sets(analysed)
    union = list(dict.fromkeys([*lists["set_1"], *lists["set_0"]]))
    lamb.tl.fit_usage(analysed, sets={"set_1": union, "set_2": lists["set_2"]})
    lamb.tl.edit_sets(analysed, merge=[["set_1", "zero"]])
    assert sorted(lamb.get.coherent_sets(analysed)["set_1"]) == sorted(union)
    assert_frame_equal(lamb.get.scores(analysed), lamb.get.scores(analysed, key="lamb_given"), rtol=1e-5)
    # The search's members start the fit by their associations, and those of a list evenly.
    assert (lamb.get.usage(analysed).corrwith(lamb.get.usage(analysed, key="lamb_given")) > 0.9).all()
    merged = lamb.get.sets(analysed).iloc[0]
    assert (merged["size"], merged["status"], merged["term"]) == (len(union), "merged", "")
    assert merged["top_genes"].startswith(merged["label"])
    assert set(lamb.get.candidates(analysed)["set"]) - {""} == {"set_1", "set_2"}
    lamb.tl.annotate_sets(analysed)
    assert list(lamb.get.sets(analysed)["label"]) == [merged["label"], "mine"]


def test_merged_lists_count_their_genes_once_and_get_no_usages_unasked(planted):
    genes = list(planted.var_names)
    lists = {"a": [*genes[:10], "nothing"], "b": [*genes[5:20], "nothing", "neither"], "down": {genes[0]: -1}}
    lamb.tl.score_sets(planted, lists, key_added="lamb")
    with refused(planted, ValueError, "go up in one"):
        lamb.tl.edit_sets(planted, merge=["a", "down"])
    lamb.tl.edit_sets(planted, merge=["a", "b"], drop="down")
    assert lamb.get.sets(planted)[["n_given", "n_matched", "size"]].to_numpy().tolist() == [[22, 20, 20]]
    assert "lamb_usage" not in planted.obsm


def test_the_options_of_a_refit_stay_and_backed_data_works(searched, tmp_path):
    lamb.tl.fit_usage(searched, batch_key="side")
    searched.write_h5ad(tmp_path / "data.h5ad")
    backed = ad.read_h5ad(tmp_path / "data.h5ad", backed="r")
    lamb.tl.edit_sets(backed, keep="all")
    assert_frame_equal(lamb.get.usage(backed), lamb.get.usage(searched))
    backed.file.close()


def test_editing_transferred_sets_warns_that_the_scale_changes(planted, searched):
    lamb.tl.fit_usage(planted, sets=searched)
    with pytest.warns(lamb.LambWarning, match="edit the reference"):
        lamb.tl.edit_sets(planted, drop="set_0")
    assert "weight_matched" not in lamb.get.sets(planted)


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({}, ValueError, "nothing to edit"),
        ({"keep": ["set_9"]}, KeyError, "Did you mean"),
        ({"keep": []}, ValueError, "No set would be left"),
        ({"drop": "all"}, ValueError, "No set would be left"),
        ({"keep": [True, False, True]}, TypeError, "`keep` takes"),
        ({"keep": [0, 1], "drop": [1]}, ValueError, "Name each set in one"),
        ({"merge": [0, 1], "drop": [1]}, ValueError, "Name each set in one"),
        ({"merge": [0, 1], "keep": [2]}, ValueError, "leaves out the merged"),
        ({"merge": "set_0"}, ValueError, "at least two"),
        ({"merge": [[0, 1], [1, 2]]}, ValueError, "several groups"),
        ({"merge": {"both": [0, 1]}}, TypeError, "list of sets"),
    ],
)
def test_bad_edits_are_refused(searched, options, error, match):
    with refused(searched, error, match):
        lamb.tl.edit_sets(searched, **options)


def test_best_set_takes_symbols_and_tells_unexplained_genes_from_unknown_ones(planted):
    planted.var["symbol"] = planted.var_names.str.replace("gene_", "S")
    genes = list(planted.var_names)
    lists = {"mostly second": genes[23:50], "first": genes[:25]}
    lamb.tl.fit_usage(planted, sets=lists, gene_symbols="symbol", key_added="lamb")
    best = lamb.get.best_set(planted, ["S24", "gene_30", "S299"])
    assert best.to_dict() == {"S24": "first", "gene_30": "mostly second", "S299": None}
    with pytest.raises(KeyError, match="'S3000' is not in the data"):
        lamb.get.best_set(planted, "S3000")
