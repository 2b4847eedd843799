"""The opening of a report: the data, the settings, the warnings, and what has been computed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from lamb._adata.input import columns
from lamb._adata.input.colours import group_colours
from lamb._adata.messages import current_call, listing
from lamb._adata.store import comparisons
from lamb._adata.store.keys import UNEXPLAINED, WARNINGS
from lamb._adata.store.remedies import call_for
from lamb._adata.store.result import Result
from lamb._core.stats.spread import group_means
from lamb.io._report.canvas import SHADES, Canvas
from lamb.io._report.places import Groups, Places

#: One to three percent of the cells that a reference knows are more unexplained than this.
UNEXPLAINED_ABOVE = 3
#: More groups than this cannot be told apart by their colours.
_MOST_COLOURS = 40


class Step(NamedTuple):
    """Something that a report can show: the options with which it was computed, or else the call that adds it."""

    name: str
    is_done: bool
    options: dict[str, str]
    call: str


class KeyMap(NamedTuple):
    """A map that explains those of the cards."""

    title: str
    url: str
    canvas: Canvas
    note: str


class LegendRow(NamedTuple):
    """A group of cells."""

    name: str
    #: It is "" if there is no map to explain.
    colour: str
    n_cells: int
    #: The fraction of its cells that a reference does not know, or NaN.
    unexplained: float


@dataclass(frozen=True)
class Key:
    """The groups, and where they lie on the maps."""

    legend: list[LegendRow]
    maps: list[KeyMap]

    @classmethod
    def of(cls, result: Result, places: Places) -> Self:
        groups = places.groups
        # In the cells that the sets were learnt from, the measure only marks the tail of the distribution.
        unexplained = _unexplained(result) if "weight_matched" in result.sets else None
        legend = []
        if groups and len(groups.names) <= _MOST_COLOURS:
            colours = _colours(result, groups) if places.maps else [""] * len(groups.names)
            legend = _legend(groups, colours, unexplained)
        maps = []
        for drawn in places.maps:
            canvas = drawn.canvas
            if groups and legend:
                url = canvas.by_group(groups.codes, [row.colour for row in legend])
                maps.append(KeyMap(drawn.title, url, canvas, drawn.note))
            elif canvas.captions or drawn.note:
                url = canvas.by_group(np.zeros(result.adata.n_obs, np.int64), [SHADES[4]])
                maps.append(KeyMap(drawn.title, url, canvas, drawn.note))
            if unexplained is not None:
                url = canvas.shaded(_means(unexplained, canvas.spot_of_cell, canvas.n_spots), UNEXPLAINED_ABOVE)
                maps.append(KeyMap(drawn.title, url, canvas, "Dark cells are unexplained by the reference."))
        return cls(legend, maps)


def _unexplained(result: Result) -> np.ndarray | None:
    name = result.keys.obs(UNEXPLAINED)
    if name not in result.adata.obs.columns:
        return None
    values = columns.column(result.adata.obs, name).to_numpy(np.float64, na_value=np.nan)
    return values if np.isfinite(values).any() else None


def _means(values: np.ndarray, codes: np.ndarray, n_groups: int) -> np.ndarray:
    return group_means(values[:, None], np.flatnonzero(np.isfinite(values)), codes, n_groups)[:, 0]


def _colours(result: Result, groups: Groups) -> list[str]:
    from matplotlib.colors import to_hex

    return [to_hex(colour) for colour in group_colours(result.adata, groups.key, groups.names)]


def _legend(groups: Groups, colours: list[str], unexplained: np.ndarray | None) -> list[LegendRow]:
    fractions = np.full(len(groups.names), np.nan)
    if unexplained is not None:
        is_above = np.where(np.isfinite(unexplained), unexplained > UNEXPLAINED_ABOVE, np.nan)
        fractions = _means(is_above, groups.codes, len(groups.names))
    return list(map(LegendRow, groups.names, colours, groups.sizes.tolist(), fractions.tolist()))


def data_facts(result: Result, places: Places, *, are_batches_removed: bool) -> dict[str, str]:
    """Describe the data, and what of them took part."""
    adata = result.adata
    facts = {"Cells": f"{adata.n_obs:,}", "Genes": f"{adata.n_vars:,}"}
    if "genes" in result:
        facts["Genes in the run"] = f"{len(result.genes):,}"
    counts = {name.replace("_", " "): count for name, count in result.mapping("left_out").items() if count}
    left_out = [f"{count:,} {name.removesuffix('s') if count == 1 else name}" for name, count in sorted(counts.items())]
    facts["Left out"] = ", ".join(left_out) or "nothing"
    for heading, groups in (("Groups", places.groups), ("Samples", places.samples)):
        if groups:
            n_unlabelled = adata.n_obs - groups.sizes.sum()
            unlabelled = f"; {n_unlabelled:,} cells have none" if n_unlabelled else ""
            facts[heading] = f"{len(groups.names):,} in {groups.key}{unlabelled}"
    if "batches" in result:
        n_batches = len(result.table("batches"))
        removed = ", whose differences were removed" if are_batches_removed and n_batches > 1 else ""
        facts["Batches"] = f"{n_batches:,}{removed}"
    if (unexplained := _unexplained(result)) is not None:
        fraction = np.mean(unexplained[np.isfinite(unexplained)] > UNEXPLAINED_ABOVE)
        facts["Unexplained cells"] = f"{fraction:.1%} are above {UNEXPLAINED_ABOVE}"
    return facts


def origin(result: Result) -> str:
    """Say where the sets come from."""
    if "searches" in result:
        return "found"
    return "reference" if "weight_matched" in result.sets else "given"


def spelt_out(options: Mapping[str, Any]) -> dict[str, str]:
    """Write stored options as one would type them, except for long ones. A file need not keep those that are None."""
    return {name: _spelt_out(value) for name, value in sorted(options.items()) if value is not None}


def _spelt_out(value: Any) -> str:
    if isinstance(value, Mapping | pd.DataFrame):
        return "given"
    array = np.asarray(value)
    if array.ndim == 0:
        item = array.item()
        return f"{item:g}" if isinstance(item, float) else repr(item)
    if array.dtype == bool:
        return f"{array.sum():,} of {array.size:,}"
    return f"[{listing(array.ravel().tolist())}]"


def warnings_of(result: Result) -> dict[str, list[str]]:
    """List the stored warnings and this call's own, each once, with the calls that gave it."""
    stored = result.table(WARNINGS)[["message", "call"]].to_numpy().tolist() if WARNINGS in result else []
    own = current_call()
    calls: dict[str, dict[str, None]] = {}
    for message, call in [*stored, *((message, own.name) for message in own.warnings)]:
        calls.setdefault(message, {})[call] = None
    return {message: list(names) for message, names in calls.items()}


