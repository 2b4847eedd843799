import numpy as np
import pytest
from nested import PROGRAMS, SETTINGS, nested
from scenarios import names, overdispersed

import lamb
from lamb._adata.input import fitting
from lamb._adata.input.selection import Source, select
from lamb._core.tree import nesting

PLANTED = {name: parent for name, (parent, *_) in PROGRAMS.items()}


def on_cores(function, adata, genes):
    with fitting.fitted(select(adata, Source()), 1) as fit:
        cores = [np.flatnonzero(fit.genes.isin(part)) for part in genes.values()]
        return function(fit.cells, fit.thresholds.mean_alpha, cores)


def tree(adata, genes):
    return dict(zip(genes, np.array([*genes, ""])[on_cores(nesting.parents, adata, genes)], strict=True))


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_the_tree_is_the_planted_one(setting):
    assert tree(*nested(np.random.default_rng(1), **{"n_genes": 600} | setting)) == PLANTED


def test_breadth_and_containment_are_the_planted_ones_in_shallow_cells():
    programs = {"broad": ("", 0, 0.4), "astride": ("", 0.26, 0.46), "apart": ("", 0.6, 0.8)}
    found = on_cores(nesting.nesting, *nested(np.random.default_rng(0), 3000, depth=0.3, programs=programs))
    np.testing.assert_allclose(found.breadth, [0.4, 0.2, 0.2], atol=0.02)
    np.testing.assert_allclose(found.containment[1:, 0], [(0.7 - 0.4) / 0.6, -0.4 / 0.6], atol=0.07)
    assert (found.parents() == -1).all()


def test_twins_stand_side_by_side_and_a_set_of_nearly_all_cells_is_no_parent():
    programs = {"all": ("", 0, 0.97), "one": ("", 0, 0.4), "twin": ("", 0, 0.4)}
    assert set(tree(*nested(np.random.default_rng(0), programs=programs)).values()) == {""}


def test_independent_lists_have_no_parents():
    lists = {str(s): names(range(s * 15, s * 15 + 15)) for s in range(60)}
    assert set(tree(overdispersed(np.random.default_rng(0), 1500, 900), lists).values()) == {""}


def test_sets_without_genes_keep_their_places():
    adata, genes = nested(np.random.default_rng(0), 500, 400)
    assert tree(adata, {"none": set(), "a1": genes["a1"], "a": genes["a"]}) == {"none": "", "a1": "a", "a": ""}
    assert tree(adata, {}) == {}


def test_the_search_and_the_usage_fit_store_the_planted_tree():
    adata, genes = nested(np.random.default_rng(0), off=1, on=4)
    adata.X = adata.X.sign()
    lamb.tl.coherent_sets(adata)
    lamb.tl.score_sets(adata, {name: sorted(part) for name, part in genes.items()})
    lamb.tl.fit_usage(adata, key="lamb_given")
    for key in ("lamb", "lamb_given"):
        cores, sets = lamb.get.coherent_sets(adata, key=key, core_only=True), lamb.get.sets(adata, key=key)
        program = {name: max(genes, key=lambda p: len(genes[p] & set(core))) for name, core in cores.items()}
        assert {program[s]: program.get(p, "") for s, p in zip(sets["set"], sets["parent"], strict=True)} == PLANTED
