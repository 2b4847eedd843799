"""Bad input names its cause and its remedy, and changes nothing."""

import numpy as np
import pandas as pd
import pytest
from checks import others_warnings_ignored, refused
from scipy import sparse

import lamb


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize(
    ("value", "match"), [(np.nan, "NaN"), (np.inf, "infinite"), (-np.inf, "infinite"), (-1, "negative")]
)
def test_values_that_are_no_counts(planted, container, value, match):
    x = planted.X.toarray()
    x[-1, -1] = value
    planted.X = container(x)
    with refused(planted, ValueError, match):
        lamb.tl.coherent_sets(planted)


def test_scaled_data_names_the_places_that_would_work(planted):
    planted.raw = planted.copy()
    planted.layers["counts"], planted.layers["imputed"] = planted.X.copy(), planted.X.toarray() + 1
    planted.X = planted.layers["scaled"] = planted.X.toarray() - 0.5
    with refused(planted, ValueError, r"negative.*Use `layer='counts'` or `use_raw=True`\.$"):
        lamb.tl.coherent_sets(planted)


def test_imputed_data(planted, searched):
    planted.X = planted.X.toarray() + 0.01
    with refused(planted, ValueError, "no zeros.*`threshold`"):
        lamb.tl.coherent_sets(planted)
    lamb.tl.coherent_sets(planted, threshold=0.5)
    assert lamb.get.coherent_sets(planted) == lamb.get.coherent_sets(searched)


def test_duplicate_genes(planted):
    with others_warnings_ignored():
        planted.var_names = ["twin", "twin", *planted.var_names[2:]]
    with refused(planted, ValueError, "'twin'.*var_names_make_unique"):
        lamb.tl.coherent_sets(planted)


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        ({"layer": "count"}, KeyError, "Did you mean 'counts'"),
        ({"layer": "counts", "use_raw": True}, ValueError, "only one"),
        ({"use_raw": True}, ValueError, "raw is empty"),
        ({"mask_obs": "sde"}, KeyError, "Did you mean 'side'"),
        ({"mask_obs": "side"}, ValueError, "True and False"),
        ({"mask_obs": np.arange(400)}, ValueError, "True and False"),
        ({"mask_obs": pd.Series([True, None] * 200, dtype="boolean")}, ValueError, "nothing missing"),
        ({"mask_obs": pd.Series(True, ["cell_0"])}, ValueError, "Reindex"),
        ({"mask_var": np.ones(7, bool)}, ValueError, "each of 300"),
        ({"mask_var": np.zeros(300, bool)}, ValueError, "0 genes.*mask_var"),
        ({"mask_obs": np.arange(400) < 15}, ValueError, "Too few.*Lower `min_cells`"),
        ({"min_cells": 201}, ValueError, "Too few.*Lower `min_cells`"),
        ({"threshold": 1}, ValueError, "Lower `threshold`"),
        ({"seeds": ["gene12"]}, KeyError, "Did you mean 'gene_12'"),
        ({"seeds": []}, ValueError, "None to search everything"),
        ({"seeds": [3]}, ValueError, "gene names"),
        ({"seeds": ["gene_0"], "mask_var": np.arange(300) > 0}, ValueError, "Left out.*'gene_0'"),
        ({"batch_key": "Side"}, KeyError, "Did you mean 'side'"),
        ({"batch_key": "tau"}, ValueError, "group labels"),
        ({"batch_key": "gappy"}, ValueError, "missing.*in 1 cells.*mask_obs"),
        ({"covariates": ["tau", "gappy"]}, ValueError, "missing.*mask_obs"),
        ({"covariates": "endless"}, ValueError, "infinite"),
        ({"covariates": ["nothing"]}, KeyError, "not in adata.obs"),
        ({"method": "Paper"}, ValueError, "'refined', 'paper'"),
        ({"correction": "fdr"}, ValueError, "'bonferroni'"),
        ({"fdr": 0}, ValueError, "above 0 and below 1"),
        ({"fdr": np.nan}, ValueError, "`fdr`"),
        ({"threshold": -1}, ValueError, "at least 0"),
        ({"min_cells": 0.1}, ValueError, "whole number"),
        ({"min_size": 1}, ValueError, "at least 2"),
        ({"max_iter": 0}, ValueError, "`max_iter`"),
        ({"max_rounds": 0}, ValueError, "`max_rounds`"),
        ({"tightness": 1.5}, ValueError, "`tightness`"),
        ({"n_jobs": 0}, ValueError, "`n_jobs`"),
        ({"variance": "per_gene"}, ValueError, "ignores `variance`"),
        ({"method": "paper", "tightness": 0.9}, ValueError, "ignores `tightness`"),
        ({"method": "paper", "max_rounds": 2}, ValueError, "ignores `max_rounds`"),
        ({"method": "paper", "covariates": "tau"}, ValueError, "ignores `covariates`"),
        ({"key_added": "a/b"}, ValueError, "without slashes"),
        ({"key_added": "mine"}, ValueError, "not a lamb result"),
    ],
)
def test_bad_options(searched, options, error, match):
    searched.layers["counts"], searched.uns["mine"] = searched.X, {"keep": 1}
    searched.obs["gappy"] = pd.Categorical([None, *["a"] * 399])
    searched.obs["endless"] = [np.inf, *range(399)]
    with refused(searched, error, match):
        lamb.tl.coherent_sets(searched, **options)


def test_not_an_anndata(planted):
    with pytest.raises(TypeError, match="AnnData"):
        lamb.tl.coherent_sets(planted.to_df())
