"""Parameters with a range: the model must be read in one way for all their values, or it is refused."""
