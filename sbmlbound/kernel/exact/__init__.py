"""Exact arithmetic: polynomials, intervals, signs and constraints on whole counts."""
