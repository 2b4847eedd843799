"""Plots. Each shows its figure as scanpy does, or with ``show=False`` returns its axes."""

from lamb.pl._activity import activity
from lamb.pl._association import association
from lamb.pl._coherent_sets import coherent_sets
from lamb.pl._embedding import embedding
from lamb.pl._network import network
from lamb.pl._overlap import overlap
from lamb.pl._rank_sets_groups import rank_sets_groups
from lamb.pl._recurrence import recurrence
from lamb.pl._spatial import spatial
from lamb.pl._thresholds import thresholds
from lamb.pl._tree import tree
from lamb.pl._trend import trend

__all__ = [
    "activity",
    "association",
    "coherent_sets",
    "embedding",
    "network",
    "overlap",
    "rank_sets_groups",
    "recurrence",
    "spatial",
    "thresholds",
    "tree",
    "trend",
]
