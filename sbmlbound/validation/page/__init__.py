"""The plots and the HTML page of a validation."""
