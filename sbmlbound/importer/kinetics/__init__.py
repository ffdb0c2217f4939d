"""A description as counts and propensities, with a note on each convention."""
