"""Paths of a network with a schedule."""
