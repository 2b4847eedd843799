"""Every state that a result can be in, for `test_seams.py`. To add one, write a function under `@state`.

A state's expected values are copied from the raw slots just after a tool wrote them, when rows and columns still agree
by position. They never come from the readers that are under test.
"""

from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import anndata as ad
import numpy as np
import pandas as pd
from checks import others_warnings_ignored, saved_and_read

import lamb

STATES = {}
FILES = Path(__file__).parents[1] / "data"
#: These files have 200 cells, in batches that are mixed in space.
OF_OLD_FILES = "Only .* cells take part|Several sections seem to overlap"
#: What a result can lack, and the error that a function gives if it needs that.
MISSING = {
    "sets": "no sets",
    "search": "holds given gene lists",
    "usage": r"Run lamb\.tl\.fit_usage\(",
    "calls": r"Run lamb\.tl\.call_cells\(",
    "cuts": r"learnt no cuts\. Run lamb\.tl\.fit_usage\(",
    "tissue": r"Run lamb\.tl\.spatial_sets\(",
    "recurrence": r"Run lamb\.tl\.set_recurrence\(",
}


@dataclass(frozen=True)
class State:
    adata: ad.AnnData
    key: str
    #: Each set's genes, by id, in the order of the table of sets.
    genes: dict
    #: The stored tables, indexed by id; and cells × sets by kind.
    sets: pd.DataFrame
    members: pd.DataFrame
    values: dict
    colocation: pd.DataFrame | None
    recurrence: pd.DataFrame | None
    #: The error for each need that cannot be met.
    errors: dict = field(default_factory=dict)
    #: The warnings that this state may cause.
    warns: str | None = None

    @property
    def ids(self):
        return list(self.genes)

    def expected(self, kind):
        """Cells × sets, for the cells and sets that are there now."""
        return self.values[kind].reindex(self.adata.obs_names)[self.ids]

    def known(self, kind):
        """The same without the cells and sets that have no values."""
        table = self.expected(kind)
        return table.dropna(axis=1, how="all").dropna() if self.ids else table

    def copy(self):
        return replace(self, adata=self.adata.copy())

    def with_tables(self, sets, members=lambda table: table):
        """Change the tables as a user would."""
        changed = self.copy()
        record = changed.adata.uns[self.key]
        record["sets"] = sets(record["sets"]).reset_index(drop=True)
        record["members"] = members(record["members"]).reset_index(drop=True)
        return replace(changed, genes=_genes(record))


def _genes(record):
    members = record["members"]
    return {name: set(members["gene"][members["set"] == name]) for name in record["sets"]["set"]}


def snapshot(adata, key="lamb", **more):
    record = adata.uns[key]
    ids = list(record["sets"]["set"])
    slots = {kind: adata.obsm.get(f"{key}_{kind}") for kind in ("scores", "usage", "usage_smoothed")}
    values = {
        kind: pd.DataFrame(np.array(slot), adata.obs_names, ids) for kind, slot in slots.items() if slot is not None
    }
    if "cut" in record["sets"]:
        usage = values["usage"]
        values["calls"] = usage.gt(record["sets"]["cut"].to_numpy()).astype(float).where(usage.notna())
    has = {
        "sets": bool(ids),
        "search": "searches" in record,
        "usage": "usage" in values or not ids,
        "calls": "calls" in values or not ids,
        "cuts": "calls_cut" in record.get("usage_model", ()) or not ids,
        "tissue": "colocation" in record,
        "recurrence": "recurrence" in record,
    }
    return State(
        adata,
        key,
        _genes(record),
        record["sets"].set_index("set"),
        record["members"].set_index(["set", "gene"]),
        values,
        pd.DataFrame(record["colocation"], ids, ids) if has["tissue"] else None,
        record["recurrence"]["table"].set_index(["set", "sample"]) if has["recurrence"] else None,
        {need: MISSING[need] for need in has if not has[need]},
        **more,
    )


def state(build):
    """Register a state. It is built once, and each caller gets a copy."""

    @cache
    def built():
        with others_warnings_ignored():
            return build()

    STATES[build.__name__] = lambda: built().copy()
    return STATES[build.__name__]


