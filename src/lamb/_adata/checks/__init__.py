"""Warnings about data and study designs that would mislead. Nothing here changes a result."""
