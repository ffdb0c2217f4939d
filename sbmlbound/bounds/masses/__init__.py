"""The search for expectations, and for passages that start at rest or late, by listing states."""
