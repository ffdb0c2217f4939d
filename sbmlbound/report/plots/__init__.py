"""Pictures of results. These modules import matplotlib."""
