"""The check of invariant sets, Lyapunov functions, closed sets and paths."""