def steps_of(result: Result, places: Places) -> list[Step]:
    """List what a report of this result can show."""

    def step(name: str, is_done: bool, options: Mapping[str, Any], call: str) -> Step:
        return Step(name, is_done, spelt_out(options), call_for(call, result.key))

    def shown(name: str, place: object, option: str) -> Step:
        key = "" if result.key == "lamb" else f", key={result.key!r}"
        return Step(name, place is not None, {}, f"lamb.io.write_report(adata, path, {option}{key})")

    groupby = places.groups.key if places.groups else "cell_type"
    sample_key = places.samples.key if places.samples else "sample"
    by_sample = f", sample_key={sample_key!r}" if places.samples else ""
    has_terms = "terms" in result and len(result.table("terms")) > 0
    recurrence = result.mapping("recurrence").get("params", {})
    steps = [
        step("Usages and tree", "explained" in result.sets, result.mapping("fit_usage"), "fit_usage(adata)"),
        step("Labels and flags", "flags" in result.sets, result.mapping("annotate_sets"), "annotate_sets(adata)"),
        step("Terms", has_terms, {}, "annotate_sets(adata, libraries='pathways.gmt')"),
        step("Calls", "cut" in result.sets, {}, "call_cells(adata)"),
        step("Recurrence", "recurrence" in result, recurrence, f"set_recurrence(adata, {sample_key!r})"),
    ]
    if "searches" in result:
        stability = result.mapping("set_stability")
        steps.append(step("Stability", "stability" in result.sets, stability, "set_stability(adata)"))
    for tool, name, tested in (
        (comparisons.GROUPS, "Tests of groups", groupby),
        (comparisons.TRAITS, "Tests of traits", "age"),
    ):
        call = f"{tool}(adata, {tested!r}{by_sample})"
        stored = [
            comparisons.params_of(result, entry) for entry in comparisons.entries(result) if entry.startswith(tool)
        ]
        steps += [step(name, True, params, call) for params in stored] or [step(name, False, {}, call)]
    if places.tissue or "spatial_sets" in result:
        tissue = result.mapping("spatial_sets")
        where = "".join(f", {name}={value!r}" for name, value in places.tissue.options.items()) if places.tissue else ""
        steps.append(step("Patterns in tissue", bool(tissue), tissue, f"spatial_sets(adata{where})"))

    views = [shown("By group", places.groups, "groupby='cell_type'")]
    views.append(shown("By sample", places.samples, "sample_key='sample'"))
    embed = "scanpy.tl.umap(adata)"
    if "connectivities" not in result.adata.obsp:
        embed = f"scanpy.pp.neighbors(adata, use_rep={result.keys.per_cell('usage')!r}); {embed}"
    views.append(Step("On an embedding", bool(places.maps), {}, embed))
    return steps + [view for view in views if not view.is_done]
