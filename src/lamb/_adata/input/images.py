"""Tissue images, where scanpy's and squidpy's Visium readers put them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from anndata import AnnData

from lamb._adata.messages import listing, unknown, warn


@dataclass(frozen=True)
class Image:
    """A section's picture, and its pixels per unit of the coordinates."""

    pixels: np.ndarray
    scale: float


def section_images(adata: AnnData, spatial_key: str, names: Sequence[str], img_key: str | None) -> dict[str, Image]:
    """Find the images of the sections that have one. "auto" takes the sharpest; None takes none."""
    stored = adata.uns.get(spatial_key)
    entries = stored.items() if isinstance(stored, Mapping) and img_key is not None else ()
    libraries = {str(name): entry for name, entry in entries if isinstance(entry, Mapping) and entry.get("images")}
    if list(names) == [""] and len(libraries) == 1:
        libraries = {"": next(iter(libraries.values()))}
    elif libraries and not libraries.keys() & set(names):
        warn(
            f"No image is drawn: adata.uns[{spatial_key!r}] has those of {listing(list(libraries))}. "
            "Give a `library_key` with these names, or img_key=None."
        )
    images = {}
    for name in filter(libraries.__contains__, names):
        pictures, factors = libraries[name]["images"], libraries[name].get("scalefactors", {})
        chosen = max(pictures, key=lambda kind: np.shape(pictures[kind])[0]) if img_key == "auto" else img_key
        if chosen not in pictures:
            raise unknown("`img_key`", chosen, pictures, f"the images of adata.uns[{spatial_key!r}]")
        if (factor := f"tissue_{chosen}_scalef") not in factors:
            raise KeyError(
                f"The image {chosen!r} cannot be placed: the scalefactors in adata.uns[{spatial_key!r}] have no "
                f"{factor!r}. Set it to the image's pixels per unit of the coordinates, or give img_key=None."
            )
        images[name] = Image(np.asarray(pictures[chosen]), float(factors[factor]))
    return images
