"""The numerical methods that bound a measure on a finite chain."""
