"""Moments of the counts: crude bounds that price what no method follows, and exact ones where equations close."""
