"""From what a user hands over to a network: bytes → SBML → description → counts and propensities."""
