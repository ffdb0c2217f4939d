"""Finite state projection, which is `--method states`. docs/methods/states.md describes the design."""
