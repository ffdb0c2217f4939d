"""What no count can influence, followed exactly through time into the phases of a schedule."""
