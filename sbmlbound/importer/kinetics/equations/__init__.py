"""Differential equations and fractional stoichiometries, as reactions on whole molecules."""
