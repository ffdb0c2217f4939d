"""Listed states, followed through the phases of a schedule."""
