"""Messages about the matrix, the options and the columns, with their remedies."""

import numpy as np
import pandas as pd

import lamb
from remedies.applying import do, found, give, leave_out, printed_object, printed_options, printed_statements
from remedies.provoking import FIRST_HALF, FIT, GENES, LISTS, N_CELLS, N_GENES, SEARCH, calling, reading

SUGGESTED = r"Did you mean '(\w+)'"
KEEP_COUNTS = "adata.layers['counts'] = adata.X.copy()"
SCALE = "adata.X = adata.X.toarray() - 0.5"
TRANSFORM = "adata.X = transforms.{}(adata.X.toarray())"
TWINS = "adata.var_names = ['twin', 'twin', *GENES[2:]]"
GAPS = "adata.obs['donor'] = adata.obs['lane'].mask(np.arange(N_CELLS) < 5)"
NAN = ("adata.X = adata.X.toarray()", "adata.X[0, 0] = np.nan")
NO_ZEROS = "adata.X = adata.X.toarray() + 0.01"
TINY = "adata.X = adata.X.toarray(); adata.X[:180, 190:] += 1e-4 * np.random.default_rng(0).random((180, 10))"
OUTER = "adata = ad.concat([counts(), counts(1)[:, :180]], join='outer', label='sample')"
EMPTY = "adata.X = sparse.csr_matrix(adata.X.multiply(np.arange(N_CELLS)[:, None] >= 30))"


