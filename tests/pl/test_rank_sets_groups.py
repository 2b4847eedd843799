import matplotlib
import numpy as np
import pytest
from checks import refused
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from planted_studies import screen

import lamb

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def guides():
    adata = screen(np.random.default_rng(0), 20_000, 80, 80, 2, n_hits=4)
    adata.obs["line"] = np.where((np.arange(adata.n_obs) % 2 == 0) | (adata.obs["guide"] == "g1"), "a", "b")
    options = {"reference": "control", "covariates": "batch", "values": "usage"}
    lamb.tl.rank_sets_groups(adata, "guide", **options)
    with pytest.warns(lamb.LambWarning, match="'g1 in b' cannot be tested"):
        lamb.tl.rank_sets_groups(adata, "guide", within="line", key_added="lines", **options)
    return adata


def names(labels):
    return [label.get_text().split(":")[0] for label in labels]


def test_tiles_and_marks_are_those_of_the_table(guides):
    options = {"sets": ["s1", "s0"], "groups": ["g1", "g0"], "key_added": "lines"}
    panel = lamb.pl.rank_sets_groups(guides, fdr=0.01, show=False, **options)
    assert (names(panel.get_yticklabels()), names(panel.get_xticklabels())) == (["s1", "s0"], ["a", "b", "a", "b"])
    table = lamb.get.rank_sets_groups(guides, key_added="lines")
    effects = table.pivot(index="set", columns=["group", "within"], values="effect").loc[["s1", "s0"], ["g1", "g0"]]
    assert_allclose(panel.collections[0].get_array().filled(np.nan), effects)
    dots, crosses = (line.get_xydata().tolist() for line in panel.lines[:2])
    assert dots == [[0, 0], [2, 1], [3, 1]]
    assert crosses == [[1, 0], [1, 1]]


def test_a_large_screen_shows_what_differs_most_and_says_so(guides):
    panel = lamb.pl.rank_sets_groups(guides, cluster_columns=True, show=False)
    assert panel.collections[0].get_array().shape == (70, 60)
    assert {"g0", "g1", "g2", "g3"} <= set(names(panel.get_xticklabels()))
    assert {"s0", "s1", "s2", "s3"} <= set(names(panel.get_yticklabels()))
    note = "The 60 of 80 groups that differ most. The 70 of 80 sets that differ most"
    assert [text.get_text() for text in panel.figure.texts] == [note]


def test_one_group_is_the_title_and_the_users_axes_are_used(guides):
    _, ax = plt.subplots()
    panel = lamb.pl.rank_sets_groups(guides, sets=0, groups="g0", strata="b", key_added="lines", ax=ax, show=False)
    assert panel is ax
    assert (panel.get_title(), names(panel.get_xticklabels())) == ("g0 vs control", ["b"])


def test_errors_name_the_choices(guides, searched):
    for options, error, match in [
        ({"groups": "G1"}, KeyError, "Did you mean 'g1'"),
        ({"groups": []}, ValueError, "at least one group"),
        ({"strata": "a"}, ValueError, "no strata"),
        ({"key_added": "line"}, KeyError, "None or 'lines'"),
        ({"fdr": 5}, ValueError, "`fdr`"),
    ]:
        with pytest.raises(error, match=match):
            lamb.pl.rank_sets_groups(guides, show=False, **options)
    with refused(searched, KeyError, "Run lamb.tl.rank_sets_groups"):
        lamb.pl.rank_sets_groups(searched, show=False)
    assert not plt.get_fignums()
