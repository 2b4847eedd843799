"""The presets, and the one class of warnings."""

import ast
import inspect
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from checks import assert_same_result
from matplotlib import pyplot as plt
from pandas.testing import assert_frame_equal

import lamb

matplotlib.use("Agg")
LISTS = {"first": [f"gene_{k}" for k in range(25)]}
PAIR = ["gene_0", "gene_1"]


@pytest.fixture
def recommended(monkeypatch):
    monkeypatch.setattr(lamb.settings, "preset", "recommended")
    yield
    plt.close("all")


def threshold_of(adata, key="lamb"):
    return adata.uns[key]["params"]["threshold"]


@pytest.mark.parametrize("preset", ["Recommended", "best", None, ["stable"]])
def test_a_bad_preset_is_refused_where_it_is_set(preset):
    with pytest.raises(ValueError, match="must be 'stable' or 'recommended'"):
        lamb.settings.preset = preset
    assert lamb.settings.preset == "stable"


def test_stable_keeps_the_released_defaults(searched):
    assert threshold_of(searched) == threshold_of(lamb.tl.fit_thresholds(searched, key_added="a", copy=True), "a") == 0
    assert threshold_of(lamb.tl.score_sets(searched, LISTS, key="none", copy=True), "lamb_given") == 0
    assert_frame_equal(
        lamb.tl.rank_sets_groups(searched, "side"), lamb.tl.rank_sets_groups(searched, "side", values="scores")
    )
    paper = lamb.tl.latent_association(searched, genes=PAIR, method="paper")
    assert_frame_equal(lamb.tl.latent_association(searched, genes=PAIR), paper)


def test_every_option_values_follows_the_preset():
    functions = [getattr(module, name) for module in (lamb.tl, lamb.get, lamb.pl) for name in module.__all__]
    signatures = {function.__name__: inspect.signature(function).parameters for function in functions}
    defaults = {name: repr(options["values"].default) for name, options in signatures.items() if "values" in options}
    assert {name for name, default in defaults.items() if default == "<preset: 'usage'>"} == {"spatial", "trend"}
    assert set(defaults.values()) == {"<preset: 'usage'>", "<preset: 'scores'>"}


def test_recommended_searches_with_auto_unless_told_otherwise(planted, searched, recommended):
    auto = lamb.tl.coherent_sets(planted, copy=True)
    assert threshold_of(auto) == "auto"
    assert_same_result(auto, lamb.tl.coherent_sets(planted, threshold="auto", copy=True))
    assert_same_result(lamb.tl.coherent_sets(planted, threshold=0, copy=True), searched)
    assert threshold_of(lamb.tl.coherent_sets(planted, method="paper", copy=True)) == 0
    assert threshold_of(lamb.tl.fit_thresholds(planted, copy=True)) == "auto"
    with pytest.raises(ValueError, match="method='paper' has no threshold='auto'"):
        lamb.tl.coherent_sets(planted, method="paper", threshold="auto")


@pytest.mark.parametrize("tool", [lamb.tl.score_sets, lamb.tl.fit_usage])
def test_recommended_gives_way_to_a_stored_run(planted, searched, recommended, tool):
    def threshold(adata, sets, **options):
        return threshold_of(tool(adata, sets=sets, key_added="new", copy=True, **options), "new")

    assert threshold(planted, LISTS) == "auto"
    assert threshold(planted, LISTS, threshold=0) == 0
    assert threshold(searched, LISTS) == 0
    assert threshold(planted, searched) == 0


def test_recommended_uses_usages_where_there_are_any(searched, recommended):
    searched.obs["dose"] = searched.obsm["activity"][:, 0]
    searched.obsm["spatial"] = searched.obsm["activity"][:, :2]
    lamb.tl.score_sets(searched, LISTS)
    tables = {lamb.tl.rank_sets_groups: "side", lamb.tl.associate_sets: "dose", lamb.get.sample_scores: "side"}
    for key, kind in {"lamb": "usage", "lamb_given": "scores"}.items():
        for function, column in tables.items():
            assert_frame_equal(function(searched, column, key=key), function(searched, column, key=key, values=kind))
        name = {"usage": "Usage", "scores": "Score"}[kind]
        assert lamb.pl.trend(searched, "dose", sets=0, key=key, show=False).get_ylabel() == name
        assert lamb.pl.spatial(searched, sets=0, key=key, show=False).child_axes[0].get_ylabel() == name
    assert searched.uns["lamb"]["rank_sets_groups"]["params"]["values"] == "usage"
    means = lamb.get.scores(searched).groupby(searched.obs["side"], observed=True).mean()
    np.testing.assert_allclose(lamb.get.sample_scores(searched, "side", values="scores"), means, rtol=1e-5)


def test_recommended_takes_the_runs_own_association(planted, searched, recommended):
    by_paper = lamb.tl.coherent_sets(planted, method="paper", copy=True)
    for adata, method in ((searched, "refined"), (by_paper, "paper"), (planted, "refined")):
        expected = lamb.tl.latent_association(adata, genes=PAIR, method=method)
        assert_frame_equal(lamb.tl.latent_association(adata, genes=PAIR), expected)
    expected = lamb.tl.latent_association(planted, genes=PAIR, method="paper", threshold=0)
    assert_frame_equal(lamb.tl.latent_association(planted, genes=PAIR, method="paper"), expected)


def test_a_warning_has_our_class_and_points_at_the_users_line(planted):
    with pytest.warns(UserWarning, match="cells take part") as caught:
        lamb.tl.fit_thresholds(planted, mask_obs=np.arange(400) < 100)
    assert [(warning.category, warning.filename) for warning in caught] == [(lamb.LambWarning, __file__)]
    with warnings.catch_warnings(action="ignore", category=lamb.LambWarning):
        lamb.tl.fit_thresholds(planted, mask_obs=np.arange(400) < 100)


def test_warnings_have_one_channel():
    """`messages.warn` makes them all. The log's one line at that level is the outcome "no sets"."""
    calls = [
        (ast.unparse(node.func), path.name)
        for path in Path(lamb.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("warnings.warn", "logger.warning")
    ]
    # The command line may not import it.
    expected = [("logger.warning", "discovery.py"), ("warnings.warn", "console.py"), ("warnings.warn", "messages.py")]
    assert sorted(calls) == expected
