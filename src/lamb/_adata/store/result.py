"""The one owner of a stored result. Every tool, getter and plot reads through it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata import presets
from lamb._adata.input import options
from lamb._adata.input.columns import column
from lamb._adata.input.symbols import Symbols, read_symbols
from lamb._adata.lazy import in_memory
from lamb._adata.messages import listing, warn
from lamb._adata.store import remedies, set_order
from lamb._adata.store.cell_values import CellValues
from lamb._adata.store.keys import FORMAT, MODEL, PER_CELL, SET_ORDER, USAGE_ID, VALUES, Keys, is_result
from lamb._adata.store.tables import gene_lists, insert_labels, rises, text
from lamb._blocks.run.resources import require_memory


class _Stored:
    def __repr__(self) -> str:
        return "<as stored>"


#: The default of options that follow an earlier run, for which None is a value of its own.
STORED: Any = _Stored()


class Result:
    """The result in ``adata.uns[key]``, which must hold the entry `needs`.

    The table ``sets`` says which sets there are, and in which order. Users may sort or cut it, so everything else is
    looked up by the sets' ids, and comes back in that table's order. Each part is read and checked once, when it is
    first used: make a new `Result` for each call, and after writing.
    """

    def __init__(self, adata: AnnData, key: str, needs: str = "sets") -> None:
        options.check_adata(adata)
        record = adata.uns.get(key)
        if is_result(record) and record["format"] > FORMAT:
            raise ValueError(
                f"adata.uns[{key!r}] has format {record['format']}, and this lamb reads up to {FORMAT}. Upgrade lamb."
            )
        if not is_result(record) or needs not in record:
            raise remedies.missing_result(adata, key, needs)
        self.adata = adata
        self.key = key
        self.keys = Keys(key)
        #: The entries as they are stored, perhaps on disk. Outside of the store, read them with `entry`.
        self.record: Mapping[str, Any] = record

    @classmethod
    def find(cls, adata: AnnData, key: str) -> Self | None:
        """Open the result under `key`, with or without sets, if there is one."""
        options.check_adata(adata)
        return cls(adata, key, "params") if is_result(adata.uns.get(key)) else None

    def with_record(self, record: Mapping[str, Any]) -> Self:
        """Read another record as if it were stored under this key."""
        other = type(self)(self.adata, self.key)
        other.record = record
        return other

    # Entries of the record

    def __contains__(self, name: str) -> bool:
        return name in self.record

    def entry(self, name: str, made_by: str | None = None) -> Any:
        """Load an entry. If it is missing, the error names the call `made_by`, or else the search."""
        if name in self:
            return in_memory(self.record[name])
        if made_by is None:
            raise remedies.missing_result(self.adata, self.key, name)
        raise remedies.run_first(f"adata.uns[{self.key!r}] holds no {name}", made_by, self.key)

    def table(self, name: str) -> pd.DataFrame:
        """Return a copy of a table as it is stored."""
        return self.entry(name).copy().reset_index(drop=True)

    def mapping(self, name: str) -> dict[str, Any]:
        """Load an entry that is a dict, such as a tool's options. It is empty if that tool has not run."""
        return in_memory(dict(self.record.get(name, {})))

    @cached_property
    def params(self) -> dict[str, Any]:
        """The options of the run."""
        return self.mapping("params")

    def params_of(self, kind: str) -> dict[str, Any]:
        """Return the options that shaped some per-cell values. A refit of the usages has its own."""
        refit = {} if kind == "scores" else self.mapping("fit_usage")
        return refit or self.params

    @property
    def has_fixed_spectra(self) -> bool:
        """Whether the usages are those of another tool's spectra. Such a model has no anchors."""
        anchors = self.mapping(MODEL).get("anchors")
        return anchors is not None and not len(anchors)

    # Sets and their genes

    @cached_property
    def sets(self) -> pd.DataFrame:
        """A row per set."""
        sets = self.table("sets")
        if repeated := list(sets["set"][sets["set"].duplicated()]):
            raise ValueError(
                f"adata.uns[{self.key!r}]['sets'] has several rows for {listing(repeated)}. Keep one row for each set."
            )
        return sets

    @cached_property
    def ids(self) -> list[str]:
        return list(self.sets["set"])

    @cached_property
    def members(self) -> pd.DataFrame:
        """A row per set and gene."""
        return self.of_present_sets(self.table("members"))

    def of_present_sets(self, table: pd.DataFrame) -> pd.DataFrame:
        """Drop a table's rows for sets that were cut from `sets`."""
        return table[table["set"].isin(self.ids)].reset_index(drop=True)

    @cached_property
    def genes(self) -> pd.DataFrame:
        """A row per gene that took part in the run."""
        return self.table("genes")

    @cached_property
    def labels(self) -> dict[str, str]:
        """Each set's label by its id; "" where it has none."""
        if "label" not in self.sets:
            return dict.fromkeys(self.ids, "")
        return dict(zip(self.ids, text(self.sets["label"]), strict=True))

    def with_labels(self, table: pd.DataFrame) -> pd.DataFrame:
        """Copy a table, with a column ``label`` after its column ``set`` if the sets have labels."""
        return insert_labels(table, self.labels)

    def gene_lists(self, *, core_only: bool = False, rising_only: bool = False) -> dict[str, list[str]]:
        """List each set's genes, best first. `rising_only` drops the down genes of a signed set."""
        members = self.members
        if core_only:
            members = members[members["core"]]
        if rising_only:
            members = members[rises(members)]
        return gene_lists(self.ids, members)

    @cached_property
    def member_rates(self) -> list[np.ndarray]:
        """The rates α of each set's members."""
        alpha = dict(zip(self.genes["gene"], self.genes["alpha"], strict=True))
        return [np.array([alpha[gene] for gene in genes]) for genes in self.gene_lists().values()]

    def symbols(self, gene_symbols: str | None = STORED) -> Symbols:
        """Find what to call the genes: by a column of `var`, by their names (None), or as the run did."""
        used = self.params.get("gene_symbols")
        if used is not None and (gene_symbols is STORED or str(gene_symbols) == used):
            # The record's own copy of the symbols outlasts subsetting.
            return Symbols(dict(zip(self.genes["gene"], self.genes["symbol"], strict=True)))
        return read_symbols(self.adata, None if gene_symbols is STORED else gene_symbols)

    # Cells and their values

    @cached_property
    def tau(self) -> np.ndarray:
        """Each cell's depth, NaN for the cells that the run left out. Refuses cells that another run has fitted."""
        if "genes" not in self:
            raise remedies.missing_result(self.adata, self.key, "genes")
        name = self.keys.tau
        if name not in self.adata.obs.columns:
            raise KeyError(
                f"adata.obs[{name!r}] is gone: it was deleted, or `concat` joined this result with cells that have "
                f"none. Search again, or score these cells with {remedies.anew('score_sets', self.key)}."
            )
        tau, n_foreign, n_unfitted = self._depths
        if n_foreign:
            problem = (
                f"{n_foreign:,} of {len(tau):,} cells are not from the run in adata.uns[{self.key!r}]: several results "
                f"were concatenated, or obs[{name!r}] was changed."
            )
            remedy = remedies.for_mapped_cells(self.key) if self._has_usages_of_one_model else remedies.SEPARATE_RUNS
            raise ValueError(f"{problem} {remedy}")
        if n_unfitted:
            warn(
                f"{n_unfitted:,} cells have no result, and are left out: they were concatenated after the run in "
                f"adata.uns[{self.key!r}]. Search again, or score all cells with "
                f"{remedies.anew('score_sets', self.key)}."
            )
        return tau

    @cached_property
    def _depths(self) -> tuple[np.ndarray, int, int]:
        """The stored depths, and the numbers of cells that were joined later: with a depth, and without."""
        tau = column(self.adata.obs, self.keys.tau).to_numpy(np.float64, na_value=np.nan)
        fitted = np.isfinite(tau)
        own = np.isin(tau.astype(np.float32), self.entry("depths")) if "depths" in self else fitted
        left_out = self.record["left_out"]
        n_unfitted = (~fitted).sum() - left_out.get("masked_cells", 0) - left_out.get("empty_cells", 0)
        return tau, int((fitted & ~own).sum()), max(int(n_unfitted), 0)

    @property
    def has_only_own_cells(self) -> bool:
        """Whether the depths are there, and show that no other cells were joined to the run's."""
        if "genes" not in self or self.keys.tau not in self.adata.obs.columns:
            return False
        _, n_foreign, n_unfitted = self._depths
        return not n_foreign and not n_unfitted

    def has_cells_of_run(self, rows: np.ndarray) -> bool:
        """Tell whether some rows are the cells of the run: all of them, and no others."""
        if "depths" not in self or not self.has_only_own_cells:
            return False
        return np.array_equal(np.unique(self._depths[0][rows].astype(np.float32)), self.entry("depths"))

    def check_cells(self) -> None:
        """Refuse the cells of another run, as far as their depths are there to tell."""
        if self.keys.tau in self.adata.obs.columns:
            self.tau  # noqa: B018

    @cached_property
    def _is_of_model(self) -> np.ndarray | None:
        """Whether each cell's usages come from the stored model. None if the cells do not say."""
        name = self.keys.obs(USAGE_ID)
        if name not in self.adata.obs.columns:
            return None
        own = [str(self.entry(USAGE_ID))] if USAGE_ID in self else []
        return column(self.adata.obs, name).isin(own).to_numpy()

    @property
    def _has_usages_of_one_model(self) -> bool:
        return self._is_of_model is not None and bool(self._is_of_model.all())

    def _check_usages(self, usage: np.ndarray) -> None:
        """Refuse the usages of another fit, and whatever was computed from them."""
        if self._is_of_model is None:
            return
        if n_foreign := int(np.isfinite(usage[~self._is_of_model]).any(axis=1).sum()):
            raise remedies.refitted_apart(self.key, n_foreign, len(usage))

    def chosen_values(self, values: Any) -> CellValues:
        """Read what the user's option `values` names."""
        best = "usage" if self.keys.per_cell("usage") in self.adata.obsm else "scores"
        return self.values(options.choice("values", presets.resolve(values, recommended=best), VALUES))

    def values(self, kind: str) -> CellValues:
        """Read one of the kinds of `PER_CELL`, or the calls as 0 and 1."""
        if kind == "calls":
            return self._calls()
        slot = self.keys.per_cell(kind)
        if slot not in self.adata.obsm and self.ids:
            raise self._missing_values(kind)
        # A reference and the cells that were mapped to it have depths and scores of their own, but one scale of usages.
        if kind == "scores" or not self._has_usages_of_one_model:
            self.check_cells()
        require_memory(
            4 * len(self.ids) * self.adata.n_obs,
            f"Reading {len(self.ids):,} sets in {self.adata.n_obs:,} cells",
            "Score fewer sets at a time.",
        )
        array = self._by_id(kind, in_memory(self.adata.obsm[slot])) if self.ids else np.empty((self.adata.n_obs, 0))
        if kind != "scores":
            self._check_usages(array)
        table = pd.DataFrame(array.astype(np.float32, copy=False), self.adata.obs_names, self.ids, copy=False)
        return CellValues(kind, self.key, table)

    def _calls(self) -> CellValues:
        table = self.values("usage").table
        if not self.ids:
            return CellValues("calls", self.key, table)
        if "cut" not in self.sets:
            raise remedies.run_first(f"adata.uns[{self.key!r}] holds no calls", "call_cells(adata)", self.key)
        usage = table.to_numpy()
        calls = (usage > self.sets["cut"].to_numpy(np.float64)).astype(np.float32)
        calls[np.isnan(usage)] = np.nan
        return CellValues("calls", self.key, pd.DataFrame(calls, table.index, table.columns, copy=False))

    def _missing_values(self, kind: str) -> KeyError:
        slot = self.keys.per_cell(kind)
        if kind == "scores":
            return KeyError(f"adata.obsm[{slot!r}] is gone. Run {remedies.anew('score_sets', self.key)}.")
        return remedies.run_first(f"adata.obsm has no {slot!r}", f"{PER_CELL[kind]}(adata)", self.key)

    def _by_id(self, kind: str, stored: pd.DataFrame | np.ndarray) -> np.ndarray:
        """Copy each set's column out of a table or an array."""
        place = f"adata.obsm[{self.keys.per_cell(kind)!r}]"
        if not isinstance(stored, pd.DataFrame):
            return np.take(np.asarray(stored), self._positions(kind, stored.shape[1], place), axis=1)
        names = list(self.sets.get("column", self.ids))
        if not set(names) <= set(stored.columns):
            raise remedies.other_sets(place, self.key, len(self.ids))
        return np.take(stored.to_numpy(), stored.columns.get_indexer(pd.Index(names)), axis=1)

    # Arrays with an axis of sets

    def order(self, name: str, length: int, place: str) -> list[str]:
        """List the ids along a stored array's axis of sets, which has this length and must cover all sets.

        `place` is what an error calls the array.
        """
        recorded = self.record.get(SET_ORDER, {})
        if name in recorded:
            order = list(text(in_memory(recorded[name])))
        else:
            scores = self.adata.obsm.get(self.keys.per_cell("scores"))
            model = None if name == "scores" else self.mapping(MODEL)
            order = set_order.infer(self.key, self.sets, self.members, getattr(scores, "columns", None), model, length)
        if len(order) != length or not set(self.ids) <= set(order):
            raise remedies.other_sets(place, self.key, len(self.ids))
        return order

    def _positions(self, name: str, length: int, place: str) -> np.ndarray:
        order = pd.Index(self.order(name, length, place), dtype=object)
        return order.get_indexer(pd.Index(self.ids, dtype=object))

    def colocation(self) -> pd.DataFrame:
        """Read the sets × sets table of `spatial_sets`."""
        stored = np.asarray(self.entry("colocation", "spatial_sets(adata)"), np.float64)
        positions = self._positions("colocation", len(stored), "the colocation")
        return pd.DataFrame(stored[np.ix_(positions, positions)], index=self.ids, columns=self.ids)

    def recurrence(self, value: str) -> pd.DataFrame:
        """Lay out one column of the table of `set_recurrence` as sets × samples."""
        call = "set_recurrence(adata, sample_key)"
        table = self.entry("recurrence", call)["table"]
        sets = pd.Index(text(table["set"]), name="set")
        samples = pd.Index(text(table["sample"]), name="sample")
        if untested := [name for name in self.ids if name not in sets]:
            raise remedies.run_first(f"The stored recurrence lacks {listing(untested)}", call, self.key)
        values = text(table[value]) if value == "status" else table[value].to_numpy()
        wide = pd.Series(values, pd.MultiIndex.from_arrays([sets, samples])).unstack()
        return wide.reindex(index=pd.Index(self.ids, name="set"), columns=samples.unique())
