"""What the search needs only under a schedule."""
