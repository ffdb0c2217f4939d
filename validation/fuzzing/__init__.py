"""Fuzzing of our own parsers, under a cap on time and memory. See docs/fuzzing.md."""
