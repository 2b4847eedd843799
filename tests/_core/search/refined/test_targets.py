"""Quick versions of the benchmarks in tests/benchmarks."""

import numpy as np
import pytest
import scenarios
from hidden_programs import added_programs
from scenarios import SETTINGS, found_sets, names, planted_sets, recovery, wrap

import lamb

# Some of the paper's 200 cells detect nothing.
EMPTY_CELLS = pytest.mark.filterwarnings("ignore:Only .* cells")


def assert_exactly(found, truth, least=0.95):
    assert len(found) == len(truth)
    assert recovery(found, truth).min() >= least


@EMPTY_CELLS
@pytest.mark.parametrize("seed", range(9))
def test_nothing_in_noise(seed, caplog):
    assert found_sets(lamb.datasets.simulate(correlations=[], rng=seed, **SETTINGS[seed])) == []
    assert "No coherent sets found" in caplog.text


def test_nothing_in_overdispersed_noise():
    assert found_sets(scenarios.overdispersed(np.random.default_rng(0), 20_000, 600)) == []


@EMPTY_CELLS
def test_the_papers_simulation():
    scores = []
    for seed, setting in enumerate(SETTINGS):
        adata = lamb.datasets.simulate(correlations=[0.125, 0.16, 0.2, 0.3, 0.5], rng=seed, **setting)
        scores.append(recovery(found_sets(adata), planted_sets(adata))[1:])
    precision, recall = np.median(scores, axis=0).T
    assert precision.min() >= 0.95
    assert (recall >= [0.25, 0.55, 0.85, 0.95]).all()


@pytest.mark.parametrize("seed", [0, pytest.param(108, id="rarest genes vary only where the rest are saturated")])
def test_no_background_and_no_echo(seed):
    adata, truth = scenarios.weak_to_saturated(np.random.default_rng(seed))
    assert_exactly(found_sets(adata), truth)


def test_rare_members_that_meet_in_a_few_cells_are_no_echo():
    rng = np.random.default_rng(2)
    rates = {"alpha": rng.lognormal(-4.7, 1.2, 3000), "tau": rng.lognormal(0, 0.5, 5000)}
    adata = lamb.datasets.simulate(
        n_cells=5000, n_genes=3000, correlations=[0.45, 0.6, 0.7], set_size=300, rng=rng, **rates
    )
    assert len(found_sets(adata)) == 3


@pytest.mark.parametrize(
    "seed",
    [
        3,
        4,
        pytest.param(6, id="rarest genes"),
        pytest.param(31, id="four rare genes"),
        pytest.param(21, id="commonest genes"),
        pytest.param(127, id="commonest genes, loosely correlated"),
        pytest.param(121, id="rarest genes of two sets"),
    ],
)
def test_an_echo_that_noise_blurs_is_no_set(seed):
    adata, truth = scenarios.blurred_echoes(np.random.default_rng(seed))
    assert len(found_sets(adata)) == len(truth)


def test_a_sets_remainder_is_no_set_and_a_rival_type_is_no_echo():
    adata, truth = scenarios.exclusive_types(np.random.default_rng(0))
    assert_exactly(found_sets(adata), truth)
    assert not adata.uns["lamb"]["sets"]["round"].any()


@pytest.mark.parametrize("seed", [pytest.param(307, id="in a later round"), pytest.param(1039, id="in the same round")])
def test_shared_genes_are_no_third_set(seed):
    adata, truth = scenarios.sharing(np.random.default_rng(seed), 2000, 800)
    assert_exactly(found_sets(adata), truth)


def test_the_few_cells_with_most_of_a_program_make_no_set_of_their_own():
    adata, truth = added_programs(np.random.default_rng(4))
    assert len(found_sets(adata)) == len(truth)


def test_shared_genes_are_in_both_sets():
    adata, truth = scenarios.sharing(np.random.default_rng(0), 2000, 800)
    found = found_sets(adata)
    assert_exactly(found, truth)
    assert found[0] & found[1] == truth[0] & truth[1]


def test_equally_strong_sets_are_not_merged():
    adata = lamb.datasets.simulate(n_cells=600, n_genes=900, correlations=[0.9] * 40, set_size=6, alpha="high", rng=0)
    found = found_sets(adata)
    assert len(found) == 40
    assert recovery(found, planted_sets(adata)).min() > 0.8


def test_a_rare_cell_type():
    adata, truth = scenarios.rare_type(np.random.default_rng(0), 8000, 400, n_rare=40)
    assert_exactly(found_sets(adata), truth, 0.9)


