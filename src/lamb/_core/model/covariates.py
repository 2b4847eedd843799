"""Covariates in a compact form, which each block expands for its own cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells


@dataclass(frozen=True)
class Design:
    """Expands a block's covariates. It holds nothing per cell, so it travels with every pass at no cost."""

    n_categories: tuple[int, ...]

    def __call__(self, block: Block) -> np.ndarray:
        """Return cells × columns: the numbers, then an indicator for each category but the first of each covariate."""
        indicators = (
            codes[:, None] == np.arange(1, count)
            for codes, count in zip(block["covariate_codes"].T, self.n_categories, strict=True)
        )
        return np.hstack([block["covariate_numbers"], *indicators], dtype=np.float32)


@dataclass(frozen=True)
class Covariates:
    """Standardised numbers and category codes, with a row per cell and a column per covariate."""

    numbers: np.ndarray
    codes: np.ndarray

    @classmethod
    def of(cls, n_cells: int, numbers: Sequence[np.ndarray] = (), codes: Sequence[np.ndarray] = ()) -> Covariates:
        """Collect numeric columns, and columns of category codes from 0 up. With neither, there are no covariates."""
        values = np.array(numbers, np.float64).reshape(len(numbers), n_cells).T
        spread = values.std(axis=0)
        standardised = (values - values.mean(axis=0)) / np.where(spread > 0, spread, 1)
        return cls(standardised.astype(np.float32), np.array(codes, np.int32).reshape(len(codes), n_cells).T)

    @property
    def design(self) -> Design:
        return Design(tuple((self.codes.max(axis=0, initial=0) + 1).tolist()))

    @property
    def n_columns(self) -> int:
        """The width of the expansion."""
        return self.numbers.shape[1] + sum(count - 1 for count in self.design.n_categories)

    def attach(self, cells: Cells) -> Design:
        """Hand the blocks their rows, and return the function that expands them."""
        cells.attach(covariate_numbers=self.numbers, covariate_codes=self.codes)
        return self.design
