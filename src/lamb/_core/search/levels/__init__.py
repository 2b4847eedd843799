"""Bits that say where a gene is high for the cell's depth, and the sets that they add."""
