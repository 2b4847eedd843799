"""Small pictures of cells. Cells are averaged in pixels, so a picture's size has a bound that they do not move."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.ndimage import distance_transform_edt

from lamb._core.arrays import weighted_quantile
from lamb._core.stats.tissue import spacing

#: The shades from no usage to the most. With the paper and the cells without a value they fit in four bits.
SHADES = (
    *("#dfe3e8", "#cfdbe8", "#bcd2e8", "#a6c7e5", "#8ebae0", "#75acda", "#5d9cd2"),
    *("#478bc8", "#3479bb", "#2566ab", "#195498", "#114281", "#0b3268", "#07234d"),
)
NO_VALUE = "#ead9bd"
#: The darkest shade is shared by the pixels that hold this fraction of a set's total, so no outlier sets the scale.
_SATURATED = 0.05
#: The largest radius of a dot, as a fraction of the picture's side.
_LARGEST_DOT = 0.01
#: About this fraction of a full picture's pixels may be spots. Most embeddings fill less.
_MOST_FILLED = 1 / 3
#: The gap around a section, as a fraction of the longest section.
_MARGIN = 0.03


class Caption(NamedTuple):
    """A name at a place of a picture, in fractions of its width and height."""

    text: str
    left: float
    top: float


@dataclass(frozen=True)
class Canvas:
    """The cells' places in a picture. A spot is a pixel that holds cells."""

    #: Each cell's spot, or −1 if it is not drawn.
    spot_of_cell: np.ndarray
    #: Height × width: the spot whose colour each pixel takes, or −1 for the paper.
    spot_of_pixel: np.ndarray
    n_spots: int
    captions: list[Caption]

    @classmethod
    def of(cls, points: np.ndarray, sections: Sequence[tuple[str, np.ndarray]], side: int) -> Self:
        """Tile sections, each a name and its rows of `points`, to one scale and with y pointing down.

        Spots take room in a file, and the paper hardly any. So where many cells fill the picture, it is made coarser.
        """
        canvas = cls._tiled(points, sections, side)
        crowding = canvas.n_spots / (_MOST_FILLED * side**2)
        return canvas if crowding <= 1 else cls._tiled(points, sections, int(side / math.sqrt(crowding)))

    @classmethod
    def _tiled(cls, points: np.ndarray, sections: Sequence[tuple[str, np.ndarray]], side: int) -> Self:
        span = np.max([np.ptp(points[rows], axis=0) for _, rows in sections], axis=0)
        tile = span + 2 * _MARGIN * (span.max() or 1)
        n_across = min(range(1, len(sections) + 1), key=lambda n: (tile * [n, math.ceil(len(sections) / n)]).max())
        whole = tile * [n_across, math.ceil(len(sections) / n_across)]
        scale = side / whole.max()
        width, height = np.maximum(np.rint(whole * scale).astype(int), 1)

        pixel_of_cell = np.full(len(points), -1)
        captions = []
        for position, (name, rows) in enumerate(sections):
            corner = tile * divmod(position, n_across)[::-1]
            own = points[rows]
            centred = own - (own.min(axis=0) + own.max(axis=0)) / 2
            x, y = np.minimum((centred + corner + tile / 2) * scale, [width - 1, height - 1]).astype(int).T
            pixel_of_cell[rows] = y * width + x
            if len(sections) > 1:
                captions.append(Caption(name, *(corner / whole)))

        is_drawn = pixel_of_cell >= 0
        is_spot = np.bincount(pixel_of_cell[is_drawn], minlength=width * height) > 0
        spots = np.where(is_spot, np.cumsum(is_spot) - 1, -1)
        spot_of_cell = np.where(is_drawn, spots[pixel_of_cell], -1)
        return cls(spot_of_cell, _as_dots(spots.reshape(height, width)), int(is_spot.sum()), captions)

    @property
    def width(self) -> float:
        """The width as a fraction of the longer side."""
        return self.spot_of_pixel.shape[1] / max(self.spot_of_pixel.shape)

    def shaded(self, means: np.ndarray, top: float) -> str:
        """Draw a value for each spot, on a scale from 0 to `top`."""
        shades = np.minimum(np.nan_to_num(means).clip(min=0) / top * len(SHADES), len(SHADES) - 1).astype(int)
        return self._picture(np.where(np.isnan(means), -1, shades), SHADES)

    def by_group(self, groups: np.ndarray, colours: Sequence[str]) -> str:
        """Draw the commonest group of each spot. `groups` has each cell's, or −1."""
        cells = np.flatnonzero((self.spot_of_cell >= 0) & (groups >= 0))
        pairs = (self.spot_of_cell[cells], groups[cells])
        counts = sparse.coo_array((np.ones(len(cells)), pairs), shape=(self.n_spots, len(colours))).toarray()
        return self._picture(np.where(counts.any(axis=1), counts.argmax(axis=1), -1), colours)

    def _picture(self, colour_of_spot: np.ndarray, colours: Sequence[str]) -> str:
        """Encode a PNG as a data URL. A colour of −1 is for a spot without a value."""
        from PIL import Image

        palette = ["#ffffff", NO_VALUE, *colours]
        pixels = np.where(self.spot_of_pixel >= 0, colour_of_spot[self.spot_of_pixel] + 2, 0)
        image = Image.fromarray(pixels.astype(np.uint8))
        image.putpalette(bytes.fromhex("".join(colour.removeprefix("#") for colour in palette)))
        file = io.BytesIO()
        image.save(file, "png")
        return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def top_of_scale(means: np.ndarray) -> float:
    """Choose the value that gets the darkest shade. This suits a rare set as well as a common one."""
    positive = means[means > 0]
    return weighted_quantile(positive, positive, 1 - _SATURATED) if len(positive) else 1.0


def _as_dots(spots: np.ndarray) -> np.ndarray:
    """Let each spot colour the empty pixels around it, so that few cells make large dots, and many make small ones."""
    distance, nearest = distance_transform_edt(spots < 0, return_indices=True)
    radius = min(spacing(np.argwhere(spots >= 0)), _LARGEST_DOT * max(spots.shape))
    return np.where(distance <= max(radius, 1), spots[*nearest], -1)
