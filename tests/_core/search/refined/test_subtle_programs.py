"""Programs under the cell types: found, pure, reported once, and absent where there are none."""

import anndata as ad
import numpy as np
import pytest
from hidden_programs import HARD_NULLS, Program, plant, strong_programs
from scenarios import found_sets, recovery, wrap
from sklearn.metrics import roc_auc_score

import lamb
from lamb._adata.steps.twins import distinct
from lamb._core.search.refined import constants

PROGRAMS = {"broad": Program(120, 1.55, 0.3), "small": Program(10, 6, 0.1), "rare": Program(30, 20, 0.01, (0.25, 0.8))}


@pytest.fixture(scope="module")
def planted_under_types():
    """Six cell types and eight gradients, each of which moves a tenth of the genes, and three subtle programs."""
    rng = np.random.default_rng(0)
    types = rng.integers(6, size=(5000, 1)) == np.arange(6)
    activity = np.hstack([types, rng.normal(0, 0.3, (5000, 8))])
    response = rng.normal(size=(14, 1500)) * (rng.random((14, 1500)) < 0.1)
    rate = np.outer(rng.lognormal(0, 0.4, 5000), rng.lognormal(-1.5, 1, 1500)) * np.exp(activity @ response)
    return plant(rng, wrap(rng.poisson(rate)), PROGRAMS)


@pytest.fixture(scope="module")
def searched(planted_under_types):
    return lamb.tl.coherent_sets(planted_under_types[0], copy=True)


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_subtle_program_keeps_its_genes_and_its_cells(planted_under_types, searched, name):
    genes, cells = planted_under_types[1][name]
    lists = lamb.get.coherent_sets(searched)
    best = max(lists, key=lambda key: len(genes & set(lists[key][: len(genes)])))
    assert len(genes & set(lists[best])) >= 0.6 * len(genes)
    assert len(genes & set(lists[best])) >= 0.9 * len(lists[best])
    assert roc_auc_score(cells, lamb.get.usage(searched)[best]) > 0.8


def test_one_round_gives_the_first_sets_alone(planted_under_types, searched):
    sets = lamb.get.sets(searched)
    assert sets["round"].is_monotonic_increasing
    assert sets["round"].max() >= 2
    assert (sets["evidence"] > -np.log10(0.05)).all()
    first = [set(genes) for genes in lamb.get.coherent_sets(searched).values()][: (sets["round"] == 0).sum()]
    assert found_sets(planted_under_types[0].copy(), max_rounds=1) == first


def shuffled(adata):
    rng = np.random.default_rng(1)
    return adata[rng.permutation(adata.n_obs)][:, rng.permutation(adata.n_vars)].copy()


def test_subtle_sets_do_not_depend_on_the_order(planted_under_types, searched):
    found = [set(genes) for genes in lamb.get.coherent_sets(searched).values()]
    assert found_sets(shuffled(planted_under_types[0]), n_jobs=1) == found


def test_a_program_that_a_sample_shows_is_settled_in_all_cells(planted_under_types, monkeypatch):
    monkeypatch.setattr(constants, "SEEDING_CELLS", 4000)
    adata, truth = planted_under_types
    sampled = lamb.tl.coherent_sets(adata, n_jobs=1, copy=True)
    found = [set(genes) for genes in lamb.get.coherent_sets(sampled).values()]
    assert found_sets(shuffled(adata), n_jobs=2) == found
    subtle = [genes for genes, round_ in zip(found, lamb.get.sets(sampled)["round"], strict=True) if round_ >= 2]
    ((precision, recall),) = recovery(subtle, [truth["broad"][0]])
    assert precision > 0.9
    assert recall >= 0.5


@pytest.mark.filterwarnings("ignore:.*threshold='auto'")
@pytest.mark.parametrize("kind", HARD_NULLS)
def test_nothing_is_found_under_strong_programs(kind):
    adata, truth = strong_programs(np.random.default_rng(0), **HARD_NULLS[kind])
    # "auto" reports all that the zeros give, and then searches the levels.
    found = found_sets(adata, threshold="auto" if kind in ("deep", "very strong") else 0)
    assert set(lamb.get.sets(adata)["found_by"]) == {"zeros"}
    assert len(found) == len(truth)
    assert recovery(found, truth).min() > 0.75


def test_a_list_that_leads_with_half_of_an_earlier_ones_genes_is_a_twin():
    first, deep_in_first = list("abcdefghijklmnopqrstuvwxyz"), list("uvwxyz")
    assert distinct([first, list("ab12"), list("ab123"), deep_in_first, list("1234")]) == [0, 2, 3]


def test_each_simulated_program_is_reported_once(data):
    adata = ad.read_h5ad(data / "scsim_activity.h5ad")
    assert len(found_sets(adata, threshold="auto")) == adata.obs["cell_type"].nunique() + 1


def test_kangs_cells_show_three_textbook_programs(data):
    adata = ad.read_h5ad(data / "kang_full.h5ad")
    lamb.tl.coherent_sets(adata)
    leading = [set(genes[:20]) for genes in lamb.get.coherent_sets(adata).values()]
    for markers in ({"ATF4", "DDIT3", "CHAC1"}, {"HIST1H1C", "HIST1H2AC"}, {"FOS", "JUNB"}):
        assert any(markers <= genes for genes in leading)
