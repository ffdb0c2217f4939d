"""Proofs for all values in a box of parameters. docs/methods/ranges.md gives the argument and the format."""
