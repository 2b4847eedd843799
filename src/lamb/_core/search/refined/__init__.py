"""The default method. Its words are those of docs/glossary.md, and its numbers are in `constants`."""
