"""Proofs for all values in a box of parameters. docs/ranges.md gives the argument and the format."""
