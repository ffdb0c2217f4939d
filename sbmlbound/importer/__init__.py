"""From what a user hands over to a Model: bytes → SBML text → Description → Network."""

from sbmlbound.importer.loading import load

__all__ = ["load"]
