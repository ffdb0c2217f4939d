"""The finite chain: its states, its rates and its graph."""
