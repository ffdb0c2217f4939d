"""The check of a distribution that is followed through the phases of a schedule. See docs/methods/phases.md."""
