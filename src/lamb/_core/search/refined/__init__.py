"""The default method. Its words are those of the glossary in docs/method.md, and its numbers are in `constants`."""
