"""Pilot paths, and the first cuts that they suggest."""
