"""Where each set is used: by group, by sample, and on the maps."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from lamb._adata.checks.confounding import removed_batch_keys, warn_if_erased
from lamb._adata.input import columns
from lamb._adata.store.cell_values import CellValues
from lamb._adata.store.keys import TOP
from lamb._adata.store.result import Result
from lamb._core.stats.spread import group_means, spread
from lamb.io._report.canvas import top_of_scale
from lamb.io._report.parts import left_out_if_unreadable
from lamb.io._report.places import Groups, Map, Places

#: With more groups than this, a card has those with the highest means.
MOST_BARS = 24
#: What a reader calls each kind of values.
_NAMES = {"usage": "usage", "scores": "score", "usage_smoothed": "smoothed usage"}


class Bar(NamedTuple):
    """A set's mean in one group, and the fraction of its cells that are `on`, which is NaN without calls."""

    name: str
    mean: float
    is_used: bool
    on: float


@dataclass(frozen=True)
class Profile:
    """One set in the groups of a column."""

    key: str
    #: The groups that have cells with values.
    n_groups: int
    bars: list[Bar]
    #: The groups that use the set, from the highest mean. Empty if chance could have chosen them.
    users: list[str]


class Picture(NamedTuple):
    """One set on a map. `top` is the value of the darkest shade."""

    title: str
    value_name: str
    url: str
    top: float


@dataclass(frozen=True)
class Usage:
    """All by the sets' ids. A set without values is in none of these."""

    #: None if no values could be read.
    value_name: str | None
    by_group: dict[str, Profile]
    by_sample: dict[str, Profile]
    pictures: dict[str, list[Picture]]
    #: The columns of `obs` between whose groups the fit removed all differences.
    batch_keys: list[str]
    #: Columns for the table of sets, if the cells are called.
    set_columns: dict[str, np.ndarray]

    @classmethod
    def of(cls, result: Result, places: Places) -> Self:
        """Summarise the usages, or else the scores."""
        values = _readable(result, "usage") or _readable(result, "scores")
        if values is None:
            return cls(None, {}, {}, {}, [], {})
        if places.groups:
            warn_if_erased(result, values, places.groups.key)
        pictures: dict[str, list[Picture]] = {}
        for drawn in places.maps:
            is_smoothed = drawn is places.tissue and values.kind == "usage"
            shown = (_readable(result, "usage_smoothed") if is_smoothed else None) or values
            for name, picture in _pictures(shown, drawn).items():
                pictures.setdefault(name, []).append(picture)
        calls = result.values("calls") if values.kind == "usage" and "cut" in result.sets else None
        by_group = _profiles(values, calls, places.groups)
        by_sample = _profiles(values, calls, places.samples)
        batch_keys = removed_batch_keys(result, values.kind)
        return cls(_NAMES[values.kind], by_group, by_sample, pictures, batch_keys, _called_columns(result, calls))


def _readable(result: Result, kind: str) -> CellValues | None:
    """Read one kind of values, if the result has it. Every result with cells should have scores."""
    is_stored = result.keys.per_cell(kind) in result.adata.obsm
    if result.ids and result.adata.n_obs and (is_stored or kind == "scores"):
        with left_out_if_unreadable(f"the cells' {_NAMES[kind]}s"):
            values = result.values(kind)
            values.rows  # noqa: B018
            return values
    return None


def _with_values(values: CellValues) -> list[tuple[int, str]]:
    return [(int(position), values.ids[position]) for position in np.flatnonzero(values.set_has_values)]


def _called_columns(result: Result, calls: CellValues | None) -> dict[str, np.ndarray]:
    """Measure the fraction of the cells in which each set is on, and in which it is the top set."""
    if calls is None:
        return {}
    one_group = np.zeros(result.adata.n_obs, np.int64)
    fractions = {"fraction_on": group_means(calls.table.to_numpy(), calls.rows, one_group, 1)[0]}
    if (name := result.keys.obs(TOP)) in result.adata.obs.columns:
        counts = columns.column(result.adata.obs, name).value_counts().to_dict()
        n_top = np.array([counts.get(own, 0) for own in calls.ids])
        fractions["fraction_top"] = np.where(calls.set_has_values, n_top / len(calls.rows), np.nan)
    return fractions


def _profiles(values: CellValues, calls: CellValues | None, groups: Groups | None) -> dict[str, Profile]:
    if groups is None:
        return {}
    found = spread(values.table.to_numpy(), values.rows, groups.codes, len(groups.names))
    on = np.full_like(found.means, np.nan)
    if calls is not None:
        on = group_means(calls.table.to_numpy(), calls.rows, groups.codes, len(groups.names))
    profiles = {}
    for position, name in _with_values(values):
        means = found.means[:, position]
        is_used = found.is_used[:, position]
        present = np.flatnonzero(~np.isnan(means))
        ranked = present[np.argsort(-means[present], kind="stable")]
        # The column's own order lets a reader compare cards at a glance.
        shown = present if len(present) <= MOST_BARS else ranked[:MOST_BARS]
        bars = [
            Bar(groups.names[group], float(means[group]), bool(is_used[group]), float(on[group, position]))
            for group in shown
        ]
        if bars:
            users = [groups.names[group] for group in ranked[is_used[ranked]]]
            profiles[name] = Profile(groups.key, len(present), bars, users)
    return profiles


def _pictures(values: CellValues, drawn: Map) -> dict[str, Picture]:
    canvas = drawn.canvas
    means = group_means(values.table.to_numpy(), values.rows, canvas.spot_of_cell, canvas.n_spots)
    pictures = {}
    for position, name in _with_values(values):
        top = top_of_scale(means[:, position])
        pictures[name] = Picture(drawn.title, _NAMES[values.kind], canvas.shaded(means[:, position], top), top)
    return pictures
