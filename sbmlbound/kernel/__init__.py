"""All that a proof must trust. It imports nothing else of sbmlbound."""
