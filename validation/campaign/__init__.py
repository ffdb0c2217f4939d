"""Random SBML files and random questions, put to the public functions and judged by an oracle. See docs/campaign.md."""
