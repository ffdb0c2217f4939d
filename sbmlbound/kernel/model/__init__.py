"""Networks, questions and rewards, as immutable values."""
