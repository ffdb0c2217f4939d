"""The SDP as matrices, and its solvers."""