@pytest.mark.parametrize("rho", [0.3, 0.7])
def test_a_panel_that_is_half_one_set(rho):
    adata = lamb.datasets.simulate(n_cells=3000, n_genes=200, correlations=[rho], set_size=100, rng=0)
    assert_exactly(found_sets(adata), planted_sets(adata))


def test_two_cell_types_that_exclude_each_other_are_two_sets():
    rng = np.random.default_rng(0)
    rate = scenarios.rates(rng, 1000, 600)
    rate[:500, :40] *= 0.1
    rate[500:, 40:80] *= 0.1
    assert_exactly(found_sets(wrap(rng.poisson(rate))), [names(range(40)), names(range(40, 80))])


def test_a_later_round_finds_a_program_under_a_larger_one():
    rng = np.random.default_rng(0)
    rate = scenarios.rates(rng, 3000, 800)
    rate[1000:, :120] *= 0.05
    rate[:500, 100:120] *= 0.2
    rate[:, 100:120] *= 0.6
    adata, hidden = wrap(rng.poisson(rate)), [names(range(100, 120))]
    assert recovery(found_sets(adata, max_rounds=1), hidden)[0, 0] < 0.2
    assert recovery(found_sets(adata), hidden).min() > 0.8
    assert list(lamb.get.sets(adata)["round"]) == [0, 1]


@pytest.mark.parametrize("option", ["batch_key", "covariates"])
def test_a_batch_shift_is_no_set(option):
    adata, truth = scenarios.shifted_batch(np.random.default_rng(0), 1500, 800, 60)
    assert len(found_sets(adata)) == 2
    assert_exactly(found_sets(adata, **{option: "batch"}), truth)


def test_tiny_batches_and_absent_genes():
    adata, truth = scenarios.shifted_batch(np.random.default_rng(1), 1500, 800, 60)
    batch = adata.obs["batch"].astype(str).to_numpy(object, copy=True)
    batch[:6] = ["one", "two", "two", "three", "three", "three"]
    x = adata.X.toarray()
    x[batch == "d", 300:340], x[batch == "d", 340:350] = 0, 1
    adata = wrap(x, batch=batch)
    assert_exactly(found_sets(adata, batch_key="batch"), truth)
    batches, by_batch = adata.uns["lamb"]["batches"], adata.varm["lamb_alpha"]
    assert by_batch.loc["gene_300", batches.set_index("batch").loc["d", "column"]] == 0
    np.testing.assert_allclose(np.average(by_batch, axis=1, weights=batches["n_cells"]), adata.var["lamb_alpha"])


def test_a_numeric_covariate_removes_its_set():
    adata, truth = scenarios.programs(np.random.default_rng(0), 1500)
    adata.obs["driver"], adata.obs["constant"] = np.sqrt(adata.obsm["activity"][:, 0]), 3
    assert_exactly(found_sets(adata), truth)
    assert_exactly(found_sets(adata, covariates=["driver", "constant"]), truth[1:])


PBMC_MARKERS = {
    "B": {"MS4A1", "CD79A"},
    "T": {"CD3D", "CD3E"},
    "NK": {"GZMB", "PRF1", "SPON2"},
    "effector CD8 T": {"CD8A", "GZMK", "CCL5"},
    "naive CD8 T": {"CD8A", "CD8B"},
    "CD14 monocyte": {"CD14", "S100A8"},
    "CD16 monocyte": {"FCGR3A", "MS4A7", "CDKN1C"},
    "dendritic": {"FCER1A", "CLEC10A"},
    "platelet": {"PF4", "GP9"},
    "cell cycle": {"MKI67", "TYMS"},
    "interferon": {"ISG15", "IFIT1", "MX1"},
}


def test_pbmc3k_has_a_separate_set_for_each_known_program(pbmc):
    top = {name: set(genes[:15]) for name, genes in lamb.get.coherent_sets(pbmc).items()}
    holders = {next(name for name in top if markers <= top[name]) for markers in PBMC_MARKERS.values()}
    assert len(holders) == len(PBMC_MARKERS)
    assert len(top) <= 25


def test_a_seed_gives_its_own_set(pbmc):
    b_cells, cd16 = found_sets(pbmc, seeds=["MS4A1", "CDKN1C"], max_rounds=2)
    assert PBMC_MARKERS["B"] <= b_cells
    assert PBMC_MARKERS["CD16 monocyte"] <= cd16
