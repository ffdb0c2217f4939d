"""The format of a proof, and its check. It relies on `network` alone, and imports no solver."""
