"""The questions that users ask, their options and their results."""