def described(adata):
    """Add the columns that the readers use. All but `half` follow the first planted program."""
    activity = adata.obsm["activity"][:, 0]
    adata.obs["side"] = pd.Categorical(np.where(activity > 0, "up", "down"))
    adata.obs["dose"] = activity
    adata.obs["half"] = pd.Categorical(np.where(np.arange(adata.n_obs) % 4 < 2, "a", "b"))
    adata.obsm["spatial"] = np.column_stack([activity, np.random.default_rng(0).random(adata.n_obs)])
    return adata


def cells(rng=0):
    options = {"n_cells": 400, "n_genes": 300, "correlations": [0.75, 0.65, 0.55], "set_size": 25, "tau": "high"}
    return described(lamb.datasets.simulate(**options, rng=rng))


def found_in(adata, **options):
    """One round finds the planted sets. The states `auto` and `edited` have all rounds."""
    return lamb.tl.coherent_sets(adata, max_rounds=1, copy=True, **options)


def planted_lists(adata):
    return {f"list/{s}": list(adata.var_names[25 * s : 25 * (s + 1)]) for s in range(3)}


def analysed(adata, key="lamb"):
    """Run the tools whose results others read."""
    lamb.tl.annotate_sets(adata, key=key)
    lamb.tl.set_recurrence(adata, "half", key=key)
    lamb.tl.spatial_sets(adata, key=key)
    lamb.tl.call_cells(adata, key=key)
    return adata


def backwards(table):
    return table.iloc[::-1]


def by_gene(table):
    return table.sort_values("gene")


@state
def searched():
    return snapshot(analysed(found_in(cells())))


@state
def auto():
    return snapshot(lamb.tl.coherent_sets(cells(), threshold="auto", key_added="auto", copy=True), "auto")


@state
def scored_lists():
    adata = cells()
    lamb.tl.score_sets(adata, planted_lists(adata))
    return snapshot(adata, "lamb_given")


@state
def fitted_lists_sorted():
    adata = cells()
    lamb.tl.fit_usage(adata, sets=planted_lists(adata))
    return snapshot(analysed(adata, "lamb_given"), "lamb_given").with_tables(backwards, by_gene)


@state
def transferred_with_a_set_that_has_no_gene():
    reference = searched()
    panel = cells()
    panel = panel[:, ~panel.var_names.isin(reference.genes["set_1"])].copy()
    lamb.tl.fit_usage(panel, sets=reference.adata)
    return snapshot(analysed(panel), warns="Low coverage")


@state
def refitted_on_some_cells():
    return snapshot(lamb.tl.fit_usage(searched().adata, mask_obs=np.arange(400) < 250, copy=True))


@state
def refitted_on_more_cells():
    adata = found_in(cells(), mask_obs=np.arange(400) < 330)
    lamb.tl.fit_usage(adata, mask_obs=None)
    return snapshot(adata, warns=".* cells have usages but no depth")


@state
def called_on_some_cells():
    return snapshot(lamb.tl.call_cells(refitted_on_some_cells().adata, copy=True))


@state
def subset():
    whole = searched()
    return replace(whole, adata=whole.adata[np.random.default_rng(0).permutation(400)[:300], :280].copy())


@state
def subset_to_cells_that_were_left_out():
    whole = refitted_on_some_cells()
    return replace(whole, adata=whole.adata[250:].copy(), errors=whole.errors | {"usage values": "has no values"})


@state
def joined_parts():
    whole = searched()
    return replace(whole, adata=ad.concat([whole.adata[200:], whole.adata[:200]], merge="same", uns_merge="first"))


@state
def joined_with_new_cells():
    whole = searched()
    new = cells(rng=1)[:40].copy()
    new.obs_names = "new_" + new.obs_names
    joined = ad.concat([whole.adata, new], join="outer", merge="first", uns_merge="first")
    return replace(whole, adata=joined, warns=".* cells have no result")


@state
def joined_runs():
    whole = searched()
    other = found_in(cells(rng=1))
    lamb.tl.spatial_sets(other)
    joined = ad.concat([whole.adata, other], merge="same", uns_merge="first", index_unique="-")
    return replace(
        whole, adata=joined, errors=dict.fromkeys(("cells", "usage cells"), "Separate runs cannot be joined")
    )


