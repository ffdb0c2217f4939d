"""The results of fits and sensitivities."""
