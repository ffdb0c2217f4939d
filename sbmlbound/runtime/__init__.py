"""Child processes, and the limits of time and memory, in the same way on every system."""
