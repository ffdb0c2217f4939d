"""The check of a finite state projection."""
