"""Gillespie's direct method, compiled for each model through LLVM."""
