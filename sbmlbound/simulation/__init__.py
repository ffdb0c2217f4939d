"""Simulated paths: estimates with error bars, and pilots for the proof search. Nothing here is a proof."""
