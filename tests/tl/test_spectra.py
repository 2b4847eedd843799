"""Given weights: fixed spectra, and lists whose weights start the fit."""

import logging

import numpy as np
import pandas as pd
import pytest
from checks import refused
from pandas.testing import assert_frame_equal
from scenarios import wrap
from usage_model import correlations, drawn

import lamb

N_GENES = 400


@pytest.fixture(scope="module")
def mixed():
    """Cells that are mixtures of four spectra, the spectra as genes × programs, and the cells' true shares."""
    rng = np.random.default_rng(0)
    spectra = rng.lognormal(0, 1.3, (N_GENES, 1)) * rng.gamma(0.7, 1, (N_GENES, 4))
    spectra /= spectra.sum(axis=0)
    shares = rng.dirichlet(np.full(4, 0.4), 500)
    adata = wrap(rng.poisson(rng.lognormal(7, 0.4, (500, 1)) * shares @ spectra.T))
    return adata, pd.DataFrame(spectra, adata.var_names, list("abcd")), shares


def usage_of(adata, sets, **options):
    return lamb.get.usage(lamb.tl.fit_usage(adata, sets=sets, copy=True, **options), key="lamb_given")


@pytest.mark.parametrize("unit", ["expression", "standard deviation"])
def test_usages_are_the_true_shares_in_either_unit(mixed, unit, caplog):
    adata, spectra, shares = mixed
    if unit == "standard deviation":
        counts = adata.to_df()
        spectra = spectra.div(counts.div(counts.sum(axis=1), axis=0).std(), axis=0)[counts.sum() > 0]
    with caplog.at_level(logging.INFO, "lamb"):
        usage = usage_of(adata, spectra * [1, 1000, 1e6, 0.01])
    assert unit in caplog.text
    np.testing.assert_allclose(usage.sum(axis=1), 1, atol=0.01)
    assert np.abs(usage - shares).to_numpy().mean() < 0.025


def test_the_weights_stay_fixed_in_any_cells_and_in_later_calls(mixed, tmp_path):
    adata, spectra, shares = mixed
    fitted = lamb.tl.fit_usage(adata, sets=spectra, key_added="lamb", copy=True)
    expected = lamb.get.usage(fitted)
    alike = shares[:, 0] > 0.7
    assert_frame_equal(usage_of(adata[alike], spectra), expected[alike], atol=0.03)
    assert_frame_equal(lamb.get.usage(lamb.tl.fit_usage(fitted, copy=True)), expected, atol=1e-3)

    lamb.io.write_reference(fitted, tmp_path / "spectra.h5ad")
    new = adata[alike].copy()
    new.obs["batch"] = np.resize(["x", "y"], new.n_obs)
    lamb.tl.fit_usage(new, sets=tmp_path / "spectra.h5ad", batch_key="batch")
    assert_frame_equal(lamb.get.usage(new), expected[alike], atol=1e-4)

    lamb.tl.edit_sets(fitted, merge=["a", "b"], drop="c")
    by_hand = pd.DataFrame({"a": spectra["a"] + spectra["b"], "d": spectra["d"]})
    assert_frame_equal(lamb.get.usage(fitted), usage_of(adata, by_hand), atol=0.01)


def test_cells_without_any_of_the_programs_go_to_what_the_spectra_have_in_common():
    rng = np.random.default_rng(0)
    base = rng.uniform(0.2, 1, N_GENES)
    spectra = base * np.where(np.arange(N_GENES) // 30 == np.arange(3)[:, None], 15, 1)
    kind = np.arange(400) % 4
    adata = wrap(rng.poisson(np.vstack([spectra, base])[kind]))
    usage = usage_of(adata, pd.DataFrame(spectra.T, adata.var_names, list("abc")))
    np.testing.assert_allclose(usage.groupby(kind).mean(), np.eye(4, 3), atol=0.1)


def test_padded_genes_are_left_out_of_spectra(mixed):
    adata, spectra, _ = mixed
    measured = np.arange(N_GENES) % 4 > 0
    with pytest.warns(lamb.LambWarning, match="zero in every cell"):
        padded = usage_of(wrap(adata.to_df().to_numpy() * measured), spectra)
    assert_frame_equal(padded, usage_of(adata[:, measured], spectra), atol=0.01)


def test_lists_of_the_same_genes_are_told_apart_by_their_weights():
    adata = drawn()
    lists = adata.uns["lists"]
    genes = sorted({gene for members in lists.values() for gene in members})
    weighted = {name: {gene: 1.0 if gene in members else 0.02 for gene in genes} for name, members in lists.items()}
    usage = usage_of(adata, weighted)
    assert correlations(usage, adata.obsm["truth"]).min() > 0.85
    assert usage.sum(axis=1).min() < 0.1  # The background has the rest.


def test_fixed_settles_the_reading_and_refuses_what_cannot_be_fixed(mixed, searched):
    adata, spectra, _ = mixed
    assert usage_of(adata, spectra, fixed=False).sum(axis=1).median() < 0.95
    assert usage_of(adata, spectra[:100], fixed=True).sum(axis=1).median() > 0.99
    for sets, match in ((spectra - 0.001, "negative"), ({"a": spectra.index}, "has none"), (searched, "Leave it out")):
        with refused(adata, ValueError, match):
            lamb.tl.fit_usage(adata, sets=sets, fixed=True)


def test_batches_can_be_compared_since_fixed_spectra_do_not_correct_them(mixed):
    adata, spectra, shares = mixed
    adata = adata.copy()
    adata.obs["batch"] = np.where(shares[:, 0] > 0.25, "high", "low")
    lamb.tl.fit_usage(adata, sets=spectra, batch_key="batch", key_added="lamb")
    table = lamb.tl.rank_sets_groups(adata, "batch", values="usage")  # A warning would be an error here.
    assert table.query("group == 'high' and set == 'a'")["pval_adj"].item() < 1e-10
