"""Each message about the input or a stored result is provoked, and the remedy that it names is applied.

Where a message spells out code, that very code is run. After the remedy, any warning is an error.
"""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import SimpleNamespace

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
import transforms  # noqa: F401  The cases' statements use it.
from checks import others_warnings_ignored
from scipy import sparse

import lamb
from lamb._core.model import thresholds

N_CELLS, N_GENES = 360, 200
GENES = [f"g{k}" for k in range(N_GENES)]
LISTS = {"first": GENES[:20], "second": GENES[20:40]}
FIRST_HALF = np.arange(N_CELLS) < N_CELLS // 2
FIT, SEARCH, SCORE = lamb.tl.fit_thresholds, lamb.tl.coherent_sets, lamb.tl.score_sets


def counts(seed=0, factor=1):
    """Shallow counts with two programs."""
    rng = np.random.default_rng(seed)
    size = rng.lognormal(0, 0.4, N_CELLS)
    means = np.outer(size, np.linspace(0.6, 0.2, N_GENES)) * factor
    means[:, :40] *= np.repeat(rng.choice([0.2, 3], (N_CELLS, 2)), 20, axis=1)
    obs = pd.DataFrame({"size": size, "lane": ["a", "b"] * (N_CELLS // 2)}, [f"{seed}_{j}" for j in range(N_CELLS)])
    return ad.AnnData(sparse.csr_matrix(rng.poisson(means), dtype=np.float32), obs, pd.DataFrame(index=GENES))


@dataclass(frozen=True)
class Call:
    """A call that gives a message, or that no longer should."""

    function: Callable
    adata: object
    options: dict = field(default_factory=dict)

    def __call__(self):
        return self.function(self.adata, **self.options)

    def given(self, **options):
        return replace(self, options=self.options | options)

    def without(self, *names):
        return replace(self, options={name: value for name, value in self.options.items() if name not in names})

    def on(self, adata):
        return replace(self, adata=adata)

    def evaluated(self, code):
        return eval(code, {"adata": self.adata, "lamb": lamb, "np": np, "anndata": ad})


# Ways to provoke a message. Each takes the data, with a result under the key "mine", and returns the call.


def calling(function, *changes, **options):
    """Change the data by some statements, and call a function on it."""

    def provoke(scene):
        names = {**globals(), "adata": scene.adata, "folder": scene.folder}
        with others_warnings_ignored():
            for change in changes:
                exec(change, names)
        return Call(function, names["adata"], options)

    return provoke


def reading(function, *changes, **options):
    return calling(function, *changes, **{"key": "mine", **options})


def usage_means(adata, key):
    return lamb.get.sample_scores(adata, "lane", values="usage", key=key)


def by_arm(adata, key, values):
    return lamb.tl.rank_sets_groups(adata, "arm", values=values, key=key)


def with_second_run(adata, **options):
    return ad.concat([adata, SEARCH(counts(1), key_added="mine", copy=True)], **options)


def backed(adata, folder):
    adata.write_h5ad(folder / "data.h5ad")
    return ad.read_h5ad(folder / "data.h5ad", backed="r")


def with_matrix_on_disk(adata, folder):
    with h5py.File(folder / "matrix.h5", "w") as file:
        file["X"] = adata.X.toarray()
    return ad.AnnData(h5py.File(folder / "matrix.h5")["X"], adata.obs[[]], adata.var[[]])


def as_mudata(adata):
    if sys.version_info[:3] == (3, 13, 0):
        pytest.skip("mudata's dataclasses cannot be defined on Python 3.13.0")
    return pytest.importorskip("mudata").MuData({"prot": counts(1)[:, :1].copy(), "rna": adata})


# Ways to apply a remedy. Each takes the call and the message, and returns the mended call.


def found(pattern, message):
    match = re.search(pattern, message)
    assert match, f"The message names no {pattern}: {message}"
    return match[1] if match.groups() else match[0]


def give(words, **options):
    """Follow advice in words, which the message must hold."""
    return lambda call, message: found(words, message) and call.given(**options)


def leave_out(words, *names):
    return lambda call, message: found(words, message) and call.without(*names)


def do(words, *statements, **options):
    def mend(call, message):
        found(words, message)
        return calling(call.function, *statements, **call.options | options)(
            SimpleNamespace(adata=call.adata, folder=None)
        )

    return mend


def printed_options(pattern):
    """Give the options that the message spells out."""
    return lambda call, message: call.given(**call.evaluated(f"dict({found(pattern, message)})"))


def printed_statements(pattern):
    return lambda call, message: do(pattern, found(pattern, message))(call, message)


def printed_object(name):
    """Pass what the message's expression makes of the given object."""
    return lambda call, message: call.on(
        eval(found(rf"`((?:anndata\.\w+\()?{name}\b[^`]*)`", message), {name: call.adata, "anndata": ad})
    )


def printed_call(tool):
    """Run the call that the message spells out, and go on with the key that it names."""

    def mend(call, message):
        start = re.search(rf"lamb\.tl\.{tool}\([^)]*\)", message)
        call.evaluated(start[0])
        key = re.match(r", and go on with key='(\w+)'", message[start.end() :])
        return call.given(key=key[1]) if key else call

    return mend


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
DESIGN = ("adata.obs['donor'] = np.repeat(list('uvwxyz'), 60)", "adata.obs['arm'] = np.repeat(['p', 'q'], 180)")
BATCHED = (*DESIGN, "SEARCH(adata, batch_key='donor', key_added='mine')")
RENAMED = ("SEARCH(adata, batch_key='lane', key_added='mine')", "adata.obs['kit'] = adata.obs.pop('lane')")
SECOND_RUN = "adata = with_second_run(adata, uns_merge='first')"
HALF_MASKED = "SEARCH(adata, mask_obs=FIRST_HALF, key_added='mine'); adata = adata[~FIRST_HALF].copy()"
OLD_FILE = Path(__file__).parent / "data" / "version_0.2.h5ad"

#: For each case: a pattern of its message, the way to provoke it, and each remedy that it names.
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
    # Study design
    "nested": (
        "are nested in",
        calling(SEARCH, *DESIGN, batch_key="donor"),
        printed_options(r"run with (\S+),"),
        give("every group in each", batch_key="lane"),
    ),
    "erased from scores": ("is confounded", reading(by_arm, *BATCHED, values="scores"), printed_call("score_sets")),
    "erased from usages": ("is confounded", reading(by_arm, *BATCHED, values="usage"), printed_call("fit_usage")),
    "batches gone": (
        "no longer shows",
        reading(by_arm, *RENAMED, DESIGN[1], values="scores"),
        do("Restore the column", "adata.obs['lane'] = adata.obs['kit']"),
    ),
    "followed option": (
        "taken from the earlier run",
        reading(SCORE, *RENAMED, sets=LISTS),
        do("restore", "adata.obs['lane'] = adata.obs.pop('kit')"),
        give("another `batch_key`", batch_key="kit"),
    ),
    # Writing
    "slash in key": ("without slashes", calling(FIT, key_added="a/b"), give("without", key_added="ab")),
    "long key": ("short, plain name", calling(FIT, key_added="a" * 300), give("short", key_added="a")),
    "key in another case": (
        "Windows or macOS",
        calling(FIT, key_added="Mine"),
        give("another `key_added`", key_added="b"),
    ),
    "foreign key": (
        "not a lamb result",
        calling(FIT, "adata.uns['lamb'] = 1"),
        give("another `key_added`", key_added="b"),
    ),
    "key with sets": ("would discard", calling(FIT, key_added="mine"), give("another `key_added`", key_added="b")),
    "backed copy": (
        "cannot be copied",
        calling(FIT, "adata = backed(adata, folder)", copy=True),
        leave_out("in place", "copy"),
        do(r"to_memory\(\)", "adata = adata.to_memory()"),
    ),
    "backed view": (
        "a view of one",
        calling(FIT, "adata = backed(adata, folder)[:300]"),
        do(r"to_memory\(\)", "adata = adata.to_memory()"),
    ),
    "matrix on disk": (
        "cannot be copied from disk",
        calling(FIT, "adata = with_matrix_on_disk(adata, folder)", copy=True),
        leave_out("Leave out `copy`", "copy"),
        do(r"to_memory\(\)", "adata = adata.to_memory()"),
    ),
    # Reading
    "no result": (
        "holds no sets",
        calling(lamb.get.sets, key="other"),
        printed_call("coherent_sets"),
        lambda call, said: call.given(key=found(r"`key` to '(\w+)'", said)),
    ),
    "given lists": (
        "holds given gene lists",
        calling(lamb.get.candidates, "SCORE(adata, LISTS)", key="lamb_given"),
        lambda call, said: call.given(key=found(r"`key` to '(\w+)'", said)),
        lambda call, said: found("lamb.tl.test_sets", said) and Call(lamb.tl.test_sets, call.adata, {"sets": LISTS}),
    ),
    "no usages": (
        "obsm has no",
        calling(lamb.get.usage, "SCORE(adata, LISTS)", key="lamb_given"),
        printed_call("fit_usage"),
    ),
    "no colocation": (
        "holds no colocation",
        reading(lamb.get.colocation, "adata.obsm['spatial'] = np.random.default_rng(0).random((N_CELLS, 2))"),
        printed_call("spatial_sets"),
    ),
    "scores gone": ("is gone", reading(lamb.get.scores, "del adata.obsm['mine_scores']"), printed_call("score_sets")),
    "depths gone": (
        "is gone",
        reading(by_arm, DESIGN[1], "del adata.obs['mine_tau']", values="scores"),
        printed_call("score_sets"),
    ),
    "record gone": (
        "gone or incomplete",
        reading(lamb.get.scores, "whole = adata; adata = ad.concat([whole[:100], whole[100:]])"),
        do(
            "uns_merge='first'",
            "whole = SEARCH(counts(), key_added='mine', copy=True)",
            "adata = ad.concat([whole[:100], whole[100:]], uns_merge='first')",
        ),
    ),
    "two runs": (
        "are not from the run",
        reading(lamb.get.usage, SECOND_RUN),
        do("search the joined object", "SEARCH(adata, key_added='mine')"),
        do("lamb.tl.fit_usage", "lamb.tl.fit_usage(adata, sets=adata, key='mine', key_added='joined')", key="joined"),
    ),
    "later cells": (
        "cells have no result",
        reading(lamb.get.scores, "adata = ad.concat([adata, counts(1)], join='outer', uns_merge='first')"),
        printed_call("score_sets"),
        do("Search again", "SEARCH(adata, key_added='mine')"),
    ),
    "masked cells' scores": ("has no values", reading(lamb.get.scores, HALF_MASKED), printed_call("score_sets")),
    "masked cells' usages": ("has no values", reading(lamb.get.usage, HALF_MASKED), printed_call("fit_usage")),
    "gaps in one set": (
        "lack only the values",
        reading(usage_means, "adata.obsm['mine_usage'][:50, 0] = np.nan"),
        printed_call("fit_usage"),
    ),
    "repeated set": (
        "several rows",
        reading(lamb.get.sets, "adata.uns['mine']['sets'] = adata.uns['mine']['sets'].iloc[[0, 0, 1]]"),
        do("one row for each", "adata.uns['mine']['sets'] = adata.uns['mine']['sets'].drop_duplicates('set')"),
    ),
    "renamed set": (
        "are not the 2 sets",
        reading(lamb.get.usage, "adata.uns['mine']['sets'].loc[0, 'set'] = 'T cells'"),
        do(
            r"annotate_sets\(adata, labels=",
            "adata.uns['mine']['sets'].loc[0, 'set'] = 'set_0'",
            "lamb.tl.annotate_sets(adata, labels={'set_0': 'T cells'}, key='mine')",
        ),
    ),
    "old result, changed": (
        "An earlier version",
        calling(
            lamb.get.usage,
            "adata = ad.read_h5ad(OLD_FILE)",
            "adata.obsm['full_usage'] = adata.obsm['full_usage'][:, :1]",
            key="full",
        ),
        printed_call("fit_usage"),
    ),
}


@pytest.fixture(scope="module")
def _mine():
    return SEARCH(counts(), key_added="mine", copy=True)


def message_of(call, pattern):
    """Return the error, or the warning that the test settings turn into one."""
    with pytest.raises((ValueError, KeyError, TypeError, lamb.LambWarning)) as caught:
        call()
    message = caught.value.args[0]
    assert re.search(pattern, message), message
    return message


@pytest.mark.filterwarnings("ignore:Only 1.. cells take part")
@pytest.mark.parametrize(("name", "remedy"), [(name, i) for name, case in CASES.items() for i in range(len(case) - 2)])
def test_the_remedy_works(_mine, tmp_path, name, remedy):
    pattern, provoke, *remedies = CASES[name]
    call = provoke(SimpleNamespace(adata=_mine.copy(), folder=tmp_path))
    remedies[remedy](call, message_of(call, pattern))()


def test_a_fit_that_does_not_settle_takes_given_depths(monkeypatch):
    monkeypatch.setattr(thresholds, "_MAX_STEPS", 1)
    call = Call(FIT, counts())
    give("`depth`", depth="size")(call, message_of(call, "still moved"))()
    assert call.adata.uns["lamb"]["fit"]["converged"]
