"""The check of a piecewise polynomial function."""
