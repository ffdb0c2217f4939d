"""Exact paths of a network with a schedule. Compiled code fires its reactions, and NumPy runs its resets and events."""
