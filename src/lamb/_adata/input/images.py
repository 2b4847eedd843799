"""Choosing one of a library's images, and placing it under the cells."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lamb._adata.input.libraries import Libraries
from lamb._adata.messages import unknown

#: Space Ranger's images, which show the whole slide from the origin of the coordinates.
_SLIDE_IMAGES = ("hires", "lowres")
#: The image whose pixels are the coordinates, as CELLxGENE names it.
_FULL_RESOLUTION = "fullres"
#: Names of images that hold the cells' outlines or numbers, and not the tissue.
_MASK_NAME = re.compile(r"segment|mask|label", re.IGNORECASE)
#: Two images show the same area if their sides differ by less than this fraction, which allows for rounded sizes.
_SIDE_TOLERANCE = 0.02
#: The fraction of cells that may lie beyond an image that fits, as where a photograph cuts off a corner of the tissue.
_MOST_OUTSIDE = 0.1


@dataclass(frozen=True)
class Image:
    """A picture as it is stored, and its pixels per unit of the coordinates."""

    pixels: Any
    scale: float

    @property
    def channel_axis(self) -> int | None:
        """The shortest of three axes. It comes last in scanpy's images, and first in SpatialData's."""
        shape = np.shape(self.pixels)
        return min((2, 0), key=shape.__getitem__) if len(shape) == 3 else None

    @property
    def size(self) -> np.ndarray:
        """The width and the height in pixels."""
        height, width = (side for axis, side in enumerate(np.shape(self.pixels)) if axis != self.channel_axis)
        return np.array([width, height])

    def fraction_outside(self, points: np.ndarray) -> float:
        """Measure how many of some cells lie beyond the image. A pixel's centre lies at its index."""
        indices = points * self.scale
        return float(((indices < -1) | (indices > self.size)).any(axis=1).mean())

    def shows_area_of(self, other: "Image") -> bool:
        return np.allclose(self.size / self.scale, other.size / other.scale, rtol=_SIDE_TOLERANCE, atol=0)


def choose_image(libraries: Libraries, name: str, points: np.ndarray, img_key: str) -> tuple[Image | None, str]:
    """Choose the image to draw under some cells, from the entry `name`. Also return what to warn of, or ""."""
    entry = libraries.with_images[name]
    place = f"{libraries.place}[{name!r}]"
    images = _placed_images(entry)
    fitting = {kind: image for kind, image in images.items() if image.fraction_outside(points) <= _MOST_OUTSIDE}
    slide = next((fitting[kind] for kind in _SLIDE_IMAGES if kind in fitting), None)

    if img_key != "auto":
        image = _named_image(entry, images, img_key, place)
        doubt = _doubt(libraries, image, slide, points)
        return image, doubt and f"The image {img_key!r} of {place} may be misplaced: {doubt}"

    # A sharper image of another area than the slide's is a crop, whose origin is not known.
    candidates = [
        image
        for kind, image in fitting.items()
        if not _MASK_NAME.search(kind) and (slide is None or image.shows_area_of(slide))
    ]
    if candidates:
        return max(candidates, key=lambda image: image.scale), ""
    of_tissue = [str(kind) for kind in entry["images"] if not _MASK_NAME.search(str(kind))]
    if misfits := [kind for kind in of_tissue if kind in images]:
        return None, (
            f"No image of {place} is drawn: {images[misfits[0]].fraction_outside(points):.0%} of the cells lie outside "
            f"{misfits[0]!r}. Put the coordinates that belong to it in adata.obsm[{libraries.spatial_key!r}], or give "
            "img_key=None."
        )
    if of_tissue:
        return None, f"No image of {place} is drawn: {_why_unplaced(entry, of_tissue[0])}"
    return None, ""


def _placed_images(entry: Mapping) -> dict[str, Image]:
    """Find an entry's images whose scale is known."""
    pictures = {str(kind): pixels for kind, pixels in entry["images"].items() if _is_picture(pixels)}
    scales = {kind: _scale_factor(entry, kind) for kind in pictures}
    images = {kind: Image(pictures[kind], scale) for kind, scale in scales.items() if scale}
    slides = [images[kind] for kind in _SLIDE_IMAGES if kind in images]
    # An image at full resolution needs no factor. Under another name, it is known by having the slide's size.
    for kind in [kind for kind in pictures if kind not in images]:
        unscaled = Image(pictures[kind], 1.0)
        if kind == _FULL_RESOLUTION or any(map(unscaled.shows_area_of, slides)):
            images[kind] = unscaled
    return images


def _is_picture(pixels: Any) -> bool:
    return np.ndim(pixels) in (2, 3) and 0 not in np.shape(pixels)


def _scale_factor(entry: Mapping, kind: str) -> float | None:
    """Read an image's pixels per unit of the coordinates. Files from R hold it in an array."""
    try:
        scale = np.asarray(entry["scalefactors"][f"tissue_{kind}_scalef"], float).item()
    except (KeyError, IndexError, TypeError, ValueError):
        return None
    return scale if 0 < scale < np.inf else None


def _named_image(entry: Mapping, images: dict[str, Image], img_key: str, place: str) -> Image:
    if img_key not in list(map(str, entry["images"])):
        raise unknown("`img_key`", img_key, entry["images"], f"the images of {place}")
    if img_key not in images:
        raise KeyError(f"An image of {place} cannot be placed: {_why_unplaced(entry, img_key)}")
    return images[img_key]


def _why_unplaced(entry: Mapping, kind: str) -> str:
    if not _is_picture(entry["images"].get(kind)):
        return f"{kind!r} is not an array of pixels. Load it, as with matplotlib.pyplot.imread, or give img_key=None."
    factor = f"tissue_{kind}_scalef"
    return (
        f"its 'scalefactors' have no {factor!r}. Set that to the pixels of {kind!r} per unit of the coordinates, "
        "or give img_key=None."
    )


def _doubt(libraries: Libraries, image: Image, slide: Image | None, points: np.ndarray) -> str:
    """Say why an image that was asked for may not belong to these coordinates; "" if nothing speaks against it."""
    remedy = "Give the `spatial_key` of the coordinates that belong to it."
    if (outside := image.fraction_outside(points)) > _MOST_OUTSIDE:
        return f"{outside:.0%} of the cells lie outside it. {remedy}"
    if slide is None:
        return ""
    shows_slide = image.shows_area_of(slide)
    if libraries.fit_coordinates and not shows_slide:
        return f"it shows another area than the slide's image, as a crop does. {remedy}"
    if shows_slide and not libraries.fit_coordinates:
        return (
            f"it was stored for other coordinates. Give spatial_key={libraries.key!r}. If it does belong to these, say "
            f"so with `adata.uns[{libraries.spatial_key!r}] = {libraries.place}`."
        )
    return ""