CASES = {
    # What is passed
    "MuData": ("not a MuData", calling(FIT, "adata = as_mudata(adata)"), printed_object("mdata")),
    "SpatialData": (
        "Pass one table",
        calling(FIT, "adata = type('SpatialData', (), {'tables': {'cells': adata}})()"),
        printed_object("sdata"),
    ),
    "DataFrame": ("not a DataFrame", calling(FIT, "adata = adata.to_df()"), printed_object("matrix")),
    "list": ("Join the parts", calling(FIT, "adata = [counts(), counts(1)]"), printed_object("parts")),
    "path": ("Read the file", calling(FIT, "adata = backed(adata, folder).filename"), printed_object("path")),
    "raw": (
        "not a Raw",
        calling(FIT, "adata.raw = adata; adata = adata.raw"),
        do("use_raw=True", "adata = counts(); adata.raw = adata", use_raw=True),
    ),
    # Options
    "choice": ("must be one of", calling(SEARCH, correction="fdr"), give("'bh'", correction="bh")),
    "whole number": ("whole number of at least 1", calling(FIT, min_cells=0), give("least 1", min_cells=1)),
    "number": ("of at least 0", calling(FIT, threshold=-1), give("least 0", threshold=0)),
    "threshold": ("'auto' or a finite number", calling(FIT, threshold="high"), give("'auto'", threshold="auto")),
    "n_jobs": ("number of threads", calling(FIT, n_jobs=0), give("-1", n_jobs=-1), give("None", n_jobs=None)),
    # Where the counts are
    "layer and raw": (
        "both say where",
        calling(FIT, KEEP_COUNTS, layer="counts", use_raw=True),
        leave_out("only one", "use_raw"),
    ),
    "no raw": ("raw is empty", calling(FIT, use_raw=True), leave_out("Leave it out", "use_raw")),
    "unknown layer": (
        "not in adata.layers",
        calling(FIT, KEEP_COUNTS, layer="count"),
        lambda call, said: call.given(layer=found(SUGGESTED, said)),
    ),
    "no X": ("X is empty", calling(FIT, KEEP_COUNTS, "adata.X = None"), printed_options("Use `(.*)`")),
    "text in X": (
        "holds object values",
        calling(FIT, "adata.X = adata.X.toarray().astype(object)"),
        do("Convert", "adata.X = adata.X.astype(float)"),
    ),
    "twins": ("duplicate gene names", calling(FIT, TWINS), printed_statements("Run `(.*)`")),
    "twins as categories": (
        "duplicate gene",
        calling(FIT, TWINS, "adata.var.index = pd.CategoricalIndex(adata.var_names)"),
        printed_statements("Run `(.*)`"),
    ),
    "twins as bytes": (
        "duplicate gene",
        calling(FIT, TWINS, "adata.var_names = adata.var_names.map(str.encode)"),
        printed_statements("Run `(.*)`"),
    ),
    "twins in raw": (
        "raw has duplicate",
        calling(FIT, TWINS, "adata.raw = adata", use_raw=True),
        printed_statements("Run `(.*)`"),
    ),
    "numbers in raw": (
        "none of them is in var_names",
        calling(
            FIT, "adata.raw = ad.AnnData(adata.X, var=pd.DataFrame({'symbol': GENES}).rename(index=str))", use_raw=True
        ),
        printed_options(r"give (\S+)\."),
    ),
    # The values
    "NaN": (
        "NaN or infinite",
        calling(FIT, *NAN),
        do("with 0", "adata.X = np.nan_to_num(adata.X)"),
        give("`mask_obs`", mask_obs=np.arange(N_CELLS) > 0),
        give("`mask_var`", mask_var=np.arange(N_GENES) > 0),
    ),
    "scaled, with a layer": ("negative", calling(FIT, KEEP_COUNTS, SCALE), printed_options("Use `(.*)`")),
    "scaled, with raw": ("negative", calling(FIT, "adata.raw = adata.copy()", SCALE), printed_options("Use `(.*)`")),
    "scaled layer": (
        "negative",
        calling(FIT, "adata.layers['z'] = -adata.X", layer="z"),
        printed_options("Use `(.*)`"),
    ),
    "scaled": (
        "negative",
        calling(FIT, SCALE),
        do("name it with `layer`", "adata.layers['c'] = counts().X", layer="c"),
    ),
    "all zeros": ("all zeros", calling(FIT, KEEP_COUNTS, "adata.X = adata.X * 0"), printed_options("Use `(.*)`")),
    "high threshold": ("above threshold", calling(FIT, threshold=1000), give("Lower `threshold`", threshold=0)),
    "no zeros": (
        "no zeros",
        calling(FIT, NO_ZEROS),
        do("Use the counts", "adata = counts()"),
        do("set `threshold`", "adata.X = adata.X.clip(max=1)", threshold=0.01),
    ),
    "deep": ("no zeros", calling(FIT, "adata = counts(factor=500)"), printed_options(r"give (\S+)\.")),
    "saturated": ("zeros miss", calling(SEARCH, "adata = counts(factor=5)"), printed_options(r"Give (\S+) to")),
    "tiny": (
        "are tiny",
        calling(FIT, TINY),
        printed_options(r"give (\S+)\.$"),
        do("round them", "adata.X = adata.X.round()"),
    ),
    "distorted": (
        "Only their zeros",
        calling(FIT, KEEP_COUNTS, TRANSFORM.format("binned")),
        printed_options("use `(.*)`"),
    ),
    "continuous": (
        "continuous",
        calling(FIT, "adata.raw = adata.copy()", TRANSFORM.format("per_length")),
        printed_options("use `(.*)`"),
    ),
    "no counts anywhere": (
        "Not counts",
        calling(FIT, TRANSFORM.format("binned"), "adata.layers['copy'] = adata.X.copy()"),
        do("name it with `layer`", "adata.layers['c'] = counts().X", layer="c"),
    ),
    "threshold on normalised values": (
        "hides more counts",
        calling(FIT, TRANSFORM.format("logged"), threshold=4.5),
        printed_options("Give `(.*?)`"),
        printed_options("or `(.*?)`"),
    ),
    "mixed features": (
        "mixes",
        calling(FIT, "adata.var['assay'] = ['RNA'] * 190 + ['ADT'] * 10"),
        printed_options("`(.*)`"),
    ),
    "outer join": (
        "never detected in",
        calling(FIT, OUTER),
        do("join='inner'", "adata = ad.concat([counts(), counts(1)[:, :180]], join='inner')"),
        give("`mask_var`", mask_var=pd.Series(np.arange(N_GENES) < 180, GENES)),
        give("`batch_key`", batch_key="sample"),
    ),
    "empty cells": ("are left out", calling(FIT, EMPTY), give("`mask_obs`", mask_obs=np.arange(N_CELLS) >= 30)),
    "high min_cells": (
        "Too few cells or genes are left",
        calling(FIT, min_cells=200),
        give("Lower `min_cells`", min_cells=10),
    ),
    "followed min_cells": (
        "in the run under key='mine'",
        reading(
            lamb.tl.fit_usage,
            "adata = counts(); FIT(adata, min_cells=100, key_added='mine'); adata = adata[:190].copy()",
            sets=LISTS,
        ),
        do("Lower `min_cells`", "FIT(adata, min_cells=10, key_added='mine')"),
    ),
    "rare gene": (
        "Left out of the fit",
        calling(lamb.tl.latent_association, genes=["g0", "g199"], min_cells=100),
        give("Lower `min_cells`", min_cells=10),
    ),
    # Columns and masks
    "narrow mask": (
        "0 genes are selected",
        calling(FIT, mask_var=np.zeros(N_GENES, bool)),
        give("widen", mask_var=None),
    ),
    "short mask": ("has shape", calling(FIT, mask_obs=[True]), give("each of 360", mask_obs=[True] * 360)),
    "mask of numbers": (
        "only True and False",
        calling(FIT, mask_obs="size"),
        do("comparison", "adata.obs['size'] = adata.obs['size'] > 0.5"),
    ),
    "mask of some cells": (
        "index lacks",
        calling(FIT, mask_var=pd.Series(True, GENES[:150])),
        give("fill_value=False", mask_var=pd.Series(True, GENES[:150]).reindex(GENES, fill_value=False)),
    ),
    "unknown column": (
        "not in adata.obs",
        calling(FIT, batch_key="Lane"),
        lambda call, said: call.given(batch_key=found(SUGGESTED, said)),
    ),
    "values as depth": (
        "name of one column",
        calling(FIT, depth=np.ones(N_CELLS)),
        give("give its name", depth="size"),
    ),
    "values as batches": (
        "or a list of names",
        calling(FIT, batch_key=FIRST_HALF),
        give("give its name", batch_key="lane"),
    ),
    "twin columns": (
        "several columns named",
        calling(FIT, "adata.obs = adata.obs[['lane', 'lane']]", batch_key="lane"),
        printed_statements("`(.*)`"),
    ),
    "missing batches": (
        "missing or infinite values in 5 cells",
        calling(FIT, GAPS, batch_key="donor"),
        lambda call, said: call.given(mask_obs=call.evaluated(found("with `(.*?)`", said))),
        lambda call, said: call.on(call.adata[call.evaluated(found("with `(.*?)`", said))].copy()),
        do("Fill them in", "adata.obs['donor'] = adata.obs['donor'].fillna('a')"),
    ),
    "infinite depths": (
        "missing or infinite",
        calling(FIT, "adata.obs.iloc[0, 0] = np.inf", depth="size"),
        lambda call, said: call.given(mask_obs=call.evaluated(found("with `(.*?)`", said))),
    ),
    "missing samples": (
        "no value in 5 of 360 cells",
        reading(lamb.get.sample_scores, GAPS, sample_key="donor"),
        do("fill in their labels", "adata.obs['donor'] = adata.obs['donor'].fillna('a')"),
    ),
    "no samples": (
        "labels none",
        reading(lamb.get.sample_scores, "adata.obs['donor'] = None", sample_key="donor"),
        give("another", sample_key="lane"),
    ),
    "numbers as batches": ("different values", calling(FIT, batch_key="size"), give("group labels", batch_key="lane")),
    "labels as depth": ("Give numbers", calling(FIT, depth="lane"), give("numbers", depth="size")),
    "depth of zero": (
        "zero or negative",
        calling(FIT, "adata.obs.iloc[0, 0] = 0", depth="size"),
        printed_options("with `(.*)`"),
    ),
    "whole covariate": (
        "read as categories",
        calling(SEARCH, "adata.obs['age'] = np.arange(N_CELLS) % 9 + 30", covariates="age"),
        printed_statements("run `(.*?)`"),
        lambda call, said: do("trend", "adata.obs['age'] = " + found("with `(.*?)`", said))(call, said),
    ),
}
