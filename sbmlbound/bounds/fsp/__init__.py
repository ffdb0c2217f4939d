"""Finite state projection, which is `--method states`. docs/states.md describes the design."""
