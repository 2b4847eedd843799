"""Stored results as tables and lists."""

from lamb.get._best_set import best_set
from lamb.get._calls import calls
from lamb.get._candidates import candidates
from lamb.get._coherent_sets import coherent_sets
from lamb.get._colocation import colocation
from lamb.get._effective_number import effective_number
from lamb.get._members import members
from lamb.get._network import network
from lamb.get._rank_sets_groups import rank_sets_groups
from lamb.get._recurrence import recurrence
from lamb.get._sample_scores import sample_scores
from lamb.get._scores import scores
from lamb.get._sets import sets
from lamb.get._usage import usage

__all__ = [
    "best_set",
    "calls",
    "candidates",
    "coherent_sets",
    "colocation",
    "effective_number",
    "members",
    "network",
    "rank_sets_groups",
    "recurrence",
    "sample_scores",
    "scores",
    "sets",
    "usage",
]
