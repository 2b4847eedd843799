import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from checks import saved_and_read

import lamb
from lamb._adata import messages

pytestmark = pytest.mark.filterwarnings("ignore::lamb.LambWarning")


def stored(adata, key="lamb"):
    return adata.uns[key]["warnings"][["call", "entry"]].to_numpy().tolist()


def with_unlabelled_donors(adata):
    adata.obs["donor"] = [None, *"abcdefg"] * (adata.n_obs // 8)
    return adata


def test_a_run_keeps_the_warnings_that_it_gives_or_that_are_ignored(planted, tmp_path):
    with pytest.warns(lamb.LambWarning) as given:
        heard = lamb.tl.coherent_sets(planted, seeds=["gene_1", "gene_299"], max_rounds=1, copy=True)
    assert {warning.filename for warning in given} == {__file__}
    with warnings.catch_warnings(action="ignore"):
        lamb.tl.coherent_sets(planted, seeds=["gene_1", "gene_299"], max_rounds=1)
    read = [saved_and_read(planted, tmp_path, kind) for kind in ("h5ad", "zarr in memory")]
    for adata in (heard, planted, *read):
        assert list(adata.uns["lamb"]["warnings"]["message"]) == [str(warning.message) for warning in given]
    lamb.tl.coherent_sets(planted, max_rounds=1)
    assert stored(planted) == []


def test_a_warning_lasts_as_long_as_what_it_is_about(searched):
    with_unlabelled_donors(searched)
    lamb.tl.rank_sets_groups(searched, "side", sample_key="donor")
    lamb.tl.rank_sets_groups(searched, "side", sample_key="donor", values="usage", key_added="x")
    of_scores, of_usages = ["rank_sets_groups", "rank_sets_groups"], ["rank_sets_groups", "rank_sets_groups_x"]
    assert stored(searched) == [of_scores, of_usages]
    lamb.tl.annotate_sets(searched)
    assert stored(searched) == [of_scores, of_usages]
    assert stored(lamb.tl.fit_usage(searched, copy=True)) == [of_scores]
    assert stored(lamb.tl.edit_sets(searched, drop="set_2", copy=True)) == []
    lamb.tl.rank_sets_groups(searched, "side")
    assert stored(searched) == [of_usages]


def test_the_warnings_of_a_search_outlast_editing(planted):
    lamb.tl.coherent_sets(planted, seeds=["gene_1", "gene_30", "gene_299"], max_rounds=1)
    lamb.tl.edit_sets(planted, drop="set_0")
    assert stored(planted) == [["coherent_sets", ""]]


def test_an_older_result_is_not_said_to_have_had_no_warning(searched):
    del searched.uns["lamb"]["warnings"]
    lamb.tl.annotate_sets(searched)
    assert "warnings" not in searched.uns["lamb"]
    lamb.tl.rank_sets_groups(with_unlabelled_donors(searched), "side", sample_key="donor")
    assert len(stored(searched)) == 1


def test_a_failed_call_leaves_no_warning_for_the_next(searched):
    with pytest.raises(TypeError), pytest.warns(lamb.LambWarning):
        messages.keeps_warnings(lambda: messages.warn("Stale.") + 1)()
    lamb.tl.rank_sets_groups(searched, "side")
    assert stored(searched) == []
    assert messages.current_call().warnings == []


def test_threads_keep_their_warnings_apart():
    together = threading.Barrier(2)

    @messages.keeps_warnings
    def tool(message):
        together.wait(10)
        messages.warn(message)
        together.wait(10)
        return messages.current_call().warnings

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(tool, ["One.", "Two."])) == [["One."], ["Two."]]


def test_every_tool_that_writes_keeps_its_warnings():
    without = {name for name in lamb.tl.__all__ if not hasattr(getattr(lamb.tl, name), "__wrapped__")}
    assert without == {"latent_association", "match_sets", "test_sets"}, "Decorate it with `keeps_warnings`."
