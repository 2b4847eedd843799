"""The stored result: the names of its slots, reading it and writing it."""