@state
def joined_parts_refitted_apart():
    whole = snapshot(lamb.tl.fit_usage(searched().adata, copy=True))
    second = lamb.tl.fit_usage(whole.adata[200:], copy=True)
    joined = ad.concat([whole.adata[:200], second], merge="same", uns_merge="first")
    return replace(whole, adata=joined, errors=whole.errors | {"usage values": "refitted apart"})


def _joined_with_mapped_cells():
    reference = found_in(cells()[:250])
    mapped = lamb.tl.fit_usage(cells()[250:], sets=reference, copy=True)
    return ad.concat([reference, mapped], merge="same", uns_merge="first")


@state
def joined_with_mapped_cells():
    joined = snapshot(_joined_with_mapped_cells())
    return replace(joined, errors={"cells": r"fit_usage\(adata, sets=reference\)"} | joined.errors)


@state
def joined_with_mapped_cells_and_mapped_again():
    joined = _joined_with_mapped_cells()
    lamb.tl.fit_usage(joined, sets=joined)
    return snapshot(joined)


@state
def from_a_reference_file():
    with TemporaryDirectory() as folder:
        lamb.io.write_reference(sorted_tables().adata, Path(folder, "reference.h5ad"))
        return snapshot(lamb.tl.fit_usage(cells(), sets=Path(folder, "reference.h5ad"), copy=True))


@state
def fixed_spectra():
    adata = cells()
    weights = {name: dict.fromkeys(genes, 1.0) for name, genes in planted_lists(adata).items()}
    weights["rest"] = dict.fromkeys(adata.var_names[75:], 0.5)
    lamb.tl.fit_usage(adata, sets=weights, fixed=True)
    # The last spectrum stands in for the background, and is no coherent set.
    return snapshot(adata, "lamb_given", warns="GMT has no place").with_tables(lambda sets: sets.iloc[:3])


@state
def edited():
    adata = cells()
    lamb.tl.coherent_sets(adata)
    lamb.tl.edit_sets(analysed(adata), keep=["set_2", "set_0"])
    return snapshot(adata)


@state
def merged():
    adata = cells()
    lists = planted_lists(adata)
    lists = {"first half": lists["list/0"][:14], **lists, "list/0": lists["list/0"][10:]}
    lamb.tl.fit_usage(adata, sets=lists)
    lamb.tl.edit_sets(analysed(adata, "lamb_given"), merge=["list/0", "first half"], key="lamb_given")
    return snapshot(adata, "lamb_given")


@state
def sorted_tables():
    return searched().with_tables(lambda sets: sets.iloc[[2, 0, 1]], by_gene)


@state
def cut_tables():
    return searched().with_tables(lambda sets: sets.iloc[[2, 0]], lambda members: members.iloc[::2])


@state
def cut_and_refitted():
    before = searched().with_tables(lambda sets: sets.iloc[[2, 0]])
    adata = lamb.tl.fit_usage(before.adata, copy=True)
    usage = pd.DataFrame(adata.obsm["lamb_usage"], adata.obs_names, before.ids)
    record = adata.uns["lamb"]
    return replace(
        before,
        adata=adata,
        sets=record["sets"].set_index("set"),
        members=record["members"].set_index(["set", "gene"]),
        values={"scores": before.values["scores"], "usage": usage},
        errors={need: MISSING[need] for need in ("tissue", "calls")},
    )


@state
def sorted_saved_and_read():
    before = sorted_tables()
    with TemporaryDirectory() as folder:
        return replace(before, adata=saved_and_read(before.adata, Path(folder)))


@state
def no_set():
    return snapshot(analysed(found_in(cells(), min_size=200)))


@state
def version_0_1():
    found = snapshot(described(ad.read_h5ad(FILES / "format_1_anndata_0.12.h5ad")))
    return replace(found, warns=OF_OLD_FILES)


@state
def version_0_1_sorted():
    return version_0_1().with_tables(backwards)


@state
def version_0_2():
    return snapshot(described(ad.read_h5ad(FILES / "version_0.2.h5ad")), "full", warns=OF_OLD_FILES)


@state
def version_0_2_sorted():
    return version_0_2().with_tables(backwards, by_gene)


@state
def version_0_2_cut():
    return version_0_2().with_tables(lambda sets: sets.iloc[[1]])
