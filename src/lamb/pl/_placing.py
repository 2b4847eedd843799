"""Placing labels so that they do not run into each other."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import maximum_filter

from lamb.pl import _figure as figure
from lamb.pl._labels import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Inches between the positions that a label can take.
_STEP = 0.03


def place_apart(wanted: np.ndarray, sizes: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Put each box in turn at the free centre nearest to the one it wants, inside the room. All are (x, y) in inches.

    A box for which nothing is free stays where it wants to be.
    """
    taken = np.zeros(np.ceil(room / _STEP).astype(int), bool)
    placed = wanted.copy()
    for i, reach in enumerate(np.ceil(sizes / 2 / _STEP).astype(int)):
        free = np.argwhere(~maximum_filter(taken, 2 * reach + 1, mode="constant", cval=True))
        if len(free):
            centre = free[(((free + 0.5) * _STEP - wanted[i]) ** 2).sum(axis=1).argmin()]
            taken[tuple(map(slice, centre - reach, centre + reach + 1))] = True
            placed[i] = (centre + 0.5) * _STEP
    return placed


def mark_groups(ax: Axes, names: list[str], edges: np.ndarray) -> None:
    """Divide a panel's width at `edges`, which include both ends, and name the parts above it."""
    labels = [shortened(name) for name in names]
    for edge in edges[1:-1]:
        ax.axvline(edge, color="black", linewidth=0.8)
    room = figure.inches(ax)[0] * np.diff(edges) / np.ptp(edges)
    upright = any(figure.text_width([label]) > space for label, space in zip(labels, room, strict=True))
    top = ax.secondary_xaxis("top")
    top.set_ticks((edges[1:] + edges[:-1]) / 2, labels, rotation=90 if upright else 0, **figure.TEXT)
    top.spines[:].set_visible(False)
    top.tick_params(length=0)
