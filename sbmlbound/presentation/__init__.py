"""Words, tables and the progress line, for terminals and notebooks."""
