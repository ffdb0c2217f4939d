"""The format of a proof, and its check. It imports no solver."""
