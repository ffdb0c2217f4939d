"""One question, from a user's words to a result."""
