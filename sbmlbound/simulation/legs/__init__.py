"""Paths in several legs: at rest, until the clock starts, and from one time of observation to the next."""
