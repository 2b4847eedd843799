"""The test of a given gene list, against control genes."""
