"""Exact reasoning about where a network can go."""
