"""Rates from measured passage times. This is statistics, and nothing here is a proof."""
