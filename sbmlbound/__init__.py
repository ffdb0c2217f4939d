"""Proved bounds on first passage times in stochastic SBML models."""
