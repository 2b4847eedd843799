"""The memory that an analysis takes, estimated before it starts.

The sizes are measured peaks with a margin: see ``docs/memory.md``.
"""

from dataclasses import dataclass
from typing import NamedTuple

from lamb._blocks.bits.block import LISTED_BYTES
from lamb._blocks.bits.packing import block_ranges

#: The most cells that usages are learnt from, without batches and with them.
_SAMPLE_CELLS = (9000, 24_000)


class Footprint(NamedTuple):
    """Bytes that are needed once, and bytes that each working thread adds."""

    shared: float
    per_thread: float


@dataclass(frozen=True)
class Work:
    """What is to be done with the cells, beyond fitting the thresholds."""

    #: Whether sets are searched for or tested, which takes sums of many columns over all genes.
    associating: bool = False
    #: How many sets get a score in every cell.
    n_sets: int = 0
    n_batches: int = 1
    #: The covariates' columns, with one for each category.
    n_covariates: int = 0

    def reading(self, n_cells: int, n_genes: int) -> Footprint:
        """Estimate what is known before anything is read: the bits, and the values per cell."""
        block = _block_size(n_cells)
        return Footprint(n_cells * n_genes / 8 + self.per_cell * n_cells, block * n_genes / 8 + 100 * n_genes)

    def analysis(self, n_cells: int, n_genes: int, n_detections: int) -> Footprint:
        """Estimate the peak above the bits, for the genes that are detected at all."""
        block, batches = _block_size(n_cells), self.n_batches
        shared = self.per_cell * n_cells + (1000 + 30 * batches) * n_genes + 8000 * batches
        per_thread = block * n_genes / 8 + (700 + 4 * self.n_sets) * block + (600 + 24 * batches) * n_genes
        per_thread += 20 * (block + n_genes) * self.n_covariates
        if not self.associating:
            return Footprint(shared, per_thread)
        sums = Footprint(
            (2500 + 220 * batches + LISTED_BYTES * n_cells / 8) * n_genes,
            1200 * block + 2500 * n_genes + min(2e6 + 3e5 * batches, 7e7),
        )
        # After a search, the usages hold the values of a sample of cells, and each thread those of a block.
        per_cell = n_detections / n_cells if self.n_sets else 0
        values = Footprint(12 * per_cell * min(n_cells, _SAMPLE_CELLS[batches > 1]), 16 * per_cell * block)
        return Footprint(shared + max(sums.shared, values.shared), per_thread + max(sums.per_thread, values.per_thread))

    @property
    def per_cell(self) -> int:
        """The bytes of depths, covariates and results."""
        return 250 + 250 * self.associating + 10 * self.n_sets + 9 * self.n_covariates

    @property
    def _n_given(self) -> int:
        """The sets that the user chose: a search only guesses how many it will find."""
        return 0 if self.associating else self.n_sets

    def describe(self, n_cells: int, n_genes: int) -> str:
        """Name the work, for an error."""
        counts = {"sets": self._n_given, "batches": self.n_batches, "covariate columns": self.n_covariates}
        extras = " and ".join(f"{count:,} {name}" for name, count in counts.items() if count > 1)
        return f"Analysing {n_cells:,} cells × {n_genes:,} genes" + (f" with {extras}" if extras else "")

    def remedy(self) -> str:
        """Say how to need less."""
        advice = {
            "Score fewer sets at a time. ": self._n_given,
            "Merge batches. ": self.n_batches,
            "Merge the covariates' categories. ": self.n_covariates,
        }
        general = "Choose fewer cells or genes with `mask_obs` or `mask_var`, or give a Dask array on a cluster."
        return "".join(text for text, count in advice.items() if count > 1) + general


def _block_size(n_cells: int) -> int:
    return max((cells.stop - cells.start for cells in block_ranges(n_cells)), default=0)
