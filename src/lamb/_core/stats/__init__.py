"""Tests and summaries of sets that are already known."""
