"""Numbers, formulas and conditions: read from text, worked out exactly, and written back."""
