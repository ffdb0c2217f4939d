"""The events, rate rules and random draws of a file, as the schedule of a network."""
