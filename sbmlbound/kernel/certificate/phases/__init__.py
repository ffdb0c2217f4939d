"""The check of a distribution that is followed through the phases of a schedule. docs/phases.md gives the argument."""
