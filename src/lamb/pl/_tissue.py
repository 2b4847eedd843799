"""Which sections a plot of tissue shows, and the images beneath them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from lamb._adata.input.images import Image, choose_image
from lamb._adata.input.libraries import Libraries
from lamb._adata.input.sections import Sections
from lamb._adata.messages import listing, unknown, warn
from lamb._core import logger

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Larger images are cut to the panel and thinned to this many pixels a side, which is the size of Visium's "hires".
#: Matplotlib would otherwise copy an image of gigabytes for every panel.
_MOST_PIXELS = 2000


@dataclass(frozen=True)
class View:
    """A section as it is drawn: its title, its cells, and the name of the entry with its images, or ""."""

    title: str
    rows: np.ndarray
    library: str


def chosen_views(
    sections: Sections, libraries: Libraries, points: np.ndarray, library_id: str | Sequence[str] | None
) -> list[View]:
    """Resolve the option `library_id`: names of sections, values of one of their columns, or entries with images."""
    entries = libraries.of_sections(sections, points)
    views = [View(*view) for view in zip(sections.names, sections.rows, entries, strict=True)]
    if library_id is None:
        return views
    names = list(dict.fromkeys(map(str, np.ravel(np.array(library_id, object)))))
    if not names:
        raise ValueError("`library_id` is empty. Name at least one section, or give None for all.")

    # Where no image is tied to a section, an entry's name puts its image under all of them.
    may_choose_image = not sections.keys or not any(entries)
    namings = [sections.names, *zip(*sections.labels, strict=True), entries]
    chosen: dict[tuple[int, str], View] = {}
    for name in names:
        if sections.keys and (naming := next((naming for naming in namings if name and name in naming), None)):
            chosen |= {(position, ""): views[position] for position, own in enumerate(naming) if own == name}
        elif may_choose_image and name in libraries.with_images:
            for position, view in enumerate(views):
                chosen[position, name] = replace(view, title=f"{view.title} {name}".strip(), library=name)
        else:
            raise _unknown_section(name, sections, libraries)
    return list(chosen.values())


def _unknown_section(name: str, sections: Sections, libraries: Libraries) -> Exception:
    if sections.keys:
        return unknown("section", name, sections.names, f"adata.obs[{listing(sections.keys)}]")
    images = f", or one of the images' entries: {listing(list(libraries.with_images))}" if libraries.with_images else ""
    return ValueError(f"`library_id` {name!r} names no section. Give the `library_key` that holds this name{images}.")


def images_of(
    views: Sequence[View], libraries: Libraries, points: np.ndarray, img_key: str | None, by_name: bool
) -> list[Image | None]:
    """Find the image for each view, if it has one. `by_name` says that the user named an entry with images."""
    nothing: list[Image | None] = [None] * len(views)
    if img_key is None or (img_key == "auto" and not libraries.with_images):
        return nothing
    if img_key == "auto" and not (by_name or libraries.fit_coordinates):
        logger.info("The images in %s are for other coordinates. `img_key` draws one all the same.", libraries.place)
        return nothing
    if not libraries.with_images:
        warn(f"No image is drawn: {libraries.place} holds none. Store one there, or leave out `img_key`.")
        return nothing
    if not any(view.library for view in views):
        warn(
            f"No image is drawn: {libraries.place} has those of {listing(list(libraries.with_images))}, and none is "
            "known to be of these cells. Name theirs as `library_id`, or give a `library_key` with these names, or "
            "img_key=None."
        )
        return nothing

    images = nothing
    problems = []
    for position, view in enumerate(views):
        if view.library in libraries.with_images:
            images[position], problem = choose_image(libraries, view.library, points[view.rows, :2], img_key)
            problems += [problem] if problem else []
    if problems:
        warn(problems[0] + (f" {len(problems):,} sections have such a problem." if len(problems) > 1 else ""))
    return images


def frame(ax: Axes, points: np.ndarray, span: np.ndarray, image: Image | None) -> None:
    """Centre a section in a window of the size `span`, over its image."""
    low = (points.min(axis=0) + points.max(axis=0) - span) / 2
    high = low + span
    if image is not None:
        _draw_image(ax, image, low, high)
    ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]), aspect="equal")
    ax.spines[:].set_visible(False)


def _draw_image(ax: Axes, image: Image, low: np.ndarray, high: np.ndarray) -> None:
    """Draw an image, of which the window from `low` to `high` will be seen."""
    start = np.zeros(2, int)
    stop = image.size
    if stop.max() > _MOST_PIXELS:
        start = np.clip(np.floor(low * image.scale), 0, image.size - 1).astype(int)
        stop = np.clip(np.ceil(high * image.scale) + 1, start + 1, image.size).astype(int)
    step = math.ceil((stop - start).max() / _MOST_PIXELS)
    window = [slice(start[1], stop[1], step), slice(start[0], stop[0], step)]

    # An image that is on disk is cut before it is read.
    stored = image.pixels if hasattr(image.pixels, "shape") else np.asarray(image.pixels)
    if image.channel_axis == 0:
        pixels = np.moveaxis(np.asarray(stored[:, *window]), 0, -1)
    else:
        pixels = np.asarray(stored[*window])
    # A pixel's centre lies at its index, as in scanpy.
    left, top = (start - step / 2) / image.scale
    right, bottom = (start + step * (np.array(pixels.shape[1::-1]) - 0.5)) / image.scale
    ax.imshow(_displayable(pixels), cmap="gray", extent=(left, right, bottom, top), zorder=0)


def _displayable(pixels: np.ndarray) -> np.ndarray:
    """Make colours in the range that matplotlib takes. Other channels, as of fluorescence, become shades of grey."""
    if pixels.ndim == 2:
        return pixels
    n_channels = pixels.shape[2]
    is_in_range = pixels.dtype == np.uint8 or (pixels.dtype.kind == "f" and np.nanmax(pixels) <= 1)
    if n_channels in (3, 4) and is_in_range:
        return pixels
    if n_channels == 3:
        return np.clip(pixels / max(np.nanmax(pixels), 1), 0, 1)
    return pixels.mean(axis=2)
