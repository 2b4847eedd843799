"""Values stay with their sets. `test_seams.py` has the common states; these are the rare ones."""

import numpy as np
import pytest
from checks import refused
from pandas.testing import assert_frame_equal

import lamb


def reorder(adata, rows, key="lamb"):
    adata.uns[key]["sets"] = adata.uns[key]["sets"].iloc[rows].reset_index(drop=True)


def as_version_0_2(adata, key="lamb"):
    del adata.uns[key]["set_order"]


def test_the_slot_is_still_a_plain_array_in_the_order_of_the_fit(searched):
    reorder(searched, [2, 0, 1])
    lamb.tl.fit_usage(searched)
    assert type(searched.obsm["lamb_usage"]) is np.ndarray
    assert list(searched.uns["lamb"]["set_order"]["usage"]) == ["set_2", "set_0", "set_1"]
    np.testing.assert_array_equal(searched.obsm["lamb_usage"], lamb.get.usage(searched))


def test_an_old_result_that_was_sorted_and_then_refitted_is_told_by_its_model(searched):
    reorder(searched, [2, 0, 1])
    lamb.tl.fit_usage(searched)
    expected = lamb.get.usage(searched)
    as_version_0_2(searched)
    assert_frame_equal(lamb.get.usage(searched), expected)

    reorder(searched, [1, 2, 0])  # Neither the order of the search nor the present one is that of the columns.
    reorder(searched, [1, 0, 2])
    with refused(searched, ValueError, r"earlier version.*lamb\.tl\.fit_usage\(adata\)"):
        lamb.get.usage(searched)
    lamb.tl.fit_usage(searched)
    assert (lamb.get.usage(searched).corrwith(expected) > 0.99).all()


def test_old_scores_without_column_names_are_refused_once_sorted(planted):
    lamb.tl.score_sets(planted, {"a": planted.var_names[:25], "b": planted.var_names[25:50]}, key_added="lamb")
    expected = lamb.get.scores(planted)
    planted.obsm["lamb_scores"] = expected.to_numpy()  # As with more sets than a table can hold.
    reorder(planted, [1, 0])
    assert_frame_equal(lamb.get.scores(planted), expected[["b", "a"]])
    as_version_0_2(planted)
    with refused(planted, ValueError, "earlier version"):
        lamb.get.scores(planted)
    reorder(planted, [1, 0])
    assert_frame_equal(lamb.get.scores(planted), expected)


def test_a_part_of_a_reference_gets_its_usages_in_any_order(searched):
    part = searched[:100].copy()
    expected = lamb.get.usage(part)
    sets = lamb.get.sets(part)
    reorder(searched, [1, 2, 0])
    searched.uns["lamb"]["members"] = searched.uns["lamb"]["members"].sort_values("gene")
    reorder(part, [2, 0])
    weights = lamb.get.members(part)["weight"]
    lamb.tl.fit_usage(part, sets=searched)
    assert_frame_equal(lamb.get.usage(part), expected[["set_2", "set_0"]], atol=1e-4)
    assert_frame_equal(lamb.get.sets(part), sets.iloc[[2, 0]].reset_index(drop=True).assign(weight_matched=1.0))
    np.testing.assert_array_equal(lamb.get.members(part)["weight"], weights)


def test_a_cut_set_comes_back_with_its_row(searched):
    whole = searched.uns["lamb"]["sets"]
    genes = lamb.get.coherent_sets(searched)
    usage = lamb.get.usage(searched)
    reorder(searched, [0])
    lamb.tl.set_stability(searched, n_resamples=1, rng=0)
    searched.uns["lamb"]["sets"] = whole
    assert lamb.get.coherent_sets(searched) == genes
    assert_frame_equal(lamb.get.usage(searched), usage)


@pytest.mark.parametrize(
    ("ids", "match"), [(["set_0", "mine", "set_2"], "annotate_sets"), (["set_0", "set_0", "set_2"], "several rows")]
)
def test_renamed_and_repeated_sets_are_refused(searched, ids, match):
    searched.uns["lamb"]["sets"]["set"] = ids
    for getter in (lamb.get.usage, lamb.get.scores):
        with refused(searched, ValueError, match):
            getter(searched)


def test_cells_that_lack_only_some_sets_are_not_averaged(searched):
    searched.obsm["lamb_usage"][:50, 1] = np.nan
    with refused(searched, ValueError, "lack only the values of 'set_1'"):
        lamb.tl.rank_sets_groups(searched, "side", values="usage")


def test_the_remedy_for_usages_without_a_depth_works(planted):
    lamb.tl.coherent_sets(planted, mask_obs=np.arange(400) < 300, max_rounds=1)
    lamb.tl.fit_usage(planted, mask_obs=None)
    with pytest.warns(lamb.LambWarning, match=r"fit_usage\(adata, sets=adata, key_added='all_cells'\)"):
        lamb.tl.rank_sets_groups(planted, "side", values="usage")
    lamb.tl.fit_usage(planted, sets=planted, key_added="all_cells")
    table = lamb.tl.rank_sets_groups(planted, "side", values="usage", key="all_cells")
    assert (table["n"] + table["n_reference"] == (planted.X.sum(axis=1) > 0).sum()).all()


def test_a_refit_renews_labels_that_are_genes_and_keeps_the_others(searched):
    library = {"known": lamb.get.coherent_sets(searched)["set_0"]}
    lamb.tl.annotate_sets(searched, libraries=library, labels={"set_1": "mine"})
    before = lamb.get.sets(searched)["label"][2]
    lamb.tl.fit_usage(searched, mask_obs=np.arange(400) < 150)
    first_genes = ", ".join(lamb.get.coherent_sets(searched)["set_2"][:3])
    assert first_genes != before
    assert list(lamb.get.sets(searched)["label"]) == ["known", "mine", first_genes]
