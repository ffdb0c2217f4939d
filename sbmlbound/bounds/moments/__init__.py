"""The search for bounds on moments, and for moment equations that close."""
