"""Results, and their words, tables and plots. It imports nothing that makes them."""
