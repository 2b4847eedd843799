"""Usages: one model of all sets together. `docs/method/usages.md` has the equations and the words used here."""
