"""What was understood of a model."""
