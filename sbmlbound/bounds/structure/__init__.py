"""The search for gene states, invariant sets, Lyapunov functions and closed sets."""
