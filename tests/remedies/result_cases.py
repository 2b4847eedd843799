"""Messages about the study design, and about writing and reading a result, with their remedies."""

import lamb
from remedies.applying import do, found, give, leave_out, printed_call, printed_options
from remedies.provoking import FIT, LISTS, SCORE, SEARCH, Call, by_arm, calling, reading, usage_means

DESIGN = ("adata.obs['donor'] = np.repeat(list('uvwxyz'), 60)", "adata.obs['arm'] = np.repeat(['p', 'q'], 180)")
BATCHED = (*DESIGN, "SEARCH(adata, batch_key='donor', key_added='mine')")
RENAMED = ("SEARCH(adata, batch_key='lane', key_added='mine')", "adata.obs['kit'] = adata.obs.pop('lane')")
SECOND_RUN = "adata = with_second_run(adata, uns_merge='first')"
HALF_MASKED = "SEARCH(adata, mask_obs=FIRST_HALF, key_added='mine'); adata = adata[~FIRST_HALF].copy()"


CASES = {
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
